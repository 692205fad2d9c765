"""Finds the steps that follow one signal, and the times of its jumps and kinks.

A step follows a signal if the signal stays close to its chord over that step, compared with the
signal's scale there. The run is halved again and again, and each piece is tested. A piece that
still fails when it is a millionth of the run holds a jump. docs/method.md says more.
"""

from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops import scales
from hdg_burgers.stepping.stops.profiles import (
    DEPTH,
    FRACTIONS,
    PIECES,
    Profile,
    deviation,
    profile_of,
    times_at,
)
from hdg_burgers.stepping.stops.stop_times import SampleTimes
from hdg_burgers.stepping.stops.time_dependent_data import Signal

# Pieces that fail are halved to the first depth to be followed, and a jump's to the second.
_JUMP_DEPTH = 20
_LAST_DEPTH = 38
# Around a jump, steps are this fraction of the run: a sixteenth of the shortest feature promised.
_BESIDE_JUMP = 2.0**-14
# With more failing pieces than this, a signal is too fast to be followed.
_MOST_PIECES = 2**15
# No kink deviates by this fraction of the range over the 24 pieces around it, but a jump does.
_ABRUPT = 0.1
# A moving front shows as many small jumps, one at each point that it passes. They are left alone
# if each is below the first fraction of the scale, and together below the second of the effect.
_SMALL_JUMP = 0.1
_HARMLESS = 0.01
# A jump or a kink is isolated if its deviation is so many times those within so many intervals.
_PROMINENCE = 4
_ISOLATION = 8
# Steps end on a kink if the slope changes by this fraction there.
_LEAST_TURN = 0.1


class SignalLimits(NamedTuple):
    """The limits that one signal sets, with times and steps as fractions of the run.

    Attributes:
        longest: The longest step on each piece: shape (samples, pieces).
    """

    longest: np.ndarray
    jumps: SampleTimes
    kinks: SampleTimes
    is_too_fast: np.ndarray


class _DyadicPieces(NamedTuple):
    """Pieces of one depth: each one's sample, its number, and the deviation that it is allowed."""

    samples: np.ndarray
    numbers: np.ndarray
    allowed: np.ndarray

    def where(self, chosen: np.ndarray) -> "_DyadicPieces":
        return _DyadicPieces(*(column[chosen] for column in self))

    def with_neighbours(self, depth: int) -> "_DyadicPieces":
        """The pieces and those beside them: one can pass by chance, as at an inflection."""
        numbers = (self.numbers[:, None] + np.array([0, -1, 1])).T.ravel().clip(0, 2**depth - 1)
        wider = _DyadicPieces(np.tile(self.samples, 3), numbers, np.tile(self.allowed, 3))
        return wider.where(np.unique((wider.samples << depth) + numbers, return_index=True)[1])

    def halves(self) -> "_DyadicPieces":
        numbers = (2 * self.numbers[:, None] + np.arange(2)).ravel()
        return _DyadicPieces(self.samples.repeat(2), numbers, self.allowed.repeat(2))


