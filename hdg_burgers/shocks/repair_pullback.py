"""Pulls back through one round of the repair of the cells' means."""

import numpy as np

from hdg_burgers.shocks.repair import Repair, Round
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import PerSample


def pull_back_round(spaces: Spaces, repair: Repair, done: Round, by_means: np.ndarray) -> PerSample:
    """Work in place on the derivatives by the means. Return those by the limit on those means."""
    slots = spaces.trace.vertices.slots
    samples = spaces.geometry.samples
    donors = done.donors
    receivers = done.receivers

    # A receiver gains the mean over its corners of room * given/free, or of room + overflow/size.
    by_gain = by_means[receivers, None] / slots.shape[1]
    has_room = done.given < done.free
    free = np.where(done.free > 0, done.free, 1.0)
    filled = np.minimum(done.given, done.free) / free
    by_given = by_gain * np.where(has_room, done.room[:, None] / free, 1 / done.size)
    by_free = -by_given * np.where(has_room, filled, 1.0)

    by_room = (by_gain * filled).sum(1)
    by_vertex_room = repair.summed(receivers, by_free)
    by_room += repair.volumes[receivers] * by_vertex_room[slots[receivers]].sum(1)
    by_room *= done.room > 0
    by_excess = repair.volumes[donors] * repair.summed(receivers, by_given)[slots[donors]].sum(1)
    by_excess -= by_means[donors]
    by_means[receivers] -= by_room
    by_means[donors] += by_excess

    by_limit = np.zeros(spaces.sample_shape)
    np.add.at(by_limit.reshape(-1), samples[receivers], by_room)
    np.subtract.at(by_limit.reshape(-1), samples[donors], by_excess)
    return by_limit
