"""The rules that choose a step's length: fixed, by its error, or by the Courant number."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.schedule import MOST_STEPS, Schedule
from hdg_burgers.stepping.scheme import UNSTABLE, Scheme
from hdg_burgers.support.errors import SolveError
from hdg_burgers.support.parallel import global_range

# Adaptive steps come from a ladder with so many rungs to a factor of two. Jacobians then last
# longer, and round-off cannot make a restarted run choose other steps.
_RUNGS = 4
# Once u has fallen to this share of its greatest size, its error counts against that size.
_DECAYED = 1e-3
_MOST_ATTEMPTS = 60
# A step that has fallen to this share of the allowed one is worth a new factorisation.
TOO_SHORT = 0.85


class Rule(ABC):
    """Proposes steps, and judges them.

    Attributes:
        persists: Whether a stage must try everything, as no shorter step will follow.
        memory: All that its later choices depend on, by name.
    """

    persists = False

    def __init__(self, schedule: Schedule, scheme: Scheme) -> None:
        self._schedule, self._scheme = schedule, scheme
        self.memory: dict[str, np.ndarray] = {}
        self._attempts = 0

    @abstractmethod
    def next_step(self, time: float) -> tuple[float, float]:
        """The length and the end of the step to try from a time."""

    @abstractmethod
    def accepts(self, time: float, dt: float, state: np.ndarray, result: np.ndarray) -> bool:
        """Whether a step stands. If not, the next to try is shorter."""

    @abstractmethod
    def failed(self, time: float, dt: float, reason: str) -> None:
        """Hear that a step gave no result. It raises a SolveError if no other step would."""

    def _require_hope(self, time: float, dt: float, proposal: float, reason: str) -> None:
        self._attempts += 1
        if proposal < 10 * self._schedule.resolution(time) or self._attempts > _MOST_ATTEMPTS:
            raise SolveError(f"at t = {time:.9g}, even with a step of {dt:.2g}, {reason}")


class FixedSteps(Rule):
    """Steps on a grid, which the stops divide further."""

    persists = True

    def next_step(self, time: float) -> tuple[float, float]:
        schedule, dt = self._schedule, self._schedule.dt or 0.0
        taken = math.floor((time + schedule.resolution(time) - schedule.start) / dt)
        return schedule.step(time, dt, schedule.start + (taken + 1) * dt)

    def accepts(self, time: float, dt: float, state: np.ndarray, result: np.ndarray) -> bool:
        if dt * (rate := self._scheme.rate) > UNSTABLE:
            steps = math.ceil(self._schedule.duration * rate / 0.8)
            raise SolveError(
                f"at t = {time:.9g}, a step of {dt:.3g} is {dt * rate:.3g} times too long for "
                f"{self._schedule.scheme} to be stable. dt = {0.8 / rate:.3g} or steps = {steps} "
                "would do, and courant = 0.8 would follow the solution."
            )
        return True

    def failed(self, time: float, dt: float, reason: str) -> None:
        raise SolveError(f"in the step from t = {time:.9g} to {time + dt:.9g}, {reason}") from None


class StepsByError(Rule):
    """Keeps each step's estimated error below the tolerance, relative to the size of u."""

    def __init__(
        self, schedule: Schedule, scheme: Any, norm: Callable[[np.ndarray], float]
    ) -> None:
        super().__init__(schedule, scheme)
        self._norm, self._estimate, self._order = norm, scheme.error_estimate, scheme.error_order
        self._proposal, self._peak = np.array(schedule.duration / 1024), np.array(0.0)
        self.memory = {"proposal": self._proposal, "peak": self._peak}

    def next_step(self, time: float) -> tuple[float, float]:
        proposal, left = float(self._proposal), self._schedule.next_stop(time) - time
        # Two even steps to a stop are better than a long one and a sliver.
        steps_left = math.ceil(left / proposal - 1e-3)
        length = proposal if steps_left > 2 else left / max(steps_left, 1)
        return self._schedule.step(time, length, time + length)

    def accepts(self, time: float, dt: float, state: np.ndarray, result: np.ndarray) -> bool:
        estimate, before, after = map(self._norm, (self._estimate(), state, result))
        # From rest, u grows like a power of t, whose relative error no step would lower. The
        # first attempt, which is the longest, shows the size that u is heading for.
        self._peak[...] = max(float(self._peak), before) or after
        size = max(before, after, _DECAYED * float(self._peak))
        error = estimate / size / (self._schedule.tolerance or 1.0) if size else 0.0
        if not error <= 1:
            self._shorten(time, dt, error, "the error stays too large. Try a larger tolerance")
            return False
        # A step cut short by a stop says nothing against the longer one.
        proposal, self._attempts = self._after(dt, error), 0
        self._proposal[...] = max(proposal, float(self._proposal)) if proposal > dt else proposal
        return True

    def failed(self, time: float, dt: float, reason: str) -> None:
        self._shorten(time, dt, math.inf, reason)

    def _shorten(self, time: float, dt: float, error: float, reason: str) -> None:
        self._proposal[...] = self._after(dt, error)
        self._require_hope(time, dt, float(self._proposal), reason)

    def _after(self, dt: float, error: float) -> float:
        """The step to try after one whose error, in units of the tolerance, is given."""
        factor = min(4.0, max(0.2, 0.9 * max(error, 1e-12) ** (-1 / self._order)))
        duration = self._schedule.duration
        return duration * 2 ** (
            math.floor(_RUNGS * math.log2(factor * dt / duration) + 1e-6) / _RUNGS
        )


