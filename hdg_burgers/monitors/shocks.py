"""Warnings that a solution with shocks may be wrong. Each comes once for a sample."""

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.shocks.sensor import Sensor
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import LongStepWarning, UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.types import Chosen, PerSample, State

# Shock capturing promises to stay so close to the data's range, as a share of it.
_OVERSHOOT = 0.02


class ResolutionWatch:
    """Looks for fronts that the mesh cannot hold, in runs that do not capture shocks."""

    def __init__(
        self, problem: DiscreteProblem, measures: Measures, notices: Notices, risk: str
    ) -> None:
        """`risk` says what the scheme does at a shock."""
        self._spaces = problem.spaces
        self._diffusion = problem.diffusion
        self._sensor = Sensor(problem.spaces, measures, problem.equation)
        self._notices = notices
        self._risk = risk
        self._is_warned = np.zeros(self._spaces.sample_shape, bool)

    def begin(self) -> None:
        """Forget the samples that it has seen."""
        self._is_warned[...] = False
        self._sensor.forget()

    def look(self, state: State, time: PerSample, is_sound: Chosen) -> None:
        """Look at the sound samples."""
        spaces = self._spaces
        u = spaces.u_of(state)
        is_suspect = is_sound & ~self._is_warned
        if not is_suspect.any() or not (is_suspect & self._sensor.may_be_rough(u)).any():
            return
        lacking = spaces.sample_maximum(self._sensor.viscosity(u) - self._diffusion.by_cell(u))
        is_troubled = is_suspect & (lacking > 0)
        self._is_warned |= is_troubled

        def text(place: int) -> str:
            return (
                f"the solution is under-resolved at t = {time.flat[place]:.4g}, where "
                f'{self._risk}. Refine the mesh, or set convection = "conservative" and '
                "shock_capturing = true, with courant = 0.8 for the steps."
            )

        self._notices.report("resolution", UnderResolvedWarning, is_troubled, text)


class RangeWatch:
    """Notices when u leaves the range that its data allow."""

    def __init__(
        self, spaces: Spaces, measures: Measures, bounds: np.ndarray, notices: Notices
    ) -> None:
        """`bounds` is where others keep minus the least and the greatest data so far."""
        self._spaces = spaces
        self._measures = measures
        self._bounds = bounds
        self._notices = notices
        self._is_warned = np.zeros(spaces.sample_shape, bool)

    def begin(self) -> None:
        """Forget the samples that it has seen."""
        self._is_warned[...] = False

    def look(self, state: State, time: PerSample, dt: PerSample, has_moved: Chosen) -> None:
        """Compare u with the bounds as they now are, after a step of dt."""
        bounds = self._bounds
        is_suspect = has_moved & ~self._is_warned & np.isfinite(bounds).any((1, 2))
        if not is_suspect.any():
            return
        ranges = self._measures.ranges(self._spaces.u_of(state))
        allowed = _OVERSHOOT * bounds.sum(1).max(1) + 1e-8 * np.abs(bounds).max((1, 2))
        is_beyond = is_suspect & ((ranges - bounds).max((1, 2)) > allowed)
        self._is_warned |= is_beyond

        def text(place: int) -> str:
            return (
                f"at t = {time.flat[place]:.4g}, u spans {_interval(ranges, place)}, but its data "
                f"allow only {_interval(bounds, place)}. The time step of {dt.flat[place]:.3g} is "
                "too long for shock capturing: take more steps, or set courant = 0.8."
            )

        self._notices.report("range", LongStepWarning, is_beyond, text)


def _interval(ranges: np.ndarray, place: int) -> str:
    below, above = (side.max(1).flat[place] for side in ranges.swapaxes(0, 1))
    return f"[{0 - below:.4g}, {above:.4g}]"
