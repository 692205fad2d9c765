"""When the steps end: on a fixed grid, or where an error estimate allows."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from hdg_burgers.stepping.tableaux import SCHEMES, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

# Times closer than this, relative to the end time, are the same time.
_SAME = 1e-12
_MOST_STEPS = 10**10
# Adaptive steps come from a ladder with so many rungs to a factor of two. Jacobians then last
# longer, and round-off cannot make a restarted run choose other steps.
_RUNGS = 4


class Schedule:
    """The time settings of a run, checked.

    Attributes:
        dt: The fixed step, or None for adaptive steps.
        settings: The settings in force, for the record.
        stops: Ascending times that a step must end on. The last is the end time.
    """

    def __init__(
        self,
        end_time: float,
        steps: int | None,
        dt: float | None,
        tolerance: float | None,
        scheme: str | Tableau | None,
        times: Sequence[float],
    ) -> None:
        self.end = checks.positive("the end time", end_time)
        given = {"steps": steps, "dt": dt, "tolerance": tolerance}
        given = {name: value for name, value in given.items() if value is not None}
        if len(given) != 1:
            raise InputError(
                f"give exactly one of steps, dt and tolerance, not {' and '.join(given) or 'none'}"
            )
        self.dt = self.tolerance = None
        if steps is not None:
            self.dt = self.end / checks.integer("steps", steps, most=_MOST_STEPS)
        elif dt is not None:
            self.dt = checks.positive("dt", dt)
            if self.dt * _MOST_STEPS < self.end:
                raise InputError(f"dt asks for more than {_MOST_STEPS} steps")
        elif 1e-13 <= checks.positive("tolerance", tolerance) < 1:
            self.tolerance = tolerance
        else:
            raise InputError(f"tolerance must lie between 1e-13 and 1, not {tolerance}")

        if scheme is None:
            scheme = "dirk23" if tolerance is None else "esdirk4"
        self.scheme = scheme
        if isinstance(scheme, Tableau):
            self.tableau = scheme
        else:
            self.tableau = SCHEMES[checks.choice("scheme", scheme, SCHEMES)]
        if tolerance is not None and self.tableau.embedded is None:
            raise InputError(
                "tolerance needs a scheme with an embedded error estimate: leave scheme out, or "
                'use "esdirk4" or a tableau with embedded weights'
            )
        self.settings = {"end": self.end, **given, "scheme": scheme}
        inner = [checks.number("times", time) for time in checks.sequence("times", times)]
        self.stops = sorted(t for t in inner if not self.has_reached(t, self.end)) + [self.end]

    def has_reached(self, time: float, mark: float) -> bool:
        """Whether a time is at or beyond a mark, round-off aside."""
        return time >= mark - _SAME * self.end

    def next_step(self, time: float, proposed: float) -> tuple[float, float]:
        """The length and the end of the step from a time. Only adaptive steps heed `proposed`."""
        stop = self.stops[bisect_right(self.stops, time + _SAME * self.end)]
        if self.dt is None:
            # Two even steps to a stop are better than a long one and a sliver.
            steps_left = math.ceil((stop - time) / proposed - 1e-3)
            length = proposed if steps_left > 2 else (stop - time) / max(steps_left, 1)
            target = time + length
        else:
            length = self.dt
            target = (math.floor((time + _SAME * self.end) / length) + 1) * length
        if self.has_reached(target, stop):
            target = stop
        return (length if abs(target - time - length) < _SAME * self.end else target - time), target

    def first_proposal(self) -> float:
        """The first adaptive step to try."""
        return self.end / 1024

    def proposal_after(self, length: float, error: float) -> float:
        """The step to try after one whose error, in units of the tolerance, is given."""
        order = self.tableau.order_of(self.tableau.embedded or ()) + 1
        factor = min(4.0, max(0.2, 0.9 * max(error, 1e-12) ** (-1 / order)))
        rung = math.floor(_RUNGS * math.log2(factor * length / self.end) + 1e-6)
        return self.end * 2 ** (rung / _RUNGS)

    def is_hopeless(self, proposed: float) -> bool:
        """Whether a step is too short to make progress."""
        return proposed < 10 * _SAME * self.end
