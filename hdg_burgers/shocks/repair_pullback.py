"""Pulls back through one round of the repair of the cells' means."""

import numpy as np

from hdg_burgers.shocks.repair import Repair, Round
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import PerSample


def pull_back_round(spaces: Spaces, repair: Repair, done: Round, by_means: np.ndarray) -> PerSample:
    """Work in place on the derivatives by the means. Return those by the limit on those means."""
    slots = spaces.trace.vertices.slots
    samples = spaces.geometry.samples
    givers = done.givers
    takers = done.takers

    def at_vertices(by_corners: np.ndarray) -> np.ndarray:
        sums = np.zeros(spaces.trace.vertices.size)
        np.add.at(sums, slots[takers], by_corners)
        spaces.trace.vertices.to_all(sums)
        return sums

    # A taker gains the mean over its corners of room * given/free, or else of room + overflow/size.
    by_gain = by_means[takers, None] / slots.shape[1]
    has_room = done.given < done.free
    free = np.where(done.free > 0, done.free, 1.0)
    filled = np.minimum(done.given, done.free) / free
    by_given = by_gain * np.where(has_room, done.room[:, None] / free, 1 / done.size)
    by_free = -by_given * np.where(has_room, filled, 1.0)

    by_room = (by_gain * filled).sum(1)
    by_room += repair.volumes[takers] * at_vertices(by_free)[slots[takers]].sum(1)
    by_room *= done.room > 0
    by_excess = repair.volumes[givers] * at_vertices(by_given)[slots[givers]].sum(1)
    by_excess -= by_means[givers]
    by_means[takers] -= by_room
    by_means[givers] += by_excess

    by_limit = np.zeros(spaces.sample_shape)
    np.add.at(by_limit.reshape(-1), samples[takers], by_room)
    np.subtract.at(by_limit.reshape(-1), samples[givers], by_excess)
    return by_limit
