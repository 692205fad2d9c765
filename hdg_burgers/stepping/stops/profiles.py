"""A signal's values at evenly spaced times of a run, reduced to what its steps depend on."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops import scales
from hdg_burgers.stepping.stops.time_dependent_data import Signal

# The run is cut into 2 to this power of pieces, with a time on the ends and the middle of each.
DEPTH = 10
PIECES = 2**DEPTH
FRACTIONS = np.linspace(0, 1, 2 * PIECES + 1)


class Profile(NamedTuple):
    """A signal over the run. Each array has a row for each sample. In space, sizes are L¹ norms.

    Attributes:
        values: The signal at each time. In space, its distance from its state at the start.
        scale, round_off: The signal's scale and its noise, on each interval between two times.
        distances: In space, each time's distance from the state that the scale is measured from.
        deviations: For each depth d that was asked for, the deviation from the chord over 2⁻ᵈ of
            the run, at the middles and the inner ends of the 2ᵈ pieces, in turn.
    """

    values: np.ndarray
    scale: np.ndarray
    round_off: np.ndarray
    distances: np.ndarray | None
    deviations: list[np.ndarray]


def profile_of(signal: Signal, samples: np.ndarray, schedule: Schedule, depths: range) -> Profile:
    """The profile of some samples. Every rank must call this together."""
    times = times_at(FRACTIONS, schedule)
    if signal.is_uniform:
        ((values,),) = signal.values(samples[:, None], times)
        values[np.isinf(values)] = np.nan
        scale, round_off = scales.scale_and_round_off(values, FRACTIONS)
        return Profile(values, scale, round_off, None, _deviations(values, depths))

    by_sample = [_integrals(signal, sample, times, depths) for sample in samples]
    from_start, from_end, sizes, *deviations = map(np.array, zip(*by_sample, strict=True))
    first = _greatest_between_returns(from_start)
    last = _greatest_between_returns(from_end)
    # After a lasting change, a small pulse stands out only against the state at the end.
    is_after_change = last < 0.1 * first
    scale = np.where(is_after_change, last, first)
    distances = np.where(is_after_change, from_end[:, 1:], from_start[:, 1:])
    size = scale + np.where(is_after_change, sizes[:, 1:], sizes[:, :1])
    round_off = np.maximum(scales.ROUND_OFF * size, scales.NEGLIGIBLE * size.max(1, keepdims=True))
    return Profile(from_start, scale, round_off, distances, deviations)


def times_at(fractions: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The times at some fractions of the run."""
    return np.clip(schedule.start + schedule.duration * fractions, schedule.start, schedule.end)


def deviation(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """How far values lie from the chords between those at equal distances on either side."""
    result = left + right
    result *= 0.5
    result -= middle
    return np.abs(result, out=result)


def _greatest_between_returns(distances: np.ndarray) -> np.ndarray:
    """For each interval, the greatest distance between two returns to nearly zero.

    A front jumps at each point that it passes, so the distances ripple. A ripple is no return.
    """
    by_interval = np.maximum(distances[:, :-1], distances[:, 1:])
    is_first = scales.turning_points(distances)
    peaks = scales.over_stretches(np.maximum, by_interval, is_first)
    is_first[:, 1:] &= distances[:, 1:-1] < np.minimum(peaks[:, :-1], peaks[:, 1:]) / 4
    return scales.over_stretches(np.maximum, by_interval, is_first)


def _deviations(values: np.ndarray, depths: range) -> list[np.ndarray]:
    by_depth = (values[:, :: PIECES >> depth] for depth in depths)
    return [deviation(each[:, :-2], each[:, 1:-1], each[:, 2:]) for each in by_depth]


def _integrals(signal: Signal, sample: int, times: np.ndarray, depths: range) -> list[np.ndarray]:
    """In L¹: the distances from the start and from the end, the sizes there, and the deviations."""

    def measured(values: np.ndarray) -> list[np.ndarray]:
        # What is not finite is for the solver to report.
        values[~np.isfinite(values)] = 0.0
        signed = values - values[:, :1], values - values[:, -1:], values[:, [0, -1]]
        parts = [*(np.abs(each, out=each) for each in signed), *_deviations(values, depths)]
        return [each.sum(0) for each in parts]

    sums = measured(np.zeros((0, len(times))))
    for values in signal.values(np.array(sample), times):
        for total, part in zip(sums, measured(values), strict=True):
            total += part
    return [signal.over_all_ranks(each) for each in sums]
