"""Brings cell means back within bounds, by passing their excess to the cells around them."""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces

_ROUNDS = 50


class Round(NamedTuple):
    """One round of a repair, of the greatest means or, with a sign of -1, of the least.

    Attributes:
        donors, receivers: The cells with an excess, and all those at their vertices.
        room: What each receiver lacks of the limit.
        given, free, size: At each receiver's vertices: the excess, the room and the volume.
    """

    component: int
    sign: int
    donors: np.ndarray
    receivers: np.ndarray
    room: np.ndarray
    given: np.ndarray
    free: np.ndarray
    size: np.ndarray


class Repair:
    """A conservative redistribution of the means, among the neighbours of the cells in need.

    Attributes:
        starts, cells: The cells at each vertex.
        rounds: The rounds that were taken since the caller last emptied the list.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        self._vertices = spaces.trace.vertices
        slots = self._vertices.slots
        self.cells = (np.argsort(slots.ravel(), kind="stable") // slots.shape[1]).astype(np.int32)
        counts = np.bincount(slots.ravel(), minlength=self._vertices.size)
        self.starts = np.append(0, np.cumsum(counts)).astype(np.int32)
        self.volumes = spaces.sizes**spaces.geometry.dim
        self.rounds: list[Round] = []

    def __call__(
        self, state: np.ndarray, means: np.ndarray, trigger: np.ndarray, allowed: np.ndarray
    ) -> bool:
        """Repair a state in place, and return whether that succeeded.

        Args:
            state: A flat array that starts with u.
            means: The cells' means of u, batched.
            trigger: For each group, minus the least and the greatest mean that is left alone.
            allowed: The range that the other means are brought back to, in that same layout.
        """
        spaces = self._spaces
        is_repaired = True
        for number, u in enumerate(spaces.split(spaces.u_of(state))):
            before = means[:, number]
            after = before.copy()
            for side, sign in enumerate((-1, 1)):
                after *= sign
                is_repaired &= self._lower(
                    after, trigger[:, side, number], allowed[:, side, number], (number, sign)
                )
                after *= sign
            # Spare lanes follow the last cell.
            after.ravel()[spaces.cells :] = after.ravel()[spaces.cells - 1 : spaces.cells]
            changed = np.unique(np.flatnonzero(after != before) // lanes.LANES)
            u[changed] += (after[changed] - before[changed])[:, None]
        return is_repaired

    def _lower(
        self, batched: np.ndarray, trigger: np.ndarray, allowed: np.ndarray, which: tuple[int, int]
    ) -> bool:
        """Lower the greatest means. Each vertex passes a part of the excess on to its cells."""
        spaces = self._spaces
        means = batched.reshape(-1)
        by_group = batched.reshape(spaces.groups, spaces.period, lanes.LANES)
        slots = self._vertices.slots
        samples = spaces.geometry.samples
        limits = allowed.ravel()
        for _ in range(_ROUNDS):
            donors = np.flatnonzero((by_group > trigger[:, None]).ravel()[: spaces.cells])
            if not spaces.comm.allreduce(len(donors) > 0, MPI.LOR):
                return True
            excess = means[donors] - limits[samples[donors]]
            given = self.at_vertices(donors, excess)
            receivers = self._cells_at(np.flatnonzero(given))
            room = np.maximum(limits[samples[receivers]] - means[receivers], 0.0)
            free = self.at_vertices(receivers, room)[slots[receivers]]
            size = self.at_vertices(receivers, 1.0)[slots[receivers]]
            given = given[slots[receivers]]
            self.rounds.append(Round(*which, donors, receivers, room, given, free, size))
            filled = np.minimum(given, free) / np.where(free > 0, free, 1.0)
            means[donors] -= excess
            # What finds no room is spread evenly, and moves on in the next round.
            overflow = np.maximum(given - free, 0.0) / size
            means[receivers] += room * filled.mean(1) + overflow.mean(1)
        return False

    def at_vertices(self, cells: np.ndarray, densities: np.ndarray | float) -> np.ndarray:
        """For each vertex, the integral of some densities over its cells, on all the ranks."""
        return self.summed(cells, (densities * self.volumes[cells])[:, None])

    def summed(self, cells: np.ndarray, at_corners: np.ndarray) -> np.ndarray:
        """For each vertex, the sum of the values at some cells' corners, on all the ranks."""
        sums = np.zeros(self._vertices.size)
        np.add.at(sums, self._vertices.slots[cells], at_corners)
        self._vertices.to_all(sums)
        return sums

    def _cells_at(self, vertices: np.ndarray) -> np.ndarray:
        counts = self.starts[vertices + 1] - self.starts[vertices]
        offsets = np.repeat(self.starts[vertices] - np.cumsum(counts) + counts, counts)
        return np.unique(self.cells[offsets + np.arange(len(offsets))])
