"""Decides from a window's measures whether it is accepted, and how fine the next attempt is."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.datasets.hierarchy.pairs import Measured

# A level up divides the error in space by at least the first, and a level down multiplies it by at
# most the second.
_GAIN = 6.0
_LOSS = 11.0
# The distance that the coarse solution's error in space makes, for a roughness of one.
_PER_ROUGHNESS = 0.7
# A sample's error is at most the first fraction of its pair's distance if that comes from the
# steps, and the second if it comes from space. Where the error falls slowly, it is up to the third.
_FRACTION_IN_TIME = 0.5
_FRACTION_IN_SPACE = 0.3
_GREATEST_FRACTION = 2.0
# At a relative distance above this, nothing is resolved well enough to follow an order.
_UNRESOLVED = 2e-3
_FRACTION_IF_UNRESOLVED = 0.8
# A window is solved again if it exceeds its goal by this factor, and has added to the distance.
_TOLERATED = 2.0
_ADDED = 1.3
# An attempt has not helped if this fraction of the last one's distance is left.
_NOT_HELPED = 0.75
# An error in space of this fraction of the goal cannot be what a window lacks.
_NEGLIGIBLE = 0.3
# Roughness that grows by this factor shows a coming front, which would magnify today's errors.
_STEEPENING = 2.0
# The fraction of a projection's mean roughness by which its mean may be wrong.
_ALIASED = 0.3


class PastAttempts(NamedTuple):
    """The history of each pair, before its present attempt at a window.

    Attributes:
        inherited: The distance at the window's start, which no attempt can take back.
        last: The distance of the last attempt at this window. Infinite if there was none.
        longest, first_longest: The longest coarse step in this attempt, and in the first.
        attempts: The number of attempts before this one.
    """

    inherited: np.ndarray
    last: np.ndarray
    longest: np.ndarray
    first_longest: np.ndarray
    attempts: int


class Decision(NamedTuple):
    """The decision about an attempt, with an entry for each pair.

    Attributes:
        is_accepted: Whether the window needs no other attempt.
        refinement, longest: The levels to go up for the next attempt, and its longest coarse step.
        distance: The distance that was judged.
        excess_at_shock: The distance over its goal if it is as large as at a shock, or else zero.
    """

    is_accepted: np.ndarray
    refinement: np.ndarray
    longest: np.ndarray
    distance: np.ndarray
    excess_at_shock: np.ndarray


def error_fraction(measured: Measured) -> np.ndarray:
    """The fine solution's error over its distance from the coarse one.

    If a level shrinks the error by a factor r, it is r/(1 - r). Roughness shows r, where the error
    is one in space.
    """
    shrinking = np.minimum(measured.roughness / measured.coarse_roughness, 0.9)
    in_space = np.clip(shrinking / (1 - shrinking), _FRACTION_IN_SPACE, _GREATEST_FRACTION)
    is_in_space = _PER_ROUGHNESS * measured.coarse_roughness > measured.distance / 2
    fraction = np.where(is_in_space, in_space, _FRACTION_IN_TIME)
    is_unresolved = measured.distance > _UNRESOLVED * measured.norm
    return np.maximum(fraction, _FRACTION_IF_UNRESOLVED * is_unresolved)


def aliasing_error(measured: Measured) -> np.ndarray:
    """Initial data with a jump gets a wrong mass, which both solutions may have by chance."""
    return _ALIASED * measured.aliasing


def judge_attempt(
    measured: Measured, allowed: np.ndarray, history: PastAttempts, length: float, frames: int
) -> Decision:
    """Judge an attempt at a window of some length, with so many frames.

    `allowed` is the error that each sample should have, as a root mean square.
    """
    assessed = _Assessment(measured, allowed, history, frames)
    is_accepted = assessed.is_accepted()
    step = length / measured.coarse_steps
    refinement = np.where(is_accepted, assessed.next_levels(), assessed.retry_levels())
    longest = np.where(is_accepted, assessed.next_step(step), assessed.retry_step(step))
    at_shock = assessed.is_unresolved * assessed.excess
    levels = np.nan_to_num(refinement).astype(int)
    return Decision(is_accepted, levels, longest, assessed.distance, at_shock)


class _Assessment:
    """The errors of an attempt, and the levels and steps that they ask for, for each pair.

    Attributes:
        distance, excess: The distance between the two solutions, and that over its goal.
        is_unresolved: Whether the distance is too large to follow an order.
    """

    def __init__(
        self, measured: Measured, allowed: np.ndarray, history: PastAttempts, frames: int
    ) -> None:
        self._measured = measured
        self._history = history
        self._goal = allowed / error_fraction(measured)
        over_frames = np.sqrt(measured.squared_distances / max(frames, 1))
        self.distance = np.maximum(measured.distance, over_frames)
        self.excess = _ratio(self.distance, self._goal)
        self.is_unresolved = self.distance > _UNRESOLVED * measured.norm
        self._aliased = np.nan_to_num(_ratio(aliasing_error(measured), allowed))
        self._has_failed = np.isnan(self.distance)
        self._has_not_helped = self.distance > _NOT_HELPED * history.last
        # A window at rest shows nothing, so it is no reason for coarser cells or longer steps.
        self._is_at_rest = (measured.norm == 0) & (self.distance == 0)
        # Roughness tells an error in space from one in time. A front on a facet leaves its cells
        # smooth, but it seldom lies on one in both meshes.
        roughness = np.maximum(measured.coarse_roughness, _GAIN / 2 * measured.roughness)
        self._in_space = np.nan_to_num(_PER_ROUGHNESS * roughness / self._goal)

    def is_accepted(self) -> np.ndarray:
        """Whether the window is close enough to its goal, or another attempt would not help."""
        adds_little = self.distance < _ADDED * self._history.inherited
        is_final = (self.excess < _TOLERATED) | adds_little | self._has_stagnated()
        return is_final & (self._aliased < 1)

    def retry_levels(self) -> np.ndarray:
        """The levels to go up for another attempt at this window."""
        needed = np.ceil(np.log(np.fmax(self.excess, self._aliased)) / np.log(_GAIN))
        levels = np.where(self._has_failed, 2, np.clip(needed, 1, 3))
        # If the roughness has misled, both the mesh and the steps are refined.
        return levels * (self._blames_space() | self._has_not_helped)

    def retry_step(self, step: np.ndarray) -> np.ndarray:
        """The longest step for another attempt at this window, given the mean one of this."""
        shorter = step * np.clip(0.85 * self.excess ** (-1 / 3), 0.4, 0.7)
        blames_steps = ~self._blames_space() | self._has_not_helped & ~self.is_unresolved
        return np.where(blames_steps, shorter, self._history.longest)

    def next_levels(self) -> np.ndarray:
        """The levels to go up for the next window. A front that steepens will go on doing so."""
        measured = self._measured
        growth = np.nan_to_num(measured.coarse_roughness / measured.earlier_roughness).clip(
            1, _LOSS
        )
        expected = np.minimum(self.excess, self._in_space) * growth
        up = np.clip(np.round(np.log(expected) / np.log(_GAIN) + 0.3), 0, 2)
        down = np.clip(np.floor(-np.log(expected) / np.log(_LOSS)), 0, 3)
        down = np.where(self.excess < self._in_space, np.minimum(down, 1), down)
        return up - np.where((growth > _STEEPENING) | self._is_at_rest, 0, down)

    def next_step(self, step: np.ndarray) -> np.ndarray:
        """The longest step for the next window, given the mean one of this."""
        history = self._history
        inherited = _ratio(history.inherited, self._goal)
        in_time = np.fmax(self.excess - self._in_space - inherited / 2, self.excess / 8)
        needs_shorter = (in_time > 1) & (self.distance > _ADDED * history.inherited)
        longer = history.longest * np.clip(in_time ** (-1 / 3), 1, 2)
        longest = np.where(needs_shorter, 0.8 * step, longer)
        longest = np.where(self._has_stagnated(), history.first_longest, longest)
        return np.where(self._is_at_rest, history.longest, longest)

    def _blames_space(self) -> np.ndarray:
        is_rough = self._in_space > np.minimum(self.excess / 4, _TOLERATED)
        return is_rough | (self._aliased >= 1) | self._has_failed

    def _has_stagnated(self) -> np.ndarray:
        """A distance that has grown from an earlier one stays, however fine the attempt."""
        is_inherited = (self._in_space < _NEGLIGIBLE) & (self._history.inherited > 0)
        has_tried_all = (self._history.attempts > 1) & ~self.is_unresolved
        return self._has_not_helped & (has_tried_all | is_inherited)


def _ratio(measure: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """A measure over its limit. A measure of zero exceeds no limit, not even one of zero."""
    return np.where(measure == 0, 0.0, measure / limit)
