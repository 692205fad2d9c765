"""Finds out, before a run, how short its steps must be to follow the data.

A step follows a signal if the signal stays close to its chord over that step. The run is halved
again and again, and each piece is tested at its midpoint. The miss there is compared with how much
the signal varies around the piece, so a weak pulse counts as much as a strong one. A piece that
still fails when it is a millionth of the run holds a jump. docs/method.md says more.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.stop_times import Marks, StepLimits
from hdg_burgers.stepping.stops.time_dependent_data import Signal, TimeDependentData

# The run is first cut into 2 to this power of pieces, with a time on the ends and middle of each.
_DEPTH = 10
_PIECES = 2**_DEPTH
# Pieces that fail are halved to the first depth to be followed, and a jump's to the second.
_JUMP_DEPTH = 20
_LAST_DEPTH = 38
# Around a jump, steps are this share of the run: a sixteenth of the shortest feature promised.
_BESIDE_JUMP = 2.0**-14
# With more failing pieces than this, a signal is too fast to be followed.
_MOST_PIECES = 2**15
# After a feature the solution still moves, so steps may grow by only this share of the time since.
# A tolerance sees to that by itself.
_GROWTH = 1 / 8
# A miss below this share of a signal's size is round-off, in single precision too.
_NOISE = 1e-6
# A moving front shows as many small jumps, one at each point that it passes. They are left alone
# if each is below the first share of the variation, and together below the second of the effect.
_SMALL_JUMP = 0.1
_HARMLESS = 0.01


class Findings(NamedTuple):
    """The data's limits, if it makes any, and for each sample whether it is too fast for them."""

    limits: StepLimits | None
    is_too_fast: np.ndarray


class _Pieces(NamedTuple):
    """Pieces of one depth: each one's sample, its number, and the miss that it is allowed."""

    samples: np.ndarray
    numbers: np.ndarray
    allowed: np.ndarray

    def where(self, chosen: np.ndarray) -> "_Pieces":
        return _Pieces(*(column[chosen] for column in self))

    def with_neighbours(self, depth: int) -> "_Pieces":
        """The pieces and those beside them: one can pass by chance, as at an inflection."""
        numbers = (self.numbers[:, None] + np.array([0, -1, 1])).T.ravel().clip(0, 2**depth - 1)
        wider = _Pieces(np.tile(self.samples, 3), numbers, np.tile(self.allowed, 3))
        return wider.where(np.unique((wider.samples << depth) + numbers, return_index=True)[1])

    def halves(self) -> "_Pieces":
        numbers = (2 * self.numbers[:, None] + np.arange(2)).ravel()
        return _Pieces(self.samples.repeat(2), numbers, self.allowed.repeat(2))


class _Needs(NamedTuple):
    """What one signal needs, with times as shares of the run.

    Attributes:
        longest: The longest step on each piece: shape (samples, pieces).
    """

    longest: np.ndarray
    jumps: Marks
    is_too_fast: np.ndarray


def find_step_limits(signals: TimeDependentData, schedule: Schedule, samples: int) -> Findings:
    """Look at the data of the first so many samples. Every rank must call this together."""
    # The share by which a signal may miss its chord, for an error of under 1% in its effect.
    share = 0.015 if schedule.tableau.order > 2 else 0.003
    with np.errstate(all="ignore"):
        needs = [_Bisection(each, schedule, share).needs(samples) for each in signals.sampled]
        # A sine misses its chord by that share of its range if it turns through this angle.
        by_frequency = 4 * np.sqrt(share) / signals.frequencies(samples)
    is_too_fast = np.zeros(samples, bool)
    for each in needs:
        is_too_fast |= each.is_too_fast
    return Findings(_step_limits(needs, by_frequency, schedule), is_too_fast)


