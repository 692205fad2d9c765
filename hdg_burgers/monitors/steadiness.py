"""Warns when steps that can only be meant to reach a steady state have not reached one."""

import math

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.stepping.clock import Clock
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import global_range, norms
from hdg_burgers.support.types import State, Time

# No step can follow a solution that has time to cross the domain so often during it.
_CROSSINGS = 3
# A change in the last step, as a share of the greatest size of u, that is no round-off.
_UNSETTLED = 1e-7


class SteadinessWatch:
    """Looks at the last of a run's fixed steps. A long step may well follow data that changes."""

    def __init__(
        self, problem: DiscreteProblem, schedule: Schedule, state: State, notices: Notices
    ) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        self._notices = notices
        self._end = schedule.just_before(schedule.end)
        self._dt = min(schedule.dt or 0.0, schedule.duration)
        self._initial = state[self._spaces.cell_part].copy()
        self._previous = self._initial.copy()
        self._is_near_end = True

    def before_step(self, state: State) -> None:
        """Keep u, if the step may be the last."""
        if self._is_near_end:
            self._previous[:] = state[self._spaces.cell_part]

    def after_step(self, state: State, clock: Clock) -> None:
        """Warn, if the run is over and u is still changing."""
        time = clock.time.item(0)
        self._is_near_end = time + 1.5 * self._dt >= self._end
        if time < self._end or self._dt * self._crossing_rate(state) < _CROSSINGS:
            return
        if self._data_changed(time - clock.dt.item(0), time):
            return
        u = state[self._spaces.cell_part]
        change, *sizes = norms(self._spaces.comm, u - self._previous, u, self._initial)

        def text(place: int) -> str:
            return (
                f"u has not been seen to reach a steady state: the last step changed it by "
                f"{change / max(sizes):.1e} of its size. Steps of {self._dt:.3g} are too long for "
                'this scheme to follow it. Use tolerance, more steps, or scheme = "esdirk4".'
            )

        is_unsettled = np.array([change > _UNSETTLED * max(sizes)])
        self._notices.report("steadiness", LongStepWarning, is_unsettled, text)

    def _crossing_rate(self, state: State) -> float:
        """How often convection and diffusion cross the domain in a unit of time."""
        extent = self._spaces.geometry.extent
        by_diffusion = math.pi**2 * self._problem.diffusion.greatest() / extent**2
        return self._fastest(state) / extent + by_diffusion

    def _fastest(self, state: State) -> float:
        """Roughly, the greatest wave speed."""
        spaces = self._spaces
        u = Field(spaces.space(0, spaces.shape), spaces.u_of(state)[:, : spaces.components])
        axes = map(ufl.as_vector, np.eye(spaces.geometry.dim).tolist())
        speed = sum(self._problem.equation.speed(u, u, axis) for axis in axes)
        test = ufl.TestFunction(spaces.space(0, (2,)))
        user_fields = UserFields(spaces)
        kernel = user_fields.kernel((speed * test[0] + test[1]) * ufl.dx(spaces.domain, degree=1))
        user_fields.update(self._problem.start)
        speeds, volumes = kernel().swapaxes(0, 1)
        return global_range(spaces.comm, speeds / volumes)[1]

    def _data_changed(self, earlier: Time, later: Time) -> bool:
        for before, after in zip(self._data_at(earlier), self._data_at(later), strict=True):
            change, size = norms(self._spaces.comm, (after - before).ravel(), after.ravel())
            if change > 1e-12 * size:
                return True
        return False

    def _data_at(self, time: Time) -> list[np.ndarray]:
        """Arrays that change if the source or the boundary data does."""
        spaces = self._spaces
        boundary = self._problem.boundary
        values = lanes.zeros(spaces.batches, spaces.trace.local_size)
        loads = np.zeros_like(values)
        boundary.set_values(values, time)
        boundary.set_load(loads, time)
        boundary.update_robin(time)
        arrays = [values, loads]
        if self._problem.source:
            arrays.append(self._problem.source(time))
        if boundary.robin:
            arrays.append(boundary.robin.values.copy())
        return arrays
