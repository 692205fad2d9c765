"""Finds a run's stop times from its schedule, its tables, its noise and its other data."""

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.step_limits import find_step_limits
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.stepping.stops.time_dependent_data import TimeDependentData
from hdg_burgers.support.errors import LongStepWarning
from hdg_burgers.support.notices import Notices

_TOO_FAST = (
    "some data changes too fast for the steps to follow it by themselves. Set max_dt to a tenth of "
    "its shortest feature."
)


class StopFinder:
    """Prepares a problem's data once, and examines it again for each new set of samples."""

    def __init__(self, problem: DiscreteProblem, schedule: Schedule, notices: Notices) -> None:
        self._schedule = schedule
        self._notices = notices
        self._interval = problem.noise.interval if problem.noise else None
        self._data = None if schedule.dt else TimeDependentData(problem)
        tables = problem.symbols.tables.values()
        self._stops = np.concatenate([[], *(each.stops() for each in tables)])

    def stop_times(self, samples: int) -> StopTimes:
        """The stop times of the first so many samples, at their present parameters. Collective."""
        limits = None
        if self._data:
            limits, is_too_fast = find_step_limits(self._data, self._schedule, samples)
            if not self._schedule.max_dt:
                self._notices.report("fast data", LongStepWarning, is_too_fast, lambda _: _TOO_FAST)
        return StopTimes(self._schedule, self._stops, self._interval, limits, samples)