class StepsByCourant(Rule):
    """Takes a share of the stable step, which each step measures as it goes."""

    def __init__(self, schedule: Schedule, scheme: Scheme, least_rate: float) -> None:
        super().__init__(schedule, scheme)
        self._courant, self._least_rate = schedule.courant or 0.0, least_rate
        self._proposal, self._length = np.array(self._courant / max(scheme.rate, least_rate)), 0.0
        self.memory = {"stable_step": self._proposal}

    def next_step(self, time: float) -> tuple[float, float]:
        length = float(even_step(self._schedule.next_stop(time) - time, float(self._proposal)))
        if abs(length - self._length) > self._schedule.resolution(time + length):
            self._length = length  # Otherwise it differs by round-off, and the old one serves.
        return self._schedule.step(time, self._length, time + length)

    def accepts(self, time: float, dt: float, state: np.ndarray, result: np.ndarray) -> bool:
        rate, proposal = max(self._scheme.rate, self._least_rate), float(self._proposal)
        if not is_suitable(proposal * rate, self._courant):
            self._proposal[...] = proposal = next_proposal(proposal, rate, self._courant)
        if dt * rate <= longest_share(self._courant):
            if proposal * MOST_STEPS < time - self._schedule.start:
                raise SolveError(f"at t = {time:.9g}, u has grown so fast that it seems to blow up")
            self._attempts = 0
            return True
        self._require_hope(time, dt, proposal, "u changes too fast. It seems to blow up")
        return False

    def failed(self, time: float, dt: float, reason: str) -> None:
        self._proposal[...] = dt / 4
        self._require_hope(time, dt, dt / 4, reason)


def least_rate(schedule: Schedule, spaces: Spaces) -> float:
    """At rest any step is stable. These still see what a source or the boundary data brings."""
    cells_across = spaces.geometry.extent / global_range(spaces.comm, spaces.sizes)[1]
    return min(64, max(1, 0.3 * cells_across)) / schedule.duration


# The parts of the Courant rule take numbers, or arrays with one for each sample of an ensemble.


def even_step(left: Any, proposal: Any) -> Any:
    """The longest step, up to the proposal, of which a whole number fill the time that is left."""
    return left / -((1e-6 - left / proposal) // 1 - (left < 1e-6 * proposal))


def is_suitable(share: Any, courant: float) -> Any:
    """Whether a share of the stable step is worth keeping. Another needs a new factorisation."""
    return (share > TOO_SHORT * courant) & (share < 1.01 * courant)


def longest_share(courant: float) -> float:
    """The share of the stable step that still stands, if the speeds have grown since its choice."""
    return min(UNSTABLE, 1.25 * courant)


def next_proposal(proposal: Any, rate: Any, courant: float) -> Any:
    """A new step. While the speeds grow it leaves them room, and from rest it comes down slowly."""
    return np.where(
        proposal * rate > courant, np.maximum(0.93 * courant / rate, proposal / 8), courant / rate
    )
