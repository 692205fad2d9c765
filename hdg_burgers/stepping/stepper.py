"""Advances one sample or many: it joins a scheme, a rule and a clock."""

import math
import weakref
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.clock import HAS_MOVED, IS_DUE, Clock
from hdg_burgers.stepping.controllers.controller import Attempt, Memory, StepRule
from hdg_burgers.stepping.controllers.tolerance import Sizes, Tolerance
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Scheme, Stage
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.support.errors import SolveError
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Chosen, PerSample, State, Time

# The watches look after the first step, and then so often in a run.
_LOOKS = 25


class Watch(Protocol):
    """Looks at the samples now and then, and warns of what it sees."""

    def begin(self) -> None:
        """Forget the samples that it has seen."""

    def look(self, state: State, time: PerSample, is_sound: Chosen) -> None:
        """Look at those that have not failed."""


class _Buffer:
    """The array of a state, and a weak reference to whoever has borrowed it."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.borrower: Callable[[], object] = lambda: None


class Stepper:
    """A single run is an ensemble of one, so both take the same steps from the same data.

    Between its calls, every sample that has not failed has a state that stood, and a plan.

    Attributes:
        before: Each is called with the state before an attempt at a step.
        after: Each is called with the state and the clock after a step, and may change the state.
        renew: If there is noise, it is called with the number of the interval that steps are in.
        stages: If there are any, each attempt keeps its stages in them.
        watches: Each is called now and then.
        failures: Why samples could not go on, by their place in the lanes.
        why_not_finite: Names the cause, if it can, for a sample whose step met a NaN.
    """

    def __init__(
        self, spaces: Spaces, schedule: Schedule, scheme: Scheme, rule: StepRule, timings: Timings
    ) -> None:
        self._spaces = spaces
        self.schedule = schedule
        self.scheme = scheme
        self._rule = rule
        self._timings = timings
        self._measures = Measures(spaces) if rule.tolerance else None
        self._program = scheme.program() if spaces.is_ensemble and not rule.tolerance else None
        self.clock = Clock(spaces, scheme.rates, self._program)
        self._present = _Buffer(scheme.new_state())
        self._spare = _Buffer(scheme.new_state())
        self._samples = math.prod(spaces.sample_shape) if spaces.is_ensemble else 1

        self.before: list[Callable[[State], None]] = []
        self.after: list[Callable[[State, Clock], None]] = []
        self.renew: Callable[[int], None] | None = None
        self.stages: list[Stage] = []
        self.watches: list[Watch] = []
        self.failures: dict[int, str] = {}
        self.why_not_finite: Callable[[int], str | None] = lambda place: None
        self._solver_failure = ""

    @property
    def state(self) -> State:
        """That of all the samples. A later step may use the array again, unless it is lent."""
        return self._present.state

    @property
    def time(self) -> Time:
        """That of the first sample."""
        return self.clock.time.item(0)

    @property
    def steps(self) -> int:
        """Those of the first sample."""
        return int(self.clock.steps.item(0))

    @property
    def finished(self) -> bool:
        """Whether the first sample has reached the end time."""
        return self.clock.time.item(0) >= self._finish

    def begin(self, stop_times: StopTimes, time: Time, samples: int) -> None:
        """Start from `state` and the scheme's `rates`. So many of an ensemble's lanes are used."""
        self._stop_times = stop_times
        self._finish = self.schedule.just_before(self.schedule.end)
        self.failures = {}
        self._is_sound = np.ones(self._spaces.sample_shape, bool)
        if self._spaces.is_ensemble:
            self._is_sound.flat[samples:] = False
        for watch in self.watches:
            watch.begin()
        with np.errstate(all="ignore"):
            self._memory = self._rule.initial(self.scheme.rates)
        self._start_at(time, steps=0)

    def memory(self) -> dict[str, float]:
        """What a single run's rule remembers, by name."""
        return {name: getattr(self._memory, name).item(0) for name in self._rule.remembers}

    def resume(self, time: Time, steps: int, memory: Mapping[str, float]) -> None:
        """Go on from `state`, which was saved with all this."""
        shape = self._spaces.sample_shape
        known = memory.keys() & self._rule.remembers
        self._memory = self._memory._replace(
            **{name: np.full(shape, memory[name]) for name in known}
        )
        self._start_at(time, steps)

    def lend(self, borrower: object) -> None:
        """Leave the present state's array as it is, for as long as the borrower lives."""
        self._present.borrower = weakref.ref(borrower)

    def fail(self, chosen: Chosen, reason: Callable[[int], str]) -> None:
        """Give up on some samples, and note the reason for each one's place in the lanes."""
        chosen = chosen & self._is_sound
        for place in np.flatnonzero(chosen.ravel()[: self._samples]).tolist():
            self.failures[place] = reason(place)
        self._is_sound &= ~chosen
        self.clock.stop(chosen)

    def advance(self) -> None:
        """Take one step of a single run. If that fails, the state stays as it was."""
        self.renew_at(self.time)
        has_moved = False
        while not has_moved:
            if not self.clock.open_step():
                raise SolveError(self.failures[0])
            has_moved = self._attempt()
        if self.time >= self._next_look:
            self._look(self.time)
            if self.failures:
                raise SolveError(self.failures[0])

    def advance_until(self, time: Time) -> None:
        """Step every sample until it has reached a time, or has failed."""
        goal = self.schedule.just_before(time)
        while True:
            pause = min(self._next_look, goal)
            if self.renew and self._is_sound.any():
                # All the samples wait for one another there, so that they share an interval.
                slowest = self.clock.time[self._is_sound].min()
                self.renew_at(slowest)
                pause = min(
                    pause, self.schedule.just_before(self._stop_times.end_of_interval(slowest))
                )
            self.clock.pause_at(pause)
            while self.clock.open_step():
                if self._program and not self.before and not self.after:
                    self._repeat()
                else:
                    self._attempt()
            if pause == self._next_look:
                self._look(pause)
            elif pause == goal:
                return

    def renew_at(self, time: Time) -> None:
        """Make the noise that of the steps from a time on."""
        if self.renew:
            self.renew(int(self._stop_times.interval_at(time)))

    def _start_at(self, time: Time, steps: int) -> None:
        self.clock.reset(time, steps)
        self._next_look = math.inf
        if self.watches:
            self._next_look = math.nextafter(time, math.inf)
        with np.errstate(all="ignore"):
            self._plan(np.ones(self._spaces.sample_shape, bool))

    def _attempt(self) -> bool:
        """Try the step that the clock has opened. Return whether it stood for any sample."""
        for prepare in self.before:
            prepare(self.state)
        if self._spare.borrower() is not None:
            self._spare = _Buffer(self.scheme.new_state())
        result = self._spare.state
        # The schemes test for NaN themselves, and it is reported once.
        with np.errstate(all="ignore"):
            self._take_step(result)
        news = self.clock.close_step(self.state, result)
        if news & HAS_MOVED:
            self._present, self._spare = self._spare, self._present
            self.scheme.accept()
            for finish in self.after:
                finish(result, self.clock)
        else:
            self.scheme.reject()
            self._timings.counts["rejected_steps"] += 1
        if news & IS_DUE:
            self._decide()
        return bool(news & HAS_MOVED)

    def _take_step(self, result: State) -> None:
        try:
            self.scheme.step(self.clock.step, self.state, result, self.stages)
        except NoConvergence as failure:
            self._solver_failure = str(failure)
            self.scheme.rates[...] = np.nan
            self.clock.errors[...] = np.nan if self._rule.tolerance else 0.0
            return
        self._solver_failure = ""
        if self._rule.tolerance:
            self._measure_errors(self._rule.tolerance, result)

    def _measure_errors(self, tolerance: Tolerance, result: State) -> None:
        assert self._measures is not None
        norms = self._measures.norms
        u_of = self._spaces.u_of
        sizes = Sizes(
            norms(self.scheme.error_estimate()), norms(u_of(self.state)), norms(u_of(result))
        )
        is_active = self.clock.step.dt > 0
        peak = np.where(
            is_active, tolerance.peak_after(self._memory.peak, sizes), self._memory.peak
        )
        self._memory = self._memory._replace(peak=peak)
        self.clock.errors[...] = tolerance.errors(peak, sizes)

    def _repeat(self) -> None:
        self.clock.repeat(self.state, self._spare.state)
        if self.clock.is_due.any():
            self._decide()

    def _decide(self) -> None:
        """Ask the rule about the samples that are due."""
        clock = self.clock
        is_due = clock.is_due > 0
        attempt = self._last_attempt()
        with np.errstate(all="ignore"):
            adapted = self._rule.adapt(self._memory, attempt)
            pairs = zip(adapted, self._memory, strict=True)
            self._memory = Memory(
                *(old if new is old else np.where(is_due, new, old) for new, old in pairs)
            )
            self._plan(is_due)

    def _plan(self, chosen: Chosen) -> None:
        """Plan the next steps of some samples, unless they are done or cannot go on."""
        time = self.clock.time
        is_done = time >= self._finish
        for samples, reason in self._rule.failures(self._memory, self._last_attempt()):
            if samples.any():
                self.fail(samples & chosen & ~is_done, reason)
        self.clock.follow(
            self._rule.plan(self._memory, time, self._stop_times.segment_from(time)), chosen
        )
        self.clock.stop(is_done | ~self._is_sound)

    def _last_attempt(self) -> Attempt:
        clock = self.clock
        return Attempt(
            clock.time,
            clock.dt,
            self.scheme.rates,
            clock.errors,
            clock.rejections,
            self._why_no_result,
        )

    def _why_no_result(self, place: int) -> str:
        known = self.why_not_finite(place) or self._solver_failure
        return known or "a stage met a NaN or an infinity. Check the data"

    def _look(self, time: Time) -> None:
        for watch in self.watches:
            watch.look(self.state, self.clock.time, self._is_sound)
        schedule = self.schedule
        marks = (schedule.start + n * schedule.duration / _LOOKS for n in range(1, _LOOKS + 1))
        later = (mark for mark in map(schedule.just_before, marks) if mark > time)
        self._next_look = next(later, math.inf)
