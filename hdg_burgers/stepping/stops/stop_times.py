"""The times on which each sample's steps must end, and the longest steps between those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.schedule import Schedule, Times
from hdg_burgers.support.types import PerSample


class Segment(NamedTuple):
    """The stretch of time from where each sample stands to its next stop.

    Attributes:
        end: The next stop.
        longest: The longest step allowed before that stop.
        earliest, latest: Just after the last jump in the data, and just before the next.
    """

    end: PerSample
    longest: PerSample | float
    earliest: PerSample | float
    latest: PerSample | float


class SampleTimes(NamedTuple):
    """Times that each belong to one sample, in any order."""

    samples: np.ndarray
    times: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence["SampleTimes"]) -> "SampleTimes":
        """The times of all the parts, of which there may be none."""
        samples = np.concatenate([np.zeros(0, int), *(each.samples for each in parts)])
        return cls(samples, np.concatenate([np.zeros(0), *(each.times for each in parts)]))


class StepLimits(NamedTuple):
    """The limits that the data sets on the steps.

    Attributes:
        ends: Where the longest step changes, or the data has a kink. Each sample's last is the
            end time.
        longest: For each end, the longest step up to it.
        jumps: Where the data jumps.
    """

    ends: SampleTimes
    longest: np.ndarray
    jumps: SampleTimes


class StopTimes:
    """Joins the schedule's stops, which all samples share, and the limits of each one's data.

    Attributes:
        jumps: The jumps of the data that steps end on. Fixed steps have none.
    """

    def __init__(
        self,
        schedule: Schedule,
        stops: np.ndarray,
        interval: float | None,
        limits: StepLimits | None,
        samples: int,
    ) -> None:
        """Order the stops.

        Args:
            schedule: The time settings, with the user's stops.
            stops: The stops that the tables ask for.
            interval: The noise's interval, on whose multiples steps must end too.
            limits: The step limits from the other data.
            samples: How many samples the limits are for. A single one stands for all the lanes.
        """
        self._schedule = schedule
        self._stops = np.union1d(schedule.stops, stops[stops < schedule.just_before(schedule.end)])
        self._interval = interval
        self._max_dt = schedule.max_dt or np.inf
        self._samples = samples
        self.jumps = limits.jumps if limits else SampleTimes.joined([])
        self._changes = self._jumps = self._longest = np.zeros(0)
        # The data's times are known to this, and give way to a stop that is as near.
        self._margin = 1e-10 * schedule.duration + 2 * schedule.resolution(schedule.end)
        if limits is None:
            return
        changes = _keys(*limits.ends)
        order = np.argsort(changes)
        self._changes = changes[order]
        self._longest = np.minimum(limits.longest[order], self._max_dt)
        # Each sample gets a jump before and after the run, so that a search never leaves its own.
        far = 1e3 * schedule.duration
        beyond = _keys(
            np.arange(samples)[:, None], np.array([schedule.start - far, schedule.end + far])
        )
        self._jumps = np.sort(np.append(_keys(*limits.jumps), beyond))

    def interval_at(self, time: Times) -> Times:
        """The number of the noise's interval that starts at or holds a time."""
        return np.floor((time + 2 * self._schedule.resolution(time)) / (self._interval or np.inf))

    def end_of_interval(self, time: Times) -> Times:
        """The time at which the noise next changes."""
        return (self.interval_at(time) + 1) * (self._interval or np.inf)

    def segment_from(self, time: PerSample) -> Segment:
        """The segment that starts at each sample's time."""
        following = self._stops[:-1].searchsorted(time + self._schedule.resolution(time), "right")
        stop = self._stops[following]
        if self._interval:
            change = self.end_of_interval(time)
            stop = np.where(change < stop - self._schedule.resolution(stop), change, stop)
        if not len(self._changes):
            return Segment(stop, self._max_dt, -np.inf, np.inf)

        samples = np.arange(time.size).reshape(time.shape) % self._samples
        here = _keys(samples, np.minimum(time + self._margin, self._schedule.end))
        change = self._changes.searchsorted(here)
        jump = self._jumps.searchsorted(here)
        next_jump = self._jumps[jump].imag
        own_stop = np.minimum(self._changes[change].imag, next_jump)
        return Segment(
            end=np.where(own_stop < stop - self._margin, own_stop, stop),
            longest=self._longest[change],
            earliest=self._jumps[jump - 1].imag + self._margin,
            latest=next_jump - self._margin,
        )


def _keys(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """NumPy orders complex numbers by their real part first, so these go sample by sample."""
    return samples + 1j * times
