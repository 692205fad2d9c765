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


def decided(
    measured: Measured, allowed: np.ndarray, history: PastAttempts, length: float, frames: int
) -> Decision:
    """Judge an attempt at a window of some length, with so many frames.

    `allowed` is the error that each sample should have, as a root mean square.
    """
    goal = allowed / error_fraction(measured)
    distance = np.maximum(measured.distance, np.sqrt(measured.squared_distances / max(frames, 1)))
    has_failed = np.isnan(distance)
    excess = _ratio(distance, goal)
    aliased = np.nan_to_num(_ratio(aliasing_error(measured), allowed))
    is_unresolved = distance > _UNRESOLVED * measured.norm
    # Roughness tells an error in space from one in time. A front on a facet leaves its cells
    # smooth, but it seldom lies on one in both meshes.
    roughness = np.maximum(measured.coarse_roughness, _GAIN / 2 * measured.roughness)
    in_space = np.nan_to_num(_PER_ROUGHNESS * roughness / goal)
    blames_space = (in_space > np.minimum(excess / 4, _TOLERATED)) | (aliased >= 1) | has_failed

    # A distance that has grown from an earlier one stays, however finely the window is solved.
    has_not_helped = distance > _NOT_HELPED * history.last
    is_resolved = in_space < _NEGLIGIBLE
    has_tried_all = (history.attempts > 1) & ~is_unresolved
    has_stagnated = has_not_helped & (has_tried_all | is_resolved & (history.inherited > 0))
    is_accepted = (excess < _TOLERATED) | (distance < _ADDED * history.inherited) | has_stagnated
    is_accepted &= aliased < 1

    # If the roughness has misled, both the mesh and the steps are refined.
    retry_levels = np.clip(np.ceil(np.log(np.fmax(excess, aliased)) / np.log(_GAIN)), 1, 3)
    retry_levels = np.where(has_failed, 2, retry_levels) * (blames_space | has_not_helped)
    step = length / measured.coarse_steps
    shorter = step * np.clip(0.85 * excess ** (-1 / 3), 0.4, 0.7)
    shorter = np.where(~blames_space | has_not_helped & ~is_unresolved, shorter, history.longest)

    # A front that steepens will go on doing so.
    growth = np.nan_to_num(measured.coarse_roughness / measured.earlier_roughness).clip(1, _LOSS)
    expected = np.minimum(excess, in_space) * growth
    up = np.clip(np.round(np.log(expected) / np.log(_GAIN) + 0.3), 0, 2)
    down = np.clip(np.floor(-np.log(expected) / np.log(_LOSS)), 0, 3)
    down = np.where(growth > _STEEPENING, 0, down)
    down = np.where(excess < in_space, np.minimum(down, 1), down)
    in_time = np.fmax(excess - in_space - _ratio(history.inherited, goal) / 2, excess / 8)
    is_short = (in_time > 1) & (distance > _ADDED * history.inherited)
    renewed = np.where(is_short, 0.8 * step, history.longest * np.clip(in_time ** (-1 / 3), 1, 2))
    renewed = np.where(has_stagnated, history.first_longest, renewed)

    # A window at rest shows nothing, so it is no reason for coarser cells or longer steps.
    is_at_rest = (measured.norm == 0) & (distance == 0)
    renewed = np.where(is_at_rest, history.longest, renewed)
    down = np.where(is_at_rest, 0, down)

    refinement = np.nan_to_num(np.where(is_accepted, up - down, retry_levels)).astype(int)
    longest = np.where(is_accepted, renewed, shorter)
    return Decision(is_accepted, refinement, longest, distance, is_unresolved * excess)


def _ratio(measure: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """A measure over its limit. A measure of zero exceeds no limit, not even one of zero."""
    return np.where(measure == 0, 0.0, measure / limit)
