"""The time settings of a run, and the times that its steps must end on."""

import math
from bisect import bisect_right
from collections.abc import Sequence

from hdg_burgers.stepping.tableaux import SCHEMES, Pair, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

MOST_STEPS = 10**10


class Schedule:
    """The time settings of a run, checked.

    Attributes:
        dt, tolerance, courant: One of these sets the steps, and the others are None.
        settings: The settings in force, for the record.
        stops: Ascending times that a step must end on. The last is the end time.
    """

    def __init__(
        self,
        end_time: float,
        steps: int | None = None,
        scheme: str | Tableau | None = None,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        courant: float | None = None,
        start_time: float = 0.0,
        times: Sequence[float] = (),
    ) -> None:
        self.start, self.end = span(start_time, end_time)
        self.duration = self.end - self.start
        given = {"steps": steps, "dt": dt, "tolerance": tolerance, "courant": courant}
        given = {name: value for name, value in given.items() if value is not None}
        if len(given) != 1:
            raise InputError(
                "give exactly one of steps, dt and tolerance, or else courant, not "
                f"{' and '.join(given) or 'none'}"
            )
        self.dt, self.tolerance, self.courant = self._fixed_step(steps, dt), tolerance, courant
        if tolerance is not None and not 1e-13 <= checks.positive("tolerance", tolerance) < 1:
            raise InputError(f"tolerance must lie between 1e-13 and 1, not {tolerance}")
        if courant is not None and not 1e-6 <= checks.positive("courant", courant) <= 1:
            raise InputError(
                f"courant is a share of the stable step, between 1e-6 and 1, not {courant}"
            )
        if scheme is None:
            scheme = "dirk23" if self.dt else "imex3" if courant else "esdirk4"
        self.scheme = (
            scheme if isinstance(scheme, Tableau) else checks.choice("scheme", scheme, SCHEMES)
        )
        self.tableau = SCHEMES[self.scheme] if isinstance(self.scheme, str) else self.scheme
        if tolerance and (isinstance(self.tableau, Pair) or self.tableau.embedded is None):
            raise InputError(
                "tolerance needs a scheme with an embedded error estimate: leave scheme out, or "
                'use "esdirk4" or a tableau with embedded weights. IMEX schemes take courant.'
            )
        if courant and not isinstance(self.tableau, Pair):
            raise InputError(
                'courant needs scheme = "imex2", "imex3" or "imex4": the others have no stable '
                "step to take a share of. Give them steps, dt or tolerance."
            )
        self.settings = {"start": self.start, "end": self.end, **given, "scheme": self.scheme}
        inner = [checks.number("times", time) for time in checks.sequence("times", times)]
        self.stops = sorted(t for t in inner if not self.has_reached(t, self.end)) + [self.end]

    def resolution(self, time: float) -> float:
        """Times closer than this to a time are that same time."""
        return 1e-12 * abs(time - self.start) + 4 * math.ulp(time)

    def has_reached(self, time: float, mark: float) -> bool:
        """Whether a time is at or beyond a mark, round-off aside."""
        return time >= mark - self.resolution(mark) or time >= mark

    def next_stop(self, time: float) -> float:
        """The first stop that is not reached yet."""
        return self.stops[
            bisect_right(self.stops, time + self.resolution(time), hi=len(self.stops) - 1)
        ]

    def step(self, time: float, length: float, target: float) -> tuple[float, float]:
        """The length and the end of a step towards a target, which the next stop may cut short."""
        if self.has_reached(target, stop := self.next_stop(time)):
            target = stop
        is_whole = abs(target - time - length) < self.resolution(target)
        return (length if is_whole else target - time), target

    def _fixed_step(self, steps: int | None, dt: float | None) -> float | None:
        if steps is not None:
            dt = self.duration / checks.integer("steps", steps, most=MOST_STEPS)
        elif dt is not None and checks.positive("dt", dt) * MOST_STEPS < self.duration:
            raise InputError(f"dt asks for more than {MOST_STEPS} steps")
        if dt is not None and dt < 20 * self.resolution(self.end):
            raise InputError(f"steps of {dt:g} are lost in round-off at t = {self.end:g}")
        return None if dt is None else float(dt)


def span(start_time: float, end_time: float) -> tuple[float, float]:
    """The start and the end of a run, checked."""
    start = checks.number("the start time", start_time)
    end = (
        checks.number("the end time", end_time)
        if start
        else checks.positive("the end time", end_time)
    )
    if end - start <= 1e-12 * abs(start):
        raise InputError(f"the end time must lie after the start time, {start:g}, not at {end:g}")
    return start, end
