"""The time loop: it joins a scheme, a controller and a clock, for one sample or for many."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Protocol

import numpy as np

from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.measures import Measures
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.clock import HAS_MOVED, IS_DUE, Clock
from hdg_burgers.stepping.controllers.controller import Attempt, Controller, ControllerState
from hdg_burgers.stepping.controllers.tolerance import Sizes, Tolerance
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import UNSTABLE, Scheme, Stage, Step
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.support.errors import SolveError
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Chosen, State, Time

# The periodic checks are made after the first step, and then so often in a run.
_CHECKS = 25
# A replayed step may have been chosen for other inputs, and exceed the stable one by this factor.
_STILL_STABLE = 1.1


class Recording(Protocol):
    """An object that notes the steps as they are taken."""

    def open(self, state: State) -> Sequence[Stage]:
        """Note an attempt from a state. Return room for its stages, if they are wanted."""

    def close(self, step: Step, state: State, result: State) -> None:
        """Note that the attempt was accepted, after all the hooks have acted on its result."""


class _Buffer:
    """The array of a state, and a weak reference to whoever has borrowed it."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.borrower: Callable[[], object] = lambda: None


class Stepper:
    """A single run is an ensemble of one, so both take the same steps from the same data.

    Between its calls, every sample that has not failed has an accepted state, and a plan. A hook
    is part of the scheme, and acts on replayed steps too. A check only observes, and does not.

    Attributes:
        before: The hooks that are called with the state before an attempt at a step.
        after: The hooks that are called with an accepted result, which they may change.
        renew: If there is noise, the hook that is given the number of the noise's interval.
        step_checks, periodic_checks: The checks that follow every step, and only some steps.
        stop_times: The times that the present samples' steps must end on.
        is_sound: The samples that are in use, and have not failed.
        failures: Why samples could not go on, by their place in the lanes.
        why_not_finite: Names the cause, if it can, for a sample whose step met a NaN.
        advice: Text that follows the reason, if a sample's steps cannot go on.
    """

    def __init__(
        self,
        spaces: Spaces,
        schedule: Schedule,
        scheme: Scheme,
        controller: Controller,
        timings: Timings,
    ) -> None:
        self._spaces = spaces
        self.schedule = schedule
        self.scheme = scheme
        self.controller = controller
        self._timings = timings
        self._finish = schedule.just_before(schedule.end)
        self._measures = Measures(spaces) if controller.tolerance else None
        self._program = None
        if spaces.is_ensemble and not controller.tolerance:
            self._program = scheme.program()
        self.clock = Clock(spaces, scheme, self._program)
        self._present = _Buffer(scheme.new_state())
        self._spare = _Buffer(scheme.new_state())

        self.before: list[Callable[[State], None]] = []
        self.after: list[Callable[[State], None]] = []
        self.renew: Callable[[int], None] | None = None
        self.step_checks: list[Callable[[], None]] = []
        self.periodic_checks: list[Callable[[], None]] = []
        self._recording: Recording | None = None
        self.failures: dict[int, str] = {}
        self.why_not_finite: Callable[[int], str | None] = lambda place: None
        self.advice = ""
        self._solver_failure = ""

    @property
    def state(self) -> State:
        """The state of all the samples. A later step may use the array again, unless it is lent."""
        return self._present.state

    @property
    def previous(self) -> State:
        """The state that the last step started from, for as long as its hooks and checks last."""
        return self._spare.state

    @property
    def time(self) -> Time:
        """The time of the first sample."""
        return self.clock.time.item(0)

    @property
    def steps(self) -> int:
        """The number of steps that the first sample has taken."""
        return int(self.clock.steps.item(0))

    @property
    def finished(self) -> bool:
        """Whether the first sample has reached the end time."""
        return self.clock.time.item(0) >= self._finish

    def start(self, stop_times: StopTimes, time: Time, samples: int) -> None:
        """Start from `state` and the scheme's `rates`. So many of an ensemble's lanes are used."""
        self.stop_times = stop_times
        self.failures = {}
        self.is_sound = np.ones(self._spaces.sample_shape, bool)
        if self._spaces.is_ensemble:
            self.is_sound.flat[samples:] = False
        with np.errstate(all="ignore"):
            self._control = self.controller.initial(self.scheme.rates)
        self._start_at(time, steps=0)

    def controller_state(self) -> dict[str, float]:
        """The numbers that a single run's controller remembers, by name."""
        return {name: getattr(self._control, name).item(0) for name in self.controller.remembers}

    def resume(self, time: Time, steps: int, saved: Mapping[str, float]) -> None:
        """Go on from `state`, which was saved with a time, a count and a `controller_state`."""
        shape = self._spaces.sample_shape
        known = saved.keys() & self.controller.remembers
        self._control = self._control._replace(
            **{name: np.full(shape, saved[name]) for name in known}
        )
        self._start_at(time, steps)

    def lend(self, borrower: object) -> None:
        """Leave the present state's array as it is, for as long as the borrower lives."""
        self._present.borrower = weakref.ref(borrower)

    @contextmanager
    def recorded_by(self, recording: Recording | None) -> Iterator[None]:
        """Have the steps that are taken within the block noted."""
        self._recording = recording
        try:
            yield
        finally:
            self._recording = None

    def fail(self, chosen: Chosen, reason: Callable[[int], str]) -> None:
        """Give up on some samples, and note the reason for each one's place in the lanes."""
        chosen = chosen & self.is_sound
        for place in np.flatnonzero(chosen.ravel()[: self._spaces.samples]).tolist():
            self.failures[place] = reason(place)
        self.is_sound &= ~chosen
        self.clock.stop(chosen)

    def advance(self) -> None:
        """Take one step of a single run. If that fails, the state stays as it was."""
        start = self.time
        self._renew_at(start)
        self._step_until(math.nextafter(start, math.inf))
        if self.time == start:
            raise SolveError(self.failures[0])
        if self.time >= self._next_check:
            self._check(self.time)
            if self.failures:
                raise SolveError(self.failures[0])

    def advance_until(self, time: Time) -> None:
        """Step every sample until it has reached a time, or has failed."""
        goal = self.schedule.just_before(time)
        while True:
            pause = min(self._next_check, goal)
            if self.renew and self.is_sound.any():
                # All the samples wait for one another there, so that they share an interval.
                slowest = self.clock.time[self.is_sound].min()
                self._renew_at(slowest)
                change = self.stop_times.end_of_interval(slowest)
                pause = min(pause, self.schedule.just_before(change))
            self._step_until(pause)
            if pause == self._next_check:
                self._check(pause)
            elif pause == goal:
                return

    def replay(self, steps: Iterable[Step]) -> None:
        """Take given steps from `state`, in place of the controller's. A rejection is a failure."""
        clock = self.clock
        clock.rejections[...] = 0.0
        clock.errors[...] = 0.0
        unstable = "the steps that were chosen for other inputs are not stable"
        for step in steps:
            if self.renew:
                self._renew_at(step.start[step.dt > 0].min())
            clock.impose(step, _STILL_STABLE)
            self._attempt(tolerance=None)
            if clock.rejections.any():
                self.fail(clock.rejections > 0, lambda place: self._solver_failure or unstable)
                return

    def _step_until(self, pause: Time) -> None:
        """The time loop. It ends when every sample has reached a time, or has failed."""
        clock = self.clock
        clock.pause_at(pause)
        needs_python = self.before or self.after or self.step_checks or self._recording
        while clock.open_step():
            if self._program and not needs_python:
                clock.repeat(self.state, self._spare.state)
                is_due = bool(clock.is_due.any())
            else:
                outcome = self._attempt(self.controller.tolerance)
                for check in self.step_checks if outcome & HAS_MOVED else ():
                    check()
                is_due = bool(outcome & IS_DUE)
            if is_due:
                self._adapt()

    def _attempt(self, tolerance: Tolerance | None) -> int:
        """Try the clock's step, with all its hooks. Return the bits of `Clock.close_step`."""
        clock = self.clock
        state = self.state
        for hook in self.before:
            hook(state)
        if self._spare.borrower() is not None:
            self._spare = _Buffer(self.scheme.new_state())
        result = self._spare.state
        stages = self._recording.open(state) if self._recording else ()
        # The schemes test for NaN themselves, and it is reported once.
        with np.errstate(all="ignore"):
            self._take_step(result, stages, tolerance)
        outcome = clock.close_step(state, result)
        if not outcome & HAS_MOVED:
            self.scheme.reject()
            self._timings.counts["rejected_steps"] += 1
            return outcome

        self._present, self._spare = self._spare, self._present
        self.scheme.accept()
        if stages and clock.rejections.any():
            # The stages of a rejected sample may not be finite, so repeat the step without it.
            self.scheme.forget(state)
            self.scheme.step(clock.step.scaled(clock.has_moved), state, state.copy(), stages)
        for hook in self.after:
            hook(result)
        if self._recording:
            self._recording.close(clock.step.scaled(clock.has_moved), state, result)
        return outcome

    def _take_step(
        self, result: State, stages: Sequence[Stage], tolerance: Tolerance | None
    ) -> None:
        try:
            self.scheme.step(self.clock.step, self.state, result, stages)
        except NoConvergence as failure:
            self._solver_failure = str(failure)
            self.scheme.rates[...] = np.nan
            self.clock.errors[...] = np.nan if tolerance else 0.0
            return
        self._solver_failure = ""
        if tolerance:
            self._measure_errors(tolerance, result)

    def _measure_errors(self, tolerance: Tolerance, result: State) -> None:
        assert self._measures is not None
        norms = self._measures.norms
        u_of = self._spaces.u_of
        sizes = Sizes(
            norms(self.scheme.error_estimate()), norms(u_of(self.state)), norms(u_of(result))
        )
        dt = self.clock.step.dt
        # The result of an unstable attempt says nothing about the size of u.
        is_telling = (dt > 0) & ~(dt * self.scheme.rates > UNSTABLE)
        peak = self._control.peak
        peak = np.where(is_telling, tolerance.peak_after(peak, sizes), peak)
        self._control = self._control._replace(peak=peak)
        self.clock.errors[...] = tolerance.errors(peak, sizes)

    def _renew_at(self, time: Time) -> None:
        """Make the noise that of the steps from a time on."""
        if self.renew:
            self.renew(int(self.stop_times.interval_at(time)))

    def _start_at(self, time: Time, steps: int) -> None:
        self.clock.reset(time, steps)
        self._next_check = math.nextafter(time, math.inf) if self.periodic_checks else math.inf
        with np.errstate(all="ignore"):
            self._plan(np.ones(self._spaces.sample_shape, bool))

    def _adapt(self) -> None:
        """Ask the controller about the samples that are due."""
        is_due = self.clock.is_due > 0
        with np.errstate(all="ignore"):
            adapted = self.controller.adapt(self._control, self._last_attempt())
            pairs = zip(adapted, self._control, strict=True)
            self._control = ControllerState(
                *(old if new is old else np.where(is_due, new, old) for new, old in pairs)
            )
            self._plan(is_due)

    def _plan(self, chosen: Chosen) -> None:
        """Plan the next steps of some samples, unless they are done or cannot go on."""
        time = self.clock.time
        is_done = time >= self._finish
        for samples, reason in self.controller.failures(self._control, self._last_attempt()):
            if samples.any():
                self.fail(samples & chosen & ~is_done, partial(self._advised, reason))
        segment = self.stop_times.segment_from(time)
        self.clock.follow(self.controller.plan(self._control, time, segment), chosen)
        self.clock.stop(is_done | ~self.is_sound)

    def _advised(self, reason: Callable[[int], str], place: int) -> str:
        return reason(place) + self.advice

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

    def _check(self, time: Time) -> None:
        for check in self.periodic_checks:
            check()
        schedule = self.schedule
        marks = (schedule.start + n * schedule.duration / _CHECKS for n in range(1, _CHECKS + 1))
        later = (mark for mark in map(schedule.just_before, marks) if mark > time)
        self._next_check = next(later, math.inf)