def _step_limits(
    needs: Sequence[_Needs], everywhere: np.ndarray, schedule: Schedule
) -> StepLimits | None:
    """Join the signals' needs, and a limit for each sample's whole run."""
    longest = np.full((len(everywhere), 1), np.inf)
    for each in needs:
        longest = np.minimum(longest, each.longest)
    growth = 1.0 if schedule.tolerance else _GROWTH
    longest = np.fmin(schedule.duration * _graded(longest, growth), everywhere[:, None])
    longest[longest >= schedule.duration] = np.inf
    if np.isinf(longest).all():
        return None

    is_last = np.ones(longest.shape, bool)
    is_last[:, :-1] = longest[:, 1:] != longest[:, :-1]
    samples, pieces = np.nonzero(is_last)
    ends = np.linspace(schedule.start, schedule.end, longest.shape[1] + 1)[1:]
    jumping = np.concatenate([np.zeros(0, int), *(each.jumps.samples for each in needs)])
    shares = np.concatenate([np.zeros(0), *(each.jumps.times for each in needs)])
    jumps = Marks(jumping, schedule.start + schedule.duration * shares)
    return StepLimits(Marks(samples, ends[pieces]), longest[is_last], jumps)


def _graded(longest: np.ndarray, growth: float) -> np.ndarray:
    """Steps that change only gradually. Each is a power of two, so few differ."""
    places = np.arange(longest.shape[1]) / longest.shape[1]
    after = np.minimum.accumulate(longest - growth * places, axis=1) + growth * places
    # A long step that ended on a feature's foot would give the foot the weight of all that step.
    before = np.minimum.accumulate((after + places)[:, ::-1], axis=1)[:, ::-1] - places
    return 2 ** np.floor(np.log2(before) + 1e-6)