class Bisection:
    """Tests the pieces of one signal. Samples for which it is the same are examined once."""

    def __init__(self, signal: Signal, schedule: Schedule, samples: int) -> None:
        self._signal = signal
        self._schedule = schedule
        self._tolerance = scales.chord_tolerance(schedule)
        self._distinct, self._which = signal.distinct(samples)

    def limits(self) -> SignalLimits:
        """The signal's limits. Every rank must call this together."""
        profile = profile_of(self._signal, self._distinct, self._schedule, range(DEPTH + 1))
        allowed = self._allowed(profile)
        longest = np.full((len(self._distinct), PIECES), np.inf)
        for depth, deviations in enumerate(profile.deviations):
            # Steps need not end where pieces do, so a piece answers for its ends too.
            fails = scales.with_neighbours(deviations)[:, ::2] > allowed[depth]
            if fails.any():
                longest[fails.repeat(PIECES >> depth, axis=1)] = 0.5 ** (depth + 1)
        if self._signal.reads_table:
            # Each row is a kink, and the table's own stops see to what is shorter than a piece.
            none = SampleTimes.joined([])
            return SignalLimits(longest[self._which], none, none, np.zeros(len(self._which), bool))

        owners, places = self._isolated(profile)
        narrow = profile.deviations[DEPTH][owners, places - 1]
        is_kink, is_sharp = self._classify(profile, owners, places)
        if self._signal.is_uniform:
            # A jump that is small beside the smooth part of the signal still needs its stop.
            small = owners[~is_kink], places[~is_kink] // 2
            fails[small] = True
            allowed[DEPTH][small] = np.minimum(allowed[DEPTH][small], narrow[~is_kink] / 2)
        chosen = is_kink & is_sharp
        kinks = self._locate_kinks(owners[chosen], FRACTIONS[places[chosen]])

        failing, numbers = np.nonzero(fails)
        pieces = _DyadicPieces(failing, numbers, allowed[DEPTH][fails])
        pieces, is_too_fast = self._refine(pieces, longest)
        longest[pieces.samples, pieces.numbers >> (_JUMP_DEPTH - DEPTH)] = _BESIDE_JUMP
        return SignalLimits(
            longest[self._which],
            self._for_all_samples(pieces.samples, self._locate_jumps(pieces)),
            self._for_all_samples(owners[chosen], kinks),
            is_too_fast[self._which],
        )

    def _allowed(self, profile: Profile) -> list[np.ndarray]:
        """For each depth, the deviation that each piece is allowed: shape (samples, pieces)."""
        by_depth = zip(
            _greatest_by_depth(profile.scale), _greatest_by_depth(profile.round_off), strict=True
        )
        ranges = _ranges_nearby(profile.values) if profile.distances is None else []
        allowed = []
        for depth, (scale, round_off) in enumerate(by_depth):
            if profile.distances is None:
                bound = np.fmin(self._tolerance * scale, _ABRUPT * ranges[depth])
            else:
                deviations = profile.deviations[depth][:, ::2]
                is_harmless = _is_harmless(deviations, scale, profile.distances)
                bound = np.where(is_harmless, _SMALL_JUMP, self._tolerance) * scale
            allowed.append(np.maximum(bound, round_off))
        return allowed

    def _isolated(self, profile: Profile) -> tuple[np.ndarray, np.ndarray]:
        """The samples and the numbers of the times whose deviations stand out from those around."""
        deviations = np.pad(profile.deviations[DEPTH], ((0, 0), (_ISOLATION + 1, _ISOLATION)))
        own = deviations[:, _ISOLATION:-_ISOLATION]

        def shifted(by: int) -> np.ndarray:
            return deviations[:, _ISOLATION + by :][:, : own.shape[1]]

        # Far from t = 0 the times are rounded, which bends a straight line.
        schedule = self._schedule
        rounding = schedule.resolution(schedule.end) / schedule.duration
        noise = profile.round_off + 2 * PIECES * rounding * np.abs(np.diff(profile.values))
        is_peak = (own > noise) & (own > shifted(-1)) & (own >= shifted(1))
        is_peak &= own > _PROMINENCE * np.maximum(shifted(-2), shifted(2))
        owners, places = np.nonzero(is_peak)
        further = np.arange(3, _ISOLATION + 1)
        around = deviations[owners[:, None], places[:, None] + _ISOLATION + [*-further, *further]]
        is_isolated = own[owners, places] > _PROMINENCE * around.max(1)
        return owners[is_isolated], places[is_isolated]

    def _classify(
        self, profile: Profile, owners: np.ndarray, places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whether each isolated deviation is a kink, and whether the slope turns much there.

        A kink's deviation grows with the length of the chord, and a jump's does not.
        """
        middles = FRACTIONS[places]
        half = np.minimum(FRACTIONS[_ISOLATION], np.minimum(middles, 1 - middles))
        wide, change = self._measure(owners, middles, half)
        narrow = profile.deviations[DEPTH][owners, places - 1]
        is_kink = wide > 1.01 * np.sqrt(half / FRACTIONS[1]) * narrow
        least_turn = _LEAST_TURN * change / (2 * half)
        if not self._signal.is_uniform:
            # A kink that moves shows at each point that it passes, and is small beside the whole.
            least_turn = np.maximum(least_turn, profile.scale[owners, places] / 2)
        return is_kink, 2 * wide / half > least_turn

    def _refine(
        self, pieces: _DyadicPieces, longest: np.ndarray
    ) -> tuple[_DyadicPieces, np.ndarray]:
        """Halve failing pieces, and shorten the steps on them. Return those that hold jumps."""
        is_too_fast = np.zeros(len(longest), bool)
        for depth in range(DEPTH + 1, _JUMP_DEPTH + 1):
            if not len(pieces.numbers):
                break
            pieces = pieces.with_neighbours(depth - 1).halves()
            pieces = pieces.where(self._deviations(pieces, depth) > pieces.allowed)
            is_too_fast |= np.bincount(pieces.samples, minlength=len(longest)) > _MOST_PIECES
            pieces = pieces.where(~is_too_fast[pieces.samples])
            own = pieces.samples, pieces.numbers >> (depth - DEPTH)
            longest[own] = 0.5 ** (depth + 1)
        return pieces, is_too_fast

    def _locate_jumps(self, pieces: _DyadicPieces) -> np.ndarray:
        """Where in each piece the jump is, as a fraction of the run."""
        for depth in range(_JUMP_DEPTH + 1, _LAST_DEPTH + 1):
            if not len(pieces.numbers):
                break
            halves = pieces.halves()
            worse = self._deviations(halves, depth).reshape(-1, 2).argmax(1)
            pieces = halves.where(2 * np.arange(len(worse)) + worse)
        return (pieces.numbers + 0.5) * 0.5**_LAST_DEPTH

    def _locate_kinks(self, owners: np.ndarray, middles: np.ndarray) -> np.ndarray:
        """The kinks near some fractions of the run. Of three chords, the nearest deviates most."""
        for depth in range(DEPTH + 2, _LAST_DEPTH + 1):
            if not len(owners):
                break
            half = 0.5**depth
            candidates = middles[:, None] + np.array([0, -half, half])
            deviations, _ = self._measure(owners.repeat(3), candidates.ravel(), half)
            middles = candidates[np.arange(len(owners)), deviations.reshape(-1, 3).argmax(1)]
        return middles

    def _deviations(self, pieces: _DyadicPieces, depth: int) -> np.ndarray:
        middles = (pieces.numbers + 0.5) * 0.5**depth
        return self._measure(pieces.samples, middles, 0.5 ** (depth + 1))[0]

    def _measure(
        self, owners: np.ndarray, middles: np.ndarray, half: np.ndarray | float
    ) -> np.ndarray:
        """Two rows: the deviations from chords around some fractions, and the change along them."""
        total = np.zeros((2, len(owners)))
        if not len(owners):
            return total
        times = times_at(np.array([middles - half, middles, middles + half]), self._schedule)
        for values in self._signal.values(self._distinct[owners], times):
            total[0] += deviation(*values.swapaxes(0, 1)).sum(0)
            total[1] += np.abs(np.diff(values, axis=1)).sum((0, 1))
        return self._signal.over_all_ranks(total)

    def _for_all_samples(self, owners: np.ndarray, times: np.ndarray) -> SampleTimes:
        samples, numbers = np.nonzero(self._which[:, None] == owners)
        return SampleTimes(samples, times[numbers])


def _greatest_by_depth(by_interval: np.ndarray) -> list[np.ndarray]:
    """For each depth, the greatest of the intervals' numbers on each piece."""
    by_depth = [by_interval]
    for _ in range(DEPTH + 1):
        by_depth.append(np.fmax(by_depth[-1][:, ::2], by_depth[-1][:, 1::2]))
    return by_depth[:0:-1]


def _ranges_nearby(values: np.ndarray) -> list[np.ndarray]:
    """For each depth, how much a signal varies over the 24 pieces around each one."""
    highest = _greatest_by_depth(np.fmax(values[:, :-1], values[:, 1:]))
    lowest = _greatest_by_depth(-np.fmin(values[:, :-1], values[:, 1:]))
    ranges = []
    for depth in range(DEPTH + 1):
        coarser = max(depth - 3, 0)
        wide = scales.with_neighbours(highest[coarser]) + scales.with_neighbours(lowest[coarser])
        ranges.append(wide.repeat(2 ** (depth - coarser), axis=1))
    return ranges


def _is_harmless(deviations: np.ndarray, scale: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """For each piece, whether the deviations are small in sum, on the pieces of about its scale."""
    decades = np.nan_to_num(np.log10(scale.max(1, keepdims=True) / scale)).clip(0, 9).astype(int)
    groups = decades + 10 * np.arange(len(scale))[:, None]
    effects = distances.reshape(*scale.shape, -1).mean(2)
    excess = np.bincount(groups.ravel(), (deviations - _HARMLESS * effects).ravel())
    return excess[groups] < 0
