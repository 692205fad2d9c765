"""Warnings that a solution with shocks may be wrong. Each comes once."""

import math

from mpi4py import MPI

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.shocks.sensor import Sensor
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import LongStepWarning, UnderResolvedWarning
from hdg_burgers.support.parallel import warn

_CHECKS = 25
# Shock capturing promises to stay so close to the data's range, as a share of it.
_OVERSHOOT = 0.02


class ResolutionWatch:
    """Looks, now and then, for fronts that the mesh cannot hold."""

    def __init__(
        self, spaces: Spaces, sensor: Sensor, nu: float, span: tuple[float, float], risk: str
    ) -> None:
        """`span` has the run's start and end, and `risk` says what the scheme does at a shock."""
        self._spaces, self._sensor, self._nu, self._risk = spaces, sensor, nu, risk
        (self._next, self._end), self._pause = span, (span[1] - span[0]) / _CHECKS

    def after_step(self, state: np.ndarray, time: float, dt: float) -> None:
        """Look, if it is time to."""
        if time < self._next:
            return
        self._next, comm = min(time + self._pause, self._end), self._spaces.comm
        troubled = self._sensor.viscosity(self._spaces.u_of(state)) > self._nu
        if comm.allreduce(troubled.any(), MPI.LOR):
            self._next = math.inf
            message = (
                f"the solution is under-resolved at t = {time:.4g}, where {self._risk}. Refine "
                'the mesh, or set convection = "conservative" and shock_capturing = true, with '
                "courant = 0.8 for the steps."
            )
            warn(comm, message, UnderResolvedWarning)


class RangeWatch:
    """Notices when u leaves the range that its data allow."""

    def __init__(self, spaces: Spaces, measures: Measures, bounds: np.ndarray) -> None:
        self._spaces, self._measures, self._bounds = spaces, measures, bounds
        self._is_done = bool(np.isinf(bounds).all())

    def after_step(self, state: np.ndarray, time: float, dt: float) -> None:
        """Compare u with the bounds as they now are."""
        if self._is_done:
            return
        below, above = self._bounds[0, :, :, 0]
        least, greatest = map(np.array, self._measures.extremes(self._spaces.u_of(state)))
        allowed = _OVERSHOOT * (below + above).max() + 1e-8 * np.abs([below, above]).max()
        if (np.maximum(greatest - above, -least - below) > allowed).any():
            self._is_done = True
            message = (
                f"at t = {time:.4g}, u spans [{least.min():.4g}, {greatest.max():.4g}], but its "
                f"data allow only [{0 - below.max():.4g}, {above.max():.4g}]. The time step of "
                f"{dt:.3g} is too long for shock capturing: take more steps, or set courant = 0.8."
            )
            warn(self._spaces.comm, message, LongStepWarning)
