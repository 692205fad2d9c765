"""Finds the pulses that fixed steps would step over."""

import math

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops import scales
from hdg_burgers.stepping.stops.profiles import FRACTIONS, PIECES, profile_of, times_at
from hdg_burgers.stepping.stops.time_dependent_data import Signal, TimeDependentData

# The search must stay cheap beside the run. In space it takes one point for so many steps of a
# cell, but at least the second number for all the samples together, and the third for each.
_CELL_STEPS_PER_POINT = 4096
_POINTS_OF_ALL = 512
_POINTS_OF_EACH = 16


class PulseSearch:
    """Looks for data that goes and returns, by half of its scale, within two steps."""

    def __init__(self, data: TimeDependentData, schedule: Schedule, cells: int) -> None:
        assert schedule.dt
        self._data = data
        self._schedule = schedule
        self._dt = min(schedule.dt, schedule.duration)
        self._intervals_per_step = round(2 * PIECES * self._dt / schedule.duration)
        self._points = math.ceil(cells * schedule.duration / self._dt / _CELL_STEPS_PER_POINT)
        self._known: dict[Signal, tuple[bytes, np.ndarray]] = {}

    def first_pulses(self, samples: int) -> np.ndarray:
        """For each sample, the time of the first such pulse, or infinity. It is collective."""
        is_fast = self._data.frequencies(samples) * self._dt > math.pi / 2
        first = np.where(is_fast, self._schedule.start, np.inf)
        for signal in self._data.signals:
            if self._intervals_per_step and not signal.reads_table:
                first = np.minimum(first, self._of_signal(signal, samples))
        return first

    def _of_signal(self, signal: Signal, samples: int) -> np.ndarray:
        """A map is called again and again, and most of its inputs do not move its pulses."""
        distinct, which = signal.distinct(samples)
        key = signal.constants(distinct).tobytes()
        if signal not in self._known or self._known[signal][0] != key:
            points = max(self._points, _POINTS_OF_ALL // len(distinct), _POINTS_OF_EACH)
            with np.errstate(all="ignore"):
                self._known[signal] = key, self._search(signal.thinned(points), distinct)
        return self._known[signal][1][which]

    def _search(self, signal: Signal, samples: np.ndarray) -> np.ndarray:
        schedule = self._schedule
        profile = profile_of(signal, samples, schedule, range(0))
        values = profile.values
        step = self._intervals_per_step
        padded = np.pad(values, ((0, 0), (step, step)), "edge")
        before = padded[:, : -2 * step]
        after = padded[:, 2 * step :]
        excursion = np.maximum(
            values - np.maximum(before, after), np.minimum(before, after) - values
        )
        is_pulse = excursion > scales.at_times(np.maximum(profile.scale / 2, profile.round_off))
        is_pulse[:, 0] = self._ends_in_first_step(signal, samples)
        first = times_at(FRACTIONS[is_pulse.argmax(1)], schedule)
        return np.where(is_pulse.any(1), first, np.inf)

    def _ends_in_first_step(self, signal: Signal, samples: np.ndarray) -> np.ndarray:
        """A pulse that is under way at the start shows only its fall."""
        times = self._schedule.start + self._dt * np.array([0, 0.5, 1])
        sizes = np.zeros((len(samples), len(times)))
        for values in signal.values(samples[:, None], times):
            sizes += np.abs(values).sum(0)
        sizes = signal.over_all_ranks(sizes)
        return sizes[:, 1:].max(1) < sizes[:, 0] / 4
