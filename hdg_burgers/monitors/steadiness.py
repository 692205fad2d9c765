"""Warns when steps that can only be meant to reach a steady state have not reached one."""

import math

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.parallel import global_range, norms
from hdg_burgers.support.types import State, Time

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
        if dt * self._crossing_rate(stepper.state) < _CROSSINGS:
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
                'this scheme to follow it. Use tolerance, more steps, or scheme = "esdirk4".'
            )

        is_unsettled = np.array([change > _UNSETTLED * max(sizes)])
        self._warn("steadiness", LongStepWarning, is_unsettled, text)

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
