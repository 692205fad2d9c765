"""Advances the state, one accepted step at a time."""

from collections.abc import Callable

import numpy as np

from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.rules import Rule
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Scheme
from hdg_burgers.support.timings import Timings


class Stepper:
    """Joins a scheme and a rule.

    Attributes:
        before: Each is called with the state before a step.
        after: Each is called with the state, the time and the step's length after it.
    """

    def __init__(
        self, schedule: Schedule, scheme: Scheme, rule: Rule, state: np.ndarray, timings: Timings
    ) -> None:
        self.schedule, self.scheme, self._rule, self._timings = schedule, scheme, rule, timings
        self.state, self.time, self.steps = state, schedule.start, 0
        self.before: list[Callable[[np.ndarray], None]] = []
        self.after: list[Callable[[np.ndarray, float, float], None]] = []

    @property
    def finished(self) -> bool:
        """Whether the end time is reached."""
        return self.schedule.has_reached(self.time, self.schedule.end)

    def advance(self) -> None:
        """Take one step. If that fails, the state stays as it was."""
        for prepare in self.before:
            prepare(self.state)
        # The schemes test for NaN themselves, and report it once.
        with np.errstate(all="ignore"):
            while True:
                dt, end = self._rule.next_step(self.time)
                if (result := self._attempt(dt)) is not None:
                    break
                self.scheme.reject()
                self._timings.counts["rejected_steps"] += 1
        self.state, self.time = self.scheme.accept(self.state, result), end
        self.steps += 1
        for finish in self.after:
            finish(self.state, end, dt)

    def _attempt(self, dt: float) -> np.ndarray | None:
        try:
            result = self.scheme.step(self.time, dt, self.state, self._rule.persists)
        except NoConvergence as failure:
            self._rule.failed(self.time, dt, str(failure))
            return None
        return result if self._rule.accepts(self.time, dt, self.state, result) else None
