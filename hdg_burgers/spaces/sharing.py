"""Facets or vertices that several ranks touch, and the exchange of their values."""

from mpi4py import MPI

import numpy as np


class Sharing:
    """Gives slots to the entities that a rank owns, and after them to the others it touches.

    Attributes:
        slots: The slot of each entity that was passed in.
        global_indices: The global index of each slot.
    """

    def __init__(self, comm: MPI.Comm, owned: int, touched: np.ndarray) -> None:
        """Number the entities.

        Args:
            comm: The ranks own consecutive ranges of global indices, in rank order.
            owned: How many entities this rank owns.
            touched: Global indices, in any shape, of the entities that this rank's cells touch.
        """
        self.comm = comm
        self.owned = owned
        self._starts = np.cumsum([0, *comm.allgather(owned)])
        first = self._starts[comm.rank]
        foreign = (touched < first) | (touched >= first + owned)
        ghosts, ghost_slots = np.unique(touched[foreign], return_inverse=True)
        self.slots = (touched - first).astype(np.int32)
        self.slots[foreign] = owned + ghost_slots
        self.global_indices = np.concatenate([first + np.arange(owned), ghosts])
        self.size = len(self.global_indices)
        self.global_size = int(self._starts[-1])

        bounds = np.searchsorted(ghosts, self._starts)
        wanted = comm.alltoall([ghosts[a:b] for a, b in zip(bounds, bounds[1:], strict=False)])
        self._lent = [(rank, some - first) for rank, some in enumerate(wanted) if len(some)]
        self._borrowed = [
            (int(rank), slice(owned + bounds[rank], owned + bounds[rank + 1]))
            for rank in np.flatnonzero(np.diff(bounds))
        ]

    def in_order_of_touch(self) -> "Sharing":
        """The same entities, numbered as the cells reach them, so that neighbours share cache.

        Those that other ranks touch too come last.
        """
        first_touch = np.full(self.size, self.slots.size)
        np.minimum.at(first_touch, self.slots.ravel(), np.arange(self.slots.size))
        for _, slots in self._lent:
            first_touch[slots] = self.slots.size + 1
        indices = self.global_indices.copy()
        order = np.argsort(first_touch[: self.owned], kind="stable")
        indices[order] = self.global_indices[: self.owned]
        self.to_ghosts(indices)
        return Sharing(self.comm, self.owned, indices[self.slots])

    def first_shared(self) -> int:
        """The first slot that another rank has too."""
        return min([self.owned, *(int(slots.min()) for _, slots in self._lent)])

    def owners(self) -> np.ndarray:
        """The rank that owns each slot."""
        return np.searchsorted(self._starts, self.global_indices, side="right") - 1

    def to_ghosts(self, values: np.ndarray) -> None:
        """Copy the owners' values to the other ranks. `values` has one row a slot."""
        outgoing = [(values[slots], rank) for rank, slots in self._lent]
        requests = [self.comm.Irecv(values[slots], rank) for rank, slots in self._borrowed]
        MPI.Request.Waitall(requests + [self.comm.Isend(*message) for message in outgoing])

    def to_owners(self, values: np.ndarray, combine: np.ufunc = np.add) -> None:
        """Combine the other ranks' values into the owners'."""
        requests = [self.comm.Isend(values[slots], rank) for rank, slots in self._borrowed]
        for rank, slots in self._lent:
            own = values[slots]
            received = np.empty_like(own)
            self.comm.Recv(received, rank)
            values[slots] = combine(own, received)
        MPI.Request.Waitall(requests)

    def to_all(self, values: np.ndarray, combine: np.ufunc = np.add) -> None:
        """Give every rank the combination of all the ranks' values."""
        self.to_owners(values, combine)
        self.to_ghosts(values)

    def combined(self, per_touch: np.ndarray | float, combine: np.ufunc = np.add) -> np.ndarray:
        """For each slot, the sum or the maximum of the values at all its touches, on any rank."""
        values = np.full(self.size, -np.inf if combine is np.maximum else 0.0)
        combine.at(values, self.slots.ravel(), np.broadcast_to(per_touch, self.slots.shape).ravel())
        self.to_all(values, combine)
        return values
