"""Takes a block of samples from the start to the end, once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.datasets.ladder import control
from hdg_burgers.studies.datasets.ladder.ladder import Ladder
from hdg_burgers.studies.datasets.ladder.pairs import Measured, Pairs
from hdg_burgers.studies.datasets.ladder.rung import Window
from hdg_burgers.studies.datasets.solving import TOO_LARGE

_MOST_ATTEMPTS = 8
_MOST_FAILURES = 3


class Result(NamedTuple):
    """For each sample of a block.

    Attributes:
        errors: The relative estimates. NaN if the solve failed.
        sizes: The root mean squares of u over all the frames.
        has_topped: Whether the highest rung was too coarse for it.
        reasons: Why some failed, by their place in the block.
    """

    errors: np.ndarray
    sizes: np.ndarray
    has_topped: np.ndarray
    reasons: dict[int, str]


class Climb:
    """Each sample's rungs and steps depend on its own measures alone."""

    def __init__(
        self, ladder: Ladder, pairs: Pairs, goals: np.ndarray, sizes: np.ndarray, accuracy: float
    ) -> None:
        """Lay out the climb.

        Args:
            ladder, pairs: The rungs, and those who climb them.
            goals: The relative error that each sample aims at.
            sizes: What is known of its size over all the frames, or zero.
            accuracy: A sample gives up if the highest rung has left it no way to meet this.
        """
        self._ladder = ladder
        self._pairs = pairs
        self._goals = goals
        self._known_sizes = sizes
        self._accuracy = accuracy
        count = len(goals)
        self._rungs = np.full(count, ladder.first)
        self._longest = np.full(count, np.inf)
        self._distances = np.zeros(count)
        self._squares = np.zeros(count)
        self._squared_errors = np.zeros(count)
        self._aliasing = np.zeros(count)
        self._peaks = np.zeros(count)
        self._is_sound = np.ones(count, bool)
        self._has_topped = np.zeros(count, bool)
        self._reasons: dict[int, str] = {}

    def run(
        self, windows: Sequence[Window], hand_over: Callable[[np.ndarray, Window], None]
    ) -> Result:
        """Solve all the windows. After each, some pairs' frames are ready to be handed over."""
        self._frames = sum(len(window.times) for window in windows)
        for window in windows:
            self._solve(window)
            hand_over(np.flatnonzero(self._is_sound), window)
            greatest = np.maximum(self._peaks, self._known_sizes)
            is_lost = self._squared_errors > self._frames * (self._accuracy * greatest) ** 2
            self._is_sound &= ~(is_lost & self._has_topped)
        sizes = np.sqrt(self._squares / self._frames)
        errors = np.hypot(np.sqrt(self._squared_errors / self._frames), self._aliasing)
        errors = np.where(errors == 0, 0.0, errors / sizes)
        errors[list(self._reasons)] = np.nan
        return Result(errors, sizes, self._has_topped, self._reasons)

    def _solve(self, window: Window) -> None:
        waiting = np.flatnonzero(self._is_sound)
        failures = np.zeros(len(self._rungs), int)
        last = np.full(len(self._rungs), np.inf)
        first_longest = self._longest.copy()
        for attempts in range(_MOST_ATTEMPTS):
            if not len(waiting):
                return
            measured = self._pairs.attempt(waiting, self._rungs, self._longest, window)
            # An error counts against u's size over all the frames, of which this much is known.
            so_far = np.sqrt((self._squares[waiting] + measured.squares) / self._frames)
            sizes = np.maximum.reduce([measured.norm, so_far, self._known_sizes[waiting]])
            history = control.History(
                self._distances[waiting],
                last[waiting],
                self._longest[waiting],
                first_longest[waiting],
                attempts,
            )
            allowed = self._goals[waiting] * sizes
            length = window.end - window.start
            decision = control.decided(measured, allowed, history, length, len(window.times))
            last[waiting] = decision.distance
            rungs = self._rungs[waiting]
            wanted = np.maximum(rungs + decision.climb, self._ladder.lowest)
            reached = np.minimum(wanted, self._ladder.reach(int(wanted.max())))
            is_in_vain = decision.coarse_miss > self._ladder.greatest_gain(rungs)
            reached = np.where(is_in_vain, rungs, reached)
            is_stuck = ~decision.stands & (wanted > rungs) & (reached == rungs)
            is_last = is_stuck | (attempts + 1 == _MOST_ATTEMPTS)
            has_failed = np.isnan(measured.distance + measured.squared_distances)
            failures[waiting] += has_failed
            gives_up = has_failed & (is_last | (failures[waiting] == _MOST_FAILURES))
            stands = (decision.stands | is_last) & ~has_failed

            self._has_topped[waiting[is_stuck]] = True
            self._give_up(waiting[gives_up])
            self._keep(waiting[stands], Measured(*(each[stands] for each in measured)))
            self._distances[waiting[stands]] = decision.distance[stands]
            self._rungs[waiting] = reached
            self._longest[waiting] = decision.longest
            waiting = waiting[~stands & ~gives_up]

    def _keep(self, pairs: np.ndarray, measured: Measured) -> None:
        self._pairs.keep(pairs, self._rungs, measured.twin_steps)
        self._squares[pairs] += measured.squares
        self._squared_errors[pairs] += (
            control.error_share(measured) ** 2 * measured.squared_distances
        )
        self._aliasing[pairs] += control.aliasing_error(measured)
        self._peaks[pairs] = np.maximum(self._peaks[pairs], measured.norm)

    def _give_up(self, pairs: np.ndarray) -> None:
        self._is_sound[pairs] = False
        for pair in pairs.tolist():
            self._reasons[pair] = self._pairs.reasons.get(pair, TOO_LARGE)