class _Bisection:
    """Tests the pieces of one signal. Samples for which it is the same are looked at once."""

    def __init__(self, signal: Signal, schedule: Schedule, share: float) -> None:
        self._signal = signal
        self._schedule = schedule
        self._share = share

    def needs(self, samples: int) -> _Needs:
        self._distinct, which = self._signal.distinct(samples)
        count = len(self._distinct)
        misses, allowed = self._coarse_tests()
        longest = np.full((count, _PIECES), np.inf)
        for depth in range(_DEPTH + 1):
            fails = misses[depth] > allowed[depth]
            if fails.any():
                longest[fails.repeat(_PIECES >> depth, axis=1)] = 0.5 ** (depth + 1)

        owners, numbers = np.nonzero(fails)
        pieces = _Pieces(owners, numbers, allowed[_DEPTH][fails])
        pieces, is_too_fast = self._refine(pieces, longest)
        longest[pieces.samples, pieces.numbers >> (_JUMP_DEPTH - _DEPTH)] = _BESIDE_JUMP
        times = self._locate(pieces)
        sample, jump = np.nonzero(which[:, None] == pieces.samples)
        return _Needs(longest[which], Marks(sample, times[jump]), is_too_fast[which])

    def _coarse_tests(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For each depth, every piece's miss and what it is allowed: shape (samples, pieces)."""
        times = self._times(np.linspace(0, 1, 2 * _PIECES + 1))
        if self._signal.is_uniform:
            return self._tests_at_a_point(times)
        by_sample = [self._tests_in_space(sample, times) for sample in self._distinct]
        misses, allowed = map(np.array, zip(*by_sample, strict=True))
        firsts = 2 ** np.arange(1, _DEPTH + 1) - 1
        return np.split(misses, firsts, axis=1), np.split(allowed, firsts, axis=1)

    def _tests_at_a_point(self, times: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        ((values,),) = self._signal.values(self._distinct[:, None], times)
        values[np.isinf(values)] = np.nan
        noise = _NOISE * np.fmax.reduce(np.abs(values), axis=1)[:, None]
        allowed = [np.maximum(self._share * scale, noise) for scale in _ranges_nearby(values)]
        return _misses_by_depth(values), allowed

    def _tests_in_space(self, sample: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tests of one sample, with all the depths in a row.

        A front that moves jumps at every point that it passes. Only in an integral over space, and
        against the whole run's variation, is it as smooth as its effect.
        """
        misses, distances, initial_size = self._integrals(sample, times)
        variation = distances.max()
        counts = 2 ** np.arange(_DEPTH + 1)
        mean_misses = np.add.reduceat(misses, counts - 1) / counts
        shares = np.where(mean_misses < _HARMLESS * distances.mean(), _SMALL_JUMP, self._share)
        noise = _NOISE * (variation + initial_size)
        return misses, np.maximum(shares * variation, noise).repeat(counts)

    def _integrals(self, sample: int, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """In L¹: the misses, each time's distance from the start, and the size at the start."""
        misses = np.zeros(2 * _PIECES - 1)
        distances = np.zeros(len(times))
        initial_size = np.zeros(1)
        for values in self._signal.values(np.array(sample), times):
            # What is not finite is for the solver to report.
            values[~np.isfinite(values)] = 0.0
            misses += np.concatenate([each.sum(0) for each in _misses_by_depth(values)])
            distances += np.abs(values - values[:, :1]).sum(0)
            initial_size += np.abs(values[:, 0]).sum()
        total = self._signal.over_all_ranks
        return total(misses), total(distances), total(initial_size).item()

    def _refine(self, pieces: _Pieces, longest: np.ndarray) -> tuple[_Pieces, np.ndarray]:
        """Halve failing pieces, and shorten the steps on them. Return those that hold jumps."""
        is_too_fast = np.zeros(len(longest), bool)
        for depth in range(_DEPTH + 1, _JUMP_DEPTH + 1):
            if not len(pieces.numbers):
                break
            pieces = pieces.with_neighbours(depth - 1).halves()
            pieces = pieces.where(self._misses(pieces, depth) > pieces.allowed)
            is_too_fast |= np.bincount(pieces.samples, minlength=len(longest)) > _MOST_PIECES
            pieces = pieces.where(~is_too_fast[pieces.samples])
            longest[pieces.samples, pieces.numbers >> (depth - _DEPTH)] = 0.5 ** (depth + 1)
        return pieces, is_too_fast

    def _locate(self, pieces: _Pieces) -> np.ndarray:
        """Where in each piece the jump is, as a share of the run."""
        for depth in range(_JUMP_DEPTH + 1, _LAST_DEPTH + 1):
            if not len(pieces.numbers):
                break
            halves = pieces.halves()
            worse = self._misses(halves, depth).reshape(-1, 2).argmax(1)
            pieces = halves.where(2 * np.arange(len(worse)) + worse)
        return (pieces.numbers + 0.5) * 0.5**_LAST_DEPTH

    def _misses(self, pieces: _Pieces, depth: int) -> np.ndarray:
        shares = (pieces.numbers[:, None] + np.array([0, 0.5, 1])) * 0.5**depth
        samples = self._distinct[pieces.samples][:, None]
        total = np.zeros(len(shares))
        for values in self._signal.values(samples, self._times(shares)):
            total += _miss(*np.moveaxis(values, -1, 0)).sum(0)
        return self._signal.over_all_ranks(total)

    def _times(self, shares: np.ndarray) -> np.ndarray:
        times = self._schedule.start + self._schedule.duration * shares
        return np.minimum(times, self._schedule.end)


def _miss(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.abs(middle - 0.5 * (left + right))


def _misses_by_depth(values: np.ndarray) -> list[np.ndarray]:
    """From values with time along their last axis."""
    misses = []
    for depth in range(_DEPTH + 1):
        width = 2 * _PIECES >> depth
        ends = values[..., ::width]
        misses.append(_miss(ends[..., :-1], values[..., width // 2 :: width], ends[..., 1:]))
    return misses


def _ranges_nearby(values: np.ndarray) -> list[np.ndarray]:
    """For each depth, how much a signal varies over the 24 pieces around each one."""
    highest = np.fmax(values[:, :-1], values[:, 1:])
    lowest = np.fmin(values[:, :-1], values[:, 1:])
    by_depth = {}
    for depth in range(_DEPTH, -1, -1):
        highest = np.fmax(highest[:, ::2], highest[:, 1::2])
        lowest = np.fmin(lowest[:, ::2], lowest[:, 1::2])
        if depth <= _DEPTH - 3:
            by_depth[depth] = _with_neighbours(highest) + _with_neighbours(-lowest)
    coarser = [max(depth - 3, 0) for depth in range(_DEPTH + 1)]
    return [
        by_depth[each].repeat(2 ** (depth - each), axis=1) for depth, each in enumerate(coarser)
    ]


def _with_neighbours(values: np.ndarray) -> np.ndarray:
    """The greatest of each entry and those beside it."""
    greatest = values.copy()
    greatest[:, 1:] = np.fmax(greatest[:, 1:], values[:, :-1])
    greatest[:, :-1] = np.fmax(greatest[:, :-1], values[:, 1:])
    return greatest
