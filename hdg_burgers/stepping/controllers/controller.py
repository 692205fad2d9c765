"""The controllers that plan each sample's steps: fixed ones, or the longest that limits allow.

A controller keeps nothing from one call to the next. Its state is passed in and returned.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.clock import Plan
from hdg_burgers.stepping.controllers.courant import Courant
from hdg_burgers.stepping.controllers.tolerance import Tolerance
from hdg_burgers.stepping.schedule import MOST_STEPS_OF_RUN, Schedule
from hdg_burgers.stepping.scheme import UNSTABLE
from hdg_burgers.stepping.stops.stop_times import Segment
from hdg_burgers.support.types import Chosen, PerSample

_MOST_ATTEMPTS = 60


class ControllerState(NamedTuple):
    """The numbers that a controller's later choices depend on, under their names in a checkpoint.

    Attributes:
        stable_step: The longest step that the Courant number allows. Infinite if there is none.
        proposal: The longest step that the tolerance allows. Infinite if there is none.
        peak: The greatest norm of u so far.
    """

    stable_step: PerSample
    proposal: PerSample
    peak: PerSample


class Attempt(NamedTuple):
    """The outcome of each sample's last attempt at a step.

    Attributes:
        time: Where the sample now stands.
        rates: The inverse of the stable step. NaN if there was no result.
        errors: In units of the tolerance.
        rejections: How many attempts in a row were rejected, this one included.
        why_no_result: The cause of the NaN, for a sample's place in the lanes.
    """

    time: PerSample
    dt: PerSample
    rates: PerSample
    errors: PerSample
    rejections: PerSample
    why_no_result: Callable[[int], str]


class Failure(NamedTuple):
    """Samples that cannot go on, and the reason for each one's place in the lanes."""

    samples: Chosen
    reason: Callable[[int], str]


class Controller(ABC):
    """Plans steps, and learns from them. Each method treats every sample by itself.

    Attributes:
        tolerance: The limit on the error, if steps must be given their errors.
        remembers: The parts of `ControllerState` that it uses.
        most_steps: A sample fails if, at its present speed, the run would take more steps.
    """

    tolerance: Tolerance | None = None
    remembers: tuple[str, ...] = ()
    most_steps: int | None = None

    def initial(self, rates: PerSample) -> ControllerState:
        """The controller's state at the start, where u has these rates."""
        unlimited = np.full(rates.shape, np.inf)
        return ControllerState(unlimited, unlimited, np.zeros(rates.shape))

    def adapt(self, control: ControllerState, attempt: Attempt) -> ControllerState:
        """The controller's state after an attempt."""
        return control

    @abstractmethod
    def plan(self, control: ControllerState, time: PerSample, segment: Segment) -> Plan:
        """The steps from a time towards the end of a segment."""

    @abstractmethod
    def failures(self, control: ControllerState, attempt: Attempt) -> list[Failure]:
        """The samples for which no step would do. The first reason that applies is the best."""


class FixedSteps(Controller):
    """Steps on a grid that begins at the start, and which the stops divide further."""

    def __init__(self, schedule: Schedule, dt: float) -> None:
        self._schedule = schedule
        self._dt = dt

    def plan(self, control: ControllerState, time: PerSample, segment: Segment) -> Plan:
        start = self._schedule.start
        resolution = self._schedule.resolution
        first = np.floor((time + resolution(time) - start) / self._dt)
        last = np.floor((segment.end + resolution(segment.end) - start) / self._dt)
        is_on_grid = np.abs(start + first * self._dt - time) <= resolution(time)
        is_whole = is_on_grid & (last > first)

        # Otherwise one short step leads to the grid or to the stop.
        last = np.where(is_whole, last, first + 1)
        end = start + last * self._dt
        end = np.where(end >= segment.end - resolution(segment.end), segment.end, end)
        dt = np.where(is_whole, self._dt, end - time)
        return Plan(
            origin=start,
            dt=dt,
            first=first,
            last=last,
            end=end,
            earliest=segment.earliest,
            latest=segment.latest,
            least_rate=-np.inf,
            greatest_rate=np.inf,
            unstable_rate=UNSTABLE / dt,
        )

    def failures(self, control: ControllerState, attempt: Attempt) -> list[Failure]:
        def reason(place: int) -> str:
            time = attempt.time.flat[place]
            dt = attempt.dt.flat[place]
            rate = attempt.rates.flat[place]
            if math.isnan(rate):
                cause = attempt.why_no_result(place)
                if self._schedule.is_steady:
                    return cause
                return f"in the step from t = {time:.9g} to {time + dt:.9g}, {cause}"
            steps = math.ceil(self._schedule.duration * rate / 0.8)
            return (
                f"at t = {time:.9g}, a step of {dt:.3g} is {dt * rate:.3g} times too long for "
                f"{self._schedule.scheme} to be stable. dt = {0.8 / rate:.3g} or steps = {steps} "
                "would do, and courant = 0.8 would follow the solution."
            )

        return [Failure(attempt.rejections > 0, reason)]


