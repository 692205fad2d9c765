"""Takes samples from the start to the end once, and controls their error window by window."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.datasets.hierarchy import control
from hdg_burgers.studies.datasets.hierarchy.level import Window
from hdg_burgers.studies.datasets.hierarchy.pairs import Measured, Pairs
from hdg_burgers.studies.datasets.solving import TOO_LARGE

_MOST_ATTEMPTS = 8
_MOST_FAILURES = 3


class Estimates(NamedTuple):
    """The estimates of a run, with an entry for each sample.

    Attributes:
        errors: The relative estimates. NaN if the solve failed, or if both solutions are zero.
        sizes: The root mean squares of u over all the frames.
        needs_finer_mesh: Whether the highest level was too coarse for the sample.
        reasons: Why some failed, by their place among the samples.
    """

    errors: np.ndarray
    sizes: np.ndarray
    needs_finer_mesh: np.ndarray
    reasons: dict[int, str]


class ControlledRun:
    """A run in which each sample's levels and steps depend on its own measures alone."""

    def __init__(self, pairs: Pairs, goals: np.ndarray, sizes: np.ndarray, accuracy: float) -> None:
        """Start every sample on the first level.

        Args:
            pairs: The samples' solutions.
            goals: The relative error that each sample aims at.
            sizes: Each sample's size over all the frames, or zero if that is not known.
            accuracy: A sample gives up if the highest level has left it no way to meet this.
        """
        self._hierarchy = pairs.hierarchy
        self._pairs = pairs
        self._goals = goals
        self._known_sizes = sizes
        self._accuracy = accuracy
        count = len(goals)
        self._levels = np.full(count, pairs.hierarchy.first)
        self._longest = np.full(count, np.inf)
        self._distances = np.zeros(count)
        self._squares = np.zeros(count)
        self._squared_errors = np.zeros(count)
        self._aliasing = np.zeros(count)
        self._peaks = np.zeros(count)
        self._is_sound = np.ones(count, bool)
        self._needs_finer_mesh = np.zeros(count, bool)
        self._reasons: dict[int, str] = {}

    def run(
        self, windows: Sequence[Window], hand_over: Callable[[np.ndarray, Window], None]
    ) -> Estimates:
        """Solve all the windows. After each, some pairs' frames are ready to be handed over."""
        self._frames = sum(len(window.times) for window in windows)
        for window in windows:
            self._solve(window)
            hand_over(np.flatnonzero(self._is_sound), window)
            greatest = np.maximum(self._peaks, self._known_sizes)
            is_lost = self._squared_errors > self._frames * (self._accuracy * greatest) ** 2
            self._is_sound &= ~(is_lost & self._needs_finer_mesh)
        sizes = np.sqrt(self._squares / self._frames)
        errors = np.hypot(np.sqrt(self._squared_errors / self._frames), self._aliasing)
        errors /= sizes
        errors[list(self._reasons)] = np.nan
        return Estimates(errors, sizes, self._needs_finer_mesh, self._reasons)

    def _solve(self, window: Window) -> None:
        waiting = np.flatnonzero(self._is_sound)
        failures = np.zeros(len(self._levels), int)
        last = np.full(len(self._levels), np.inf)
        first_longest = self._longest.copy()
        for attempts in range(_MOST_ATTEMPTS):
            if not len(waiting):
                return
            measured = self._pairs.attempt(waiting, self._levels, self._longest, window)
            # An error counts against u's size over all the frames, of which this much is known.
            so_far = np.sqrt((self._squares[waiting] + measured.squares) / self._frames)
            sizes = np.maximum.reduce([measured.norm, so_far, self._known_sizes[waiting]])
            history = control.PastAttempts(
                self._distances[waiting],
                last[waiting],
                self._longest[waiting],
                first_longest[waiting],
                attempts,
            )
            allowed = self._goals[waiting] * sizes
            length = window.end - window.start
            decision = control.judge_attempt(measured, allowed, history, length, len(window.times))
            last[waiting] = decision.distance
            levels = self._levels[waiting]
            wanted = np.maximum(levels + decision.refinement, self._hierarchy.lowest)
            reached = np.minimum(wanted, self._hierarchy.available(int(wanted.max())))
            is_in_vain = decision.excess_at_shock > self._hierarchy.greatest_gain(levels)
            reached = np.where(is_in_vain, levels, reached)
            is_stuck = ~decision.is_accepted & (wanted > levels) & (reached == levels)
            is_last = is_stuck | (attempts + 1 == _MOST_ATTEMPTS)
            has_failed = np.isnan(measured.distance + measured.squared_distances)
            failures[waiting] += has_failed
            gives_up = has_failed & (is_last | (failures[waiting] == _MOST_FAILURES))
            is_accepted = (decision.is_accepted | is_last) & ~has_failed

            self._needs_finer_mesh[waiting[is_stuck]] = True
            self._give_up(waiting[gives_up])
            self._keep(waiting[is_accepted], Measured(*(each[is_accepted] for each in measured)))
            self._distances[waiting[is_accepted]] = decision.distance[is_accepted]
            self._levels[waiting] = reached
            self._longest[waiting] = decision.longest
            waiting = waiting[~is_accepted & ~gives_up]

    def _keep(self, pairs: np.ndarray, measured: Measured) -> None:
        self._pairs.keep(pairs, self._levels, measured.coarse_steps)
        self._squares[pairs] += measured.squares
        fraction = control.error_fraction(measured)
        self._squared_errors[pairs] += fraction**2 * measured.squared_distances
        self._aliasing[pairs] += control.aliasing_error(measured)
        self._peaks[pairs] = np.maximum(self._peaks[pairs], measured.norm)
        # A fault that both solutions share does not show in their distance.
        for pair in self._pairs.wrong.keys() & pairs.tolist():
            self._is_sound[pair] = False
            self._reasons[pair] = self._pairs.wrong[pair]

    def _give_up(self, pairs: np.ndarray) -> None:
        self._is_sound[pairs] = False
        for pair in pairs.tolist():
            self._reasons[pair] = self._pairs.reasons.get(pair, TOO_LARGE)
