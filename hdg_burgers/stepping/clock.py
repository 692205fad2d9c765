"""The time of each sample, and the plan that it is following."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Library
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.scheme import Program, Scheme, Step
from hdg_burgers.support.types import Chosen, PerSample, State, Time

HAS_MOVED = 1
IS_DUE = 2
"""The two bits of what `Clock.close_step` returns."""


class Plan(NamedTuple):
    """Equal steps that each sample may take without asking its controller again.

    Attributes:
        origin, dt: Step n ends at origin + n dt.
        first, last: The sample is at the end of step `first`, and goes on to that of `last`.
        end: The time there, free of round-off.
        earliest, latest: The times between which the `Step` takes its data.
        least_rate, greatest_rate: A step whose rate is not between these calls for a new plan.
        unstable_rate: A step whose rate exceeds this is rejected.
    """

    origin: PerSample | float
    dt: PerSample
    first: PerSample | float
    last: PerSample
    end: PerSample
    earliest: PerSample | float
    latest: PerSample | float
    least_rate: PerSample | float
    greatest_rate: PerSample | float
    unstable_rate: PerSample | float


class Clock:
    """The Python side of clock.c. No sample's numbers ever depend on another's.

    Attributes:
        time, steps: Each sample's time, and how many steps led to it.
        rejections: How many of its attempts have failed since the last that was accepted.
        has_moved: 1 where the last attempt was accepted, and 0 elsewhere.
        is_due: 1 where it waits for its controller, and 0 elsewhere.
        dt: The length of its last attempt, until it has a new plan.
        errors: The last attempt's error, in units of the tolerance. Above 1, it is rejected.
        step: The attempt that `open_step` has set up.
        totals: The integrals of the scheme's budget rates over the accepted steps.
    """

    def __init__(self, spaces: Spaces, scheme: Scheme, program: Program | None) -> None:
        """With a program, `repeat` can be used."""
        groups = spaces.groups
        self._plan = lanes.zeros(len(Plan._fields), groups)
        self._status = lanes.zeros(7, groups)
        self.time, self._taken, self.steps, self.rejections = self._status[:4]
        self.has_moved, self.is_due, self.errors = self._status[4:]
        self._rows = dict(zip(Plan._fields, self._plan, strict=True))
        self.dt = self._rows["dt"]

        self.totals = lanes.aligned_zeros(*scheme.budget_rates.shape)
        self._pause = np.array([np.inf])
        self._is_ensemble = spaces.is_ensemble
        self.step = program.step if program else Step(groups)
        self._state = program.state if program else ArrayPointer(np.zeros(0))
        self._result = program.result if program else ArrayPointer(np.zeros(0))
        arguments = self._rows | {
            "groups": groups,
            "group_size": spaces.period * spaces.cell_size if spaces.is_ensemble else 0,
            "pause": self._pause,
            "time": self.time,
            "taken": self._taken,
            "steps": self.steps,
            "rejections": self.rejections,
            "has_moved": self.has_moved,
            "is_due": self.is_due,
            "step_start": self.step.start,
            "step_dt": self.step.dt,
            "step_earliest": self.step.earliest,
            "step_latest": self.step.latest,
            "rates": scheme.rates,
            "budget_size": self.totals[0].size // lanes.LANES,
            "budget_rates": scheme.budget_rates,
            "totals": self.totals,
            "errors": self.errors,
            "state": self._state,
            "result": self._result,
            "call_count": len(program.calls.rows) if program else 0,
            "calls": program.calls if program else None,
        }
        library = Library(__file__)
        self._open = library.bind("open_step", **arguments)
        self._close = library.bind("close_step", **arguments)
        self._repeat = library.bind("repeat", **arguments)

    def reset(self, time: Time, steps: int) -> None:
        """Put every sample at a time, with no plan."""
        self._plan[...] = 0.0
        self._status[...] = 0.0
        self.totals[...] = 0.0
        self.time[...] = time
        self.steps[...] = steps

    def follow(self, plan: Plan, chosen: Chosen) -> None:
        """Give some samples a new plan."""
        for row, values in zip(self._plan, plan, strict=True):
            np.copyto(row, values, where=chosen)
        self._taken[chosen] = 0.0
        self.is_due[chosen] = 0.0

    def stop(self, chosen: Chosen) -> None:
        """Let some samples take no more steps."""
        self._rows["last"][chosen] = -1.0

    def pause_at(self, time: Time) -> None:
        """Let no sample take a step once it has reached or passed a time."""
        self._pause[0] = time

    def open_step(self) -> bool:
        """Set up `step`, and return whether any sample has one to take."""
        return bool(self._open())

    def impose(self, step: Step, most_unstable: float) -> None:
        """Set up a given step, which is accepted up to that multiple of the stable one."""
        self.step.table[...] = step.table
        self._plan[...] = 0.0
        np.add(step.start, step.dt, out=self._rows["end"])
        np.divide(most_unstable, step.dt, out=self._rows["unstable_rate"], where=step.dt > 0)

    def close_step(self, state: State, result: State) -> int:
        """Judge the step by the plans' bounds, and move on the samples for which it is accepted.

        In an ensemble, the others get their old values back in `result`.
        """
        if self._is_ensemble:
            self._state.point_to(state)
            self._result.point_to(result)
        return self._close()

    def repeat(self, state: State, spare: State) -> None:
        """Step a state in place, in C, until every sample has paused or some are due."""
        self._state.point_to(state)
        self._result.point_to(spare)
        self._repeat()
