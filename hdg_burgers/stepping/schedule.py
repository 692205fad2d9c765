"""The time settings of a run, and the times that its steps must end on."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from hdg_burgers.data.choices import TimeSettings
from hdg_burgers.stepping.tableaux import SCHEMES, Pair, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Time

MOST_STEPS_OF_RUN = 10**10
_SAFE_COURANT = 0.8

Times = TypeVar("Times", float, np.ndarray)


class Schedule(TimeSettings):
    """The stepping arguments of the public functions, checked and kept in one object.

    Attributes:
        dt: The length of fixed steps. None if they adapt.
        courant, tolerance, max_dt: The limits of steps that adapt. None for one that is not set.
        is_steady: Whether a steady state is sought. That is one step, from the first guess at the
            time 0 to the result at the time 1.
        time_scale: The duration, or for a steady state the one that a run finds from the problem.
        tableau: The scheme. `scheme` is its name, or the tableau itself.
        stops: Ascending times that a step must end on. The last is the end time.
        arguments: The arguments that it was made from, under the public functions' keywords.
        settings: The settings in force, under the keys of a case file.
    """

    def __init__(
        self,
        end_time: float | None,
        steps: int | None = None,
        scheme: str | Tableau | None = None,
        *,
        dt: float | None = None,
        tolerance: float | None = None,
        courant: float | None = None,
        max_dt: float | None = None,
        start_time: float = 0.0,
        times: Sequence[float] = (),
        steady: bool = False,
    ) -> None:
        self.is_steady = checks.flag("steady", steady)
        if steady:
            others = (end_time, steps, scheme, dt, tolerance, courant, max_dt)
            if start_time or len(times) or any(other is not None for other in others):
                raise InputError("steady takes the place of all the other time settings")
            end_time = 1.0
            steps = 1
            scheme = Tableau([[1.0]], [1.0])
        self.start, self.end = span(start_time, end_time)
        self.duration = self.end - self.start
        self.time_scale = self.duration
        ways = {"steps": steps, "dt": dt, "tolerance": tolerance, "courant": courant}
        given: dict[str, Any] = {name: value for name, value in ways.items() if value is not None}
        if len(given) != 1 and given.keys() != {"tolerance", "courant"}:
            raise InputError(
                "give exactly one of steps, dt and tolerance, or else courant with or without "
                f"tolerance, not {' and '.join(given) or 'none'}"
            )
        self.dt = self._fixed_step(steps, dt)
        self.tolerance = None if tolerance is None else _checked_tolerance(tolerance)
        self.courant = None if courant is None else _checked_courant(courant)
        self.max_dt = None if max_dt is None else self._longest_step(max_dt)
        self._choose_scheme(scheme)
        if self.tolerance and self.is_explicit:
            self.courant = self.courant or _SAFE_COURANT

        limits = {"courant": self.courant, "max_dt": self.max_dt}
        given |= {name: value for name, value in limits.items() if value is not None}
        given["scheme"] = self.scheme
        self.arguments: dict[str, Any] = {"start_time": self.start, "end_time": self.end, **given}
        self.settings = {"start": self.start, "end": self.end, **given}
        if steady:
            self.arguments = {"end_time": None, "steady": True}
            self.settings = {"steady": True}
        inner = [checks.number("times", time) for time in checks.sequence("times", times)]
        before_end = self.just_before(self.end)
        self.stops = [*sorted(time for time in inner if time < before_end), self.end]

    def changed(self, **arguments: Any) -> "Schedule":
        """A schedule with other values for some arguments. None leaves one out."""
        return Schedule(**{**self.arguments, "times": self.stops, **arguments})

    def resolution(self, time: Times) -> Times:
        """Times closer than this to a time are that same time."""
        return 1e-12 * abs(time - self.start) + 4 * np.spacing(abs(time))

    def just_before(self, mark: Time) -> Time:
        """The earliest time that counts as having reached a mark."""
        return mark if np.isinf(mark) else float(mark - self.resolution(mark))

    def has_reached(self, time: Time, mark: Time) -> bool:
        """Whether a time is at or beyond a mark, round-off aside."""
        return time >= self.just_before(mark)

    def _choose_scheme(self, scheme: str | Tableau | None) -> None:
        if scheme is None:
            scheme = "dirk23" if self.dt else "imex3" if self.courant else "esdirk4"
        if not isinstance(scheme, Tableau):
            scheme = checks.choice("scheme", scheme, SCHEMES)
        self.scheme = scheme
        self.tableau = SCHEMES[scheme] if isinstance(scheme, str) else scheme
        self.is_explicit = isinstance(self.tableau, Pair)
        if self.courant and not self.is_explicit:
            raise InputError(
                'courant needs scheme = "imex2", "imex3" or "imex4": the others have no stable '
                "step to take a fraction of. Give them steps, dt or tolerance."
            )
        if self.tolerance and self.tableau.embedded is None:
            raise InputError(
                "tolerance needs a scheme with an embedded error estimate: leave scheme out, or "
                'use "esdirk4", an IMEX scheme or a tableau with embedded weights.'
            )

    def _fixed_step(self, steps: int | None, dt: float | None) -> float | None:
        if steps is not None:
            dt = self.duration / checks.integer("steps", steps, most=MOST_STEPS_OF_RUN)
        return None if dt is None else self.require_feasible_step("dt", dt)

    def _longest_step(self, max_dt: float) -> float:
        if self.dt:
            raise InputError("max_dt limits steps that adapt: give it with courant or tolerance")
        return self.require_feasible_step("max_dt", max_dt)

    def require_feasible_step(self, name: str, dt: float) -> float:
        """Refuse a step so short that the run could never end."""
        if checks.positive(name, dt) * MOST_STEPS_OF_RUN < (1 - 1e-12) * self.duration:
            raise InputError(f"{name} asks for more than {MOST_STEPS_OF_RUN} steps")
        if dt < 20 * self.resolution(self.end):
            raise InputError(f"steps of {dt:g} are lost in round-off at t = {self.end:g}")
        return float(dt)


def _checked_tolerance(tolerance: float) -> float:
    if not 1e-13 <= checks.positive("tolerance", tolerance) < 1:
        raise InputError(f"tolerance must lie between 1e-13 and 1, not {tolerance}")
    return float(tolerance)


def _checked_courant(courant: float) -> float:
    if not 1e-6 <= checks.positive("courant", courant) <= 1:
        raise InputError(
            f"courant is a fraction of the stable step, between 1e-6 and 1, not {courant}"
        )
    return float(courant)


def span(start_time: float, end_time: float | None) -> tuple[Time, Time]:
    """The start and the end of a run, checked."""
    start = checks.number("the start time", start_time)
    check = checks.number if start else checks.positive
    end = check("the end time", end_time)
    if end - start <= 1e-12 * abs(start):
        raise InputError(f"the end time must lie after the start time, {start:g}, not at {end:g}")
    return start, end