class AdaptiveSteps(Controller):
    """The longest steps that stability, accuracy, the data and the user's max_dt all allow."""

    def __init__(
        self,
        schedule: Schedule,
        courant: Courant | None,
        tolerance: Tolerance | None,
        most_steps: int | None,
    ) -> None:
        self._schedule = schedule
        self._courant = courant
        self.tolerance = tolerance
        self.most_steps = most_steps
        self.remembers = ("stable_step",) if courant else ()
        self.remembers += ("proposal", "peak") if tolerance else ()

    def initial(self, rates: PerSample) -> ControllerState:
        control = super().initial(rates)
        if self._courant:
            control = control._replace(stable_step=self._courant.initial(rates))
        if self.tolerance:
            control = control._replace(proposal=np.full(rates.shape, self.tolerance.initial()))
        return control

    def adapt(self, control: ControllerState, attempt: Attempt) -> ControllerState:
        if self._courant:
            stable_step = self._courant.adapt(control.stable_step, attempt.dt, attempt.rates)
            control = control._replace(stable_step=stable_step)
        if self.tolerance:
            proposal = self.tolerance.adapt(control.proposal, attempt.dt, attempt.errors)
            control = control._replace(proposal=proposal)
        return control

    def plan(self, control: ControllerState, time: PerSample, segment: Segment) -> Plan:
        left = segment.end - time
        count = steps_to_fill(left, np.minimum(control.stable_step, segment.longest), slack=1e-6)
        dt = left / count
        end = segment.end
        least_rate: PerSample | float = np.inf  # With a tolerance, every step is looked at.
        greatest_rate: PerSample | float = -np.inf
        if self.tolerance:
            # Two even steps to a stop are better than a long one and a sliver.
            accurate_count = steps_to_fill(left, control.proposal, slack=1e-3)
            accurate = np.where(accurate_count > 2, control.proposal, left / accurate_count)
            is_shorter = accurate < dt
            dt = np.where(is_shorter, accurate, dt)
            count = np.where(is_shorter, 1.0, count)
            end = np.where(is_shorter, time + dt, end)
        elif self._courant:
            least_rate, greatest_rate = self._courant.band(control.stable_step)
        return Plan(
            origin=time,
            dt=dt,
            first=0.0,
            last=count,
            end=end,
            earliest=segment.earliest,
            latest=segment.latest,
            least_rate=least_rate,
            greatest_rate=greatest_rate,
            unstable_rate=self._courant.unstable_rate(dt) if self._courant else np.inf,
        )

    def failures(self, control: ControllerState, attempt: Attempt) -> list[Failure]:
        schedule = self._schedule
        time = attempt.time
        longest = np.minimum(control.stable_step, control.proposal)
        is_lost = (longest < 10 * schedule.resolution(time)) | (attempt.rejections > _MOST_ATTEMPTS)
        is_too_fast = control.stable_step * (self.most_steps or np.inf) < schedule.duration
        is_rejected = attempt.rejections > 0
        has_blown_up = control.stable_step * MOST_STEPS_OF_RUN < time - schedule.start

        def why_lost(place: int) -> str:
            if np.isnan(attempt.rates.flat[place]):
                cause = attempt.why_no_result(place)
            elif not attempt.errors.flat[place] <= 1:
                cause = "the error stays too large. Try a larger tolerance"
            else:
                cause = "u changes too fast. It seems to blow up"
            dt = attempt.dt.flat[place]
            return f"at t = {time.flat[place]:.9g}, even with a step of {dt:.2g}, {cause}"

        def why_blown_up(place: int) -> str:
            return f"at t = {time.flat[place]:.9g}, the steps are so short that u seems to blow up"

        def why_too_fast(place: int) -> str:
            most = self.most_steps
            return f"it blows up, or is so fast that it would take more than {most:,} steps"

        # After a NaN, a proposal that has shrunk says nothing about the speed of u.
        has_no_result = np.isnan(attempt.rates)
        return [
            Failure(is_rejected & (is_lost | (is_too_fast & has_no_result)), why_lost),
            Failure(is_too_fast, why_too_fast),
            Failure(np.isnan(longest), attempt.why_no_result),
            Failure(has_blown_up & ~is_rejected, why_blown_up),
        ]


def controller_for(
    schedule: Schedule, spaces: Spaces, error_order: int, most_steps: int | None
) -> Controller:
    """The controller that a schedule asks for, for a scheme whose error has the given order."""
    if schedule.dt:
        return FixedSteps(schedule, schedule.dt)
    courant = tolerance = None
    if schedule.courant:
        courant = Courant.of(schedule.courant, schedule.duration, spaces)
    if schedule.tolerance:
        tolerance = Tolerance(schedule.tolerance, error_order, schedule.duration)
    return AdaptiveSteps(schedule, courant, tolerance, most_steps)


def steps_to_fill(span: PerSample, longest: PerSample, slack: float) -> PerSample:
    """The fewest equal steps that fill a span, if each may be too long by a little."""
    return np.maximum(np.ceil(span / longest - slack), 1.0)
