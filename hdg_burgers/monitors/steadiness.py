"""Warns when steps that can only be meant to reach a steady state have not reached one."""

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.semidiscrete.time_scale import crossing_rate
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.parallel import norms
from hdg_burgers.support.types import Time

# No step can follow a solution that has time to cross the domain so often during it.
_CROSSINGS = 3
# A change in the last step, as a fraction of the greatest size of u, that is no round-off.
_UNSETTLED = 1e-7


class SteadinessMonitor(Monitor):
    """Checks the last of a run's fixed steps. A long step may well follow data that changes."""

    checks_every_step = True

    def start(self) -> None:
        super().start()
        self._initial = self._stepper.state[self._spaces.cell_part].copy()

    def check(self) -> None:
        stepper = self._stepper
        if not stepper.finished:
            return
        dt = min(stepper.schedule.dt or 0.0, stepper.schedule.duration)
        if dt * crossing_rate(self._problem, self._u) < _CROSSINGS:
            return
        if self._data_changed(stepper.time - stepper.clock.dt.item(0), stepper.time):
            return
        u = stepper.state[self._spaces.cell_part]
        previous = stepper.previous[self._spaces.cell_part]
        change, *sizes = norms(self._spaces.comm, u - previous, u, self._initial)

        def text(place: int) -> str:
            return (
                f"u has not been seen to reach a steady state: the last step changed it by "
                f"{change / max(sizes):.1e} of its size. Steps of {dt:.3g} are too long for "
                'this scheme to follow it. Use steady, tolerance, more steps or scheme = "esdirk4".'
            )

        is_unsettled = np.array([change > _UNSETTLED * max(sizes)])
        self._warn("steadiness", LongStepWarning, is_unsettled, text)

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
