"""Warns when steps that can only be meant to reach a steady state have not reached one."""

import math

import numpy as np

from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.parallel import norms, warn

# No step can follow a solution that has time to cross the domain so often during it.
_CROSSINGS = 3
# A change in the last step, as a share of the greatest size of u, that is no round-off.
_UNSETTLED = 1e-7


class SteadinessWatch:
    """Looks at the last step of a run. With data that changes, a long step may well follow it."""

    def __init__(self, problem: DiscreteProblem, schedule: Schedule, state: np.ndarray) -> None:
        self._problem, self._spaces, self._schedule = problem, problem.spaces, schedule
        self._initial = state[self._spaces.cell_part].copy()
        self._previous = state.copy()
        self._time = schedule.start

    def before_step(self, state: np.ndarray) -> None:
        """Keep the state, if the end is near."""
        if self._time + 1.5 * (self._schedule.dt or 0.0) >= self._schedule.end:
            self._previous[:] = state

    def after_step(self, state: np.ndarray, time: float, dt: float) -> None:
        """Warn, if the run is over and u is still changing."""
        self._time, schedule, spaces = time, self._schedule, self._spaces
        if not schedule.has_reached(time, schedule.end):
            return
        u, previous = state[spaces.cell_part], self._previous[spaces.cell_part]
        longest = min(schedule.dt or 0.0, schedule.duration)
        if longest * self._crossing_rate(state) < _CROSSINGS or self._data_changed(time - dt, time):
            return
        change, *sizes = norms(spaces.comm, u - previous, u, self._initial)
        if change > _UNSETTLED * max(sizes):
            message = (
                f"u has not been seen to reach a steady state: the last step changed it by "
                f"{change / max(sizes):.1e} of its size. Steps of {longest:.3g} are too long for "
                'this scheme to follow it. Use tolerance, more steps, or scheme = "esdirk4".'
            )
            warn(spaces.comm, message, LongStepWarning)

    def _crossing_rate(self, state: np.ndarray) -> float:
        """How often convection and diffusion cross the domain in a unit of time."""
        extent = self._spaces.geometry.extent
        return (
            self._problem.fastest(state) / extent + math.pi**2 * self._problem.viscosity / extent**2
        )

    def _data_changed(self, *times: float) -> bool:
        for before, after in zip(*map(self._problem.data_at, times), strict=True):
            change, size = norms(self._spaces.comm, (after - before).ravel(), after.ravel())
            if change > 1e-12 * size:
                return True
        return False
