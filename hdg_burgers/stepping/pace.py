"""Where steps must end, and how long they may be on the way, for each sample."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.types import PerSample


class Leg(NamedTuple):
    """The stretch of time from where each sample stands to its next stop.

    Attributes:
        end: That stop.
        longest: No step before it may be longer.
        earliest, latest: Just after the last jump in the data, and just before the next.
    """

    end: PerSample
    longest: PerSample | float
    earliest: PerSample | float
    latest: PerSample | float


class Marks(NamedTuple):
    """Times that each belong to one sample, in any order."""

    samples: np.ndarray
    times: np.ndarray


class Demands(NamedTuple):
    """What the data asks of the steps.

    Attributes:
        changes: Where the longest step changes. Each sample's last is the end time.
        longest: For each of those, the longest step up to it.
        jumps: Where the data jumps.
    """

    changes: Marks
    longest: np.ndarray
    jumps: Marks


class Pace:
    """Joins the schedule's stops, which all samples share, and the demands of each one's data."""

    def __init__(
        self, schedule: Schedule, demands: Demands | None = None, samples: int = 1
    ) -> None:
        """The demands are those of so many samples. With one, it stands for all the lanes."""
        self._schedule = schedule
        self._stops = np.array(schedule.stops)
        self._max_dt = schedule.max_dt or np.inf
        self._samples = samples
        self._changes = self._jumps = self._longest = np.zeros(0)
        # The data's times are known to this, and give way to a stop that is as near.
        self._margin = 1e-10 * schedule.duration + 2 * schedule.resolution(schedule.end)
        if demands is None:
            return
        changes = _keys(*demands.changes)
        order = np.argsort(changes)
        self._changes = changes[order]
        self._longest = np.minimum(demands.longest[order], self._max_dt)
        # Each sample gets a jump before and after the run, so that a search never leaves its own.
        far = 1e3 * schedule.duration
        beyond = _keys(
            np.arange(samples)[:, None], np.array([schedule.start - far, schedule.end + far])
        )
        self._jumps = np.sort(np.append(_keys(*demands.jumps), beyond))

    def leg_from(self, time: PerSample) -> Leg:
        """The leg that starts at each sample's time."""
        following = self._stops[:-1].searchsorted(time + self._schedule.resolution(time), "right")
        stop = self._stops[following]
        if not len(self._changes):
            return Leg(stop, self._max_dt, -np.inf, np.inf)

        samples = np.arange(time.size).reshape(time.shape) % self._samples
        here = _keys(samples, np.minimum(time + self._margin, self._schedule.end))
        change = self._changes.searchsorted(here)
        jump = self._jumps.searchsorted(here)
        next_jump = self._jumps[jump].imag
        own_stop = np.minimum(self._changes[change].imag, next_jump)
        return Leg(
            end=np.where(own_stop < stop - self._margin, own_stop, stop),
            longest=self._longest[change],
            earliest=self._jumps[jump - 1].imag + self._margin,
            latest=next_jump - self._margin,
        )


def _keys(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """NumPy orders complex numbers by their real part first, so these go sample by sample."""
    return samples + 1j * times
