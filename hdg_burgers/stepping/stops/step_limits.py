"""Joins the limits that the signals, the sines and the tables set on steps that adapt."""

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.bisection import Bisection
from hdg_burgers.stepping.stops.profiles import PIECES
from hdg_burgers.stepping.stops.scales import chord_tolerance
from hdg_burgers.stepping.stops.stop_times import SampleTimes, StepLimits
from hdg_burgers.stepping.stops.time_dependent_data import TimeDependentData

# After a feature the solution still moves, so steps may grow by only this fraction of the time
# since. A tolerance sees to that by itself.
_GROWTH = 1 / 8


def find_step_limits(
    data: TimeDependentData, by_tables: np.ndarray, schedule: Schedule, samples: int
) -> tuple[StepLimits | None, np.ndarray]:
    """The limits, if there are any, and for each sample whether its data is too fast for them.

    Every rank must call this together.

    Args:
        data: The signals and the sines.
        by_tables: The longest step that the tables allow on each piece, as a fraction of the run.
        schedule: The time settings.
        samples: How many samples to examine, from the first on.
    """
    if not data and np.isinf(by_tables).all():
        return None, np.zeros(samples, bool)
    with np.errstate(all="ignore"):
        by_signal = [Bisection(each, schedule, samples).limits() for each in data.signals]
        # A sine leaves its chord by that fraction of its range if it turns through this angle.
        by_sines = 4 * np.sqrt(chord_tolerance(schedule)) / data.frequencies(samples)
    longest = by_tables[None]
    is_too_fast = np.zeros(samples, bool)
    for each in by_signal:
        longest = np.minimum(longest, each.longest)
        is_too_fast |= each.is_too_fast
    if np.isinf(longest).all():
        longest = longest[:, :1]
    growth = 1.0 if schedule.tolerance else _GROWTH
    longest = np.fmin(schedule.duration * _graded(longest, growth), by_sines[:, None])
    longest[longest >= schedule.duration] = np.inf
    longest = np.maximum(longest, 20 * schedule.resolution(schedule.end))
    jumps = SampleTimes.joined([each.jumps for each in by_signal])
    kinks = SampleTimes.joined([each.kinks for each in by_signal])
    if np.isinf(longest).all() and not len(kinks.times):
        return None, is_too_fast
    return _step_limits(longest, jumps, kinks, schedule), is_too_fast


def _step_limits(
    longest: np.ndarray, jumps: SampleTimes, kinks: SampleTimes, schedule: Schedule
) -> StepLimits:
    """`longest` has a column for each piece. The jumps and the kinks are fractions of the run."""
    is_last = np.ones(longest.shape, bool)
    is_last[:, :-1] = longest[:, 1:] != longest[:, :-1]
    samples, pieces = np.nonzero(is_last)
    ends = np.linspace(schedule.start, schedule.end, longest.shape[1] + 1)[1:]
    pieces_of_kinks = (longest.shape[1] * kinks.times).astype(int).clip(0, len(ends) - 1)
    jumps, kinks = (
        SampleTimes(each.samples, schedule.start + schedule.duration * each.times)
        for each in (jumps, kinks)
    )
    return StepLimits(
        ends=SampleTimes.joined([SampleTimes(samples, ends[pieces]), kinks]),
        longest=np.append(longest[is_last], longest[kinks.samples, pieces_of_kinks]),
        jumps=jumps,
    )


def _graded(longest: np.ndarray, growth: float) -> np.ndarray:
    """Steps that change only gradually. Each is a power of two, so few differ."""
    places = np.arange(longest.shape[1]) / PIECES
    after = np.minimum.accumulate(longest - growth * places, axis=1) + growth * places
    # A long step that ended on a feature's foot would give the foot the weight of all that step.
    before = np.minimum.accumulate((after + places)[:, ::-1], axis=1)[:, ::-1] - places
    return 2 ** np.floor(np.log2(before) + 1e-6)
