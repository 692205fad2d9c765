"""Finds a run's stop times from its schedule, its tables, its noise and its other data."""

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.fixed_steps import PulseSearch
from hdg_burgers.stepping.stops.profiles import PIECES
from hdg_burgers.stepping.stops.step_limits import find_step_limits
from hdg_burgers.stepping.stops.stop_times import StepLimits, StopTimes
from hdg_burgers.stepping.stops.table_stops import table_stops
from hdg_burgers.stepping.stops.time_dependent_data import TimeDependentData
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.notices import Notices

_TOO_FAST = (
    "some data changes too fast for the steps to follow it by themselves. Set max_dt to a tenth of "
    "its shortest feature."
)
# Steps of first order may miss this fraction of a table's integral in silence.
_NOTABLE_ERROR = 0.02


class StopFinder:
    """Prepares a problem's data once, and examines it again for each new set of samples."""

    def __init__(self, problem: DiscreteProblem, schedule: Schedule, notices: Notices) -> None:
        self._schedule = schedule
        self._notices = notices
        self._interval = problem.noise.interval if problem.noise else None
        # What fixed steps miss of an exact solution shows in the run's error.
        self._data = TimeDependentData(problem, with_exact=not schedule.dt)
        self._pulses = None
        if schedule.dt and self._data:
            spaces = problem.spaces
            cells = spaces.comm.allreduce(np.count_nonzero(spaces.geometry.samples == 0))
            self._pulses = PulseSearch(self._data, schedule, cells)
        records = [each for each in problem.symbols.tables.values() if "t" in each.table.axes]
        by_table = [table_stops(each, schedule) for each in records]
        self._stops = np.concatenate([[], *(each.times for each in by_table)])
        self._longest = np.min([np.full(PIECES, np.inf), *(each.longest for each in by_table)], 0)
        self._worst_error = max((each.error for each in by_table), default=0.0)

    def stop_times(self, samples: int) -> StopTimes:
        """The stop times of the first so many samples, at their present parameters. Collective."""
        if self._pulses:
            self._warn_of(self._pulses.first_pulses(samples))
        if self._worst_error > _NOTABLE_ERROR:
            self._warn_of_first_order(samples)
        limits = None if self._schedule.dt else self._limits(samples)
        return StopTimes(self._schedule, self._stops, self._interval, limits, samples)

    def _limits(self, samples: int) -> StepLimits | None:
        limits, is_too_fast = find_step_limits(self._data, self._longest, self._schedule, samples)
        if not self._schedule.max_dt:
            self._notices.report("fast data", LongStepWarning, is_too_fast, lambda _: _TOO_FAST)
        return limits

    def _warn_of_first_order(self, samples: int) -> None:
        message = (
            f"steps of first order miss a table's integral by {self._worst_error:.0%}. Take more "
            'steps, or set scheme = "dirk23".'
        )
        self._notices.report(
            "fast table", LongStepWarning, np.ones(samples, bool), lambda _: message
        )

    def _warn_of(self, pulses: np.ndarray) -> None:
        def text(place: int) -> str:
            return (
                f"steps of {self._schedule.dt:.3g} can step over the data, which comes and goes "
                f"within two of them near t = {pulses[place]:.10g}. Take more steps, or let "
                "courant or tolerance choose them."
            )

        self._notices.report("fast data", LongStepWarning, np.isfinite(pulses), text)
