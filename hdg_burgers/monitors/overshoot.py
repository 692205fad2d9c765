"""Warns when shock capturing has not kept u within the range that its data allow."""

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.viscosity import Capturing
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.notices import Notices

# Shock capturing promises to stay so close to the data's range, as a fraction of it.
_OVERSHOOT = 0.02


class OvershootMonitor(Monitor):
    """Compares u with the limiter's bounds, after each step for which the limiter cannot vouch."""

    checks_every_step = True

    def __init__(
        self,
        problem: DiscreteProblem,
        stepper: Stepper,
        notices: Notices,
        limiter: Limiter | Capturing,
    ) -> None:
        super().__init__(problem, stepper, notices)
        self._limiter = limiter

    def check(self) -> None:
        if self._limiter.has_kept_bounds:
            return
        bounds = self._limiter.bounds
        time = self._stepper.clock.time
        dt = self._stepper.clock.dt
        has_moved = self._stepper.clock.has_moved > 0
        is_suspect = has_moved & ~self._is_warned & np.isfinite(bounds).any((1, 2))
        if not is_suspect.any():
            return
        ranges = self._problem.measures.ranges(self._u)
        allowed = _OVERSHOOT * bounds.sum(1).max(1) + 1e-8 * np.abs(bounds).max((1, 2))
        is_beyond = is_suspect & ((ranges - bounds).max((1, 2)) > allowed)

        def text(place: int) -> str:
            return (
                f"at t = {time.flat[place]:.4g}, u spans {_interval(ranges, place)}, but its data "
                f"allow only {_interval(bounds, place)}. The time step of {dt.flat[place]:.3g} is "
                "too long for shock capturing: take more steps, or set courant = 0.8."
            )

        self._warn("range", LongStepWarning, is_beyond, text)


def _interval(ranges: np.ndarray, place: int) -> str:
    below, above = (side.max(1).flat[place] for side in ranges.swapaxes(0, 1))
    return f"[{0 - below:.4g}, {above:.4g}]"
