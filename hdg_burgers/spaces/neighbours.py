"""Where each cell finds the values beyond its facets, for explicit schemes."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import lanes, transfers
from hdg_burgers.spaces.spaces import Spaces

_TAG = 1


class Neighbours:
    """An explicit scheme's state has u, then other ranks' values, then those on the boundary.

    Attributes:
        outer: Shape (cells, facets, block): the places in a state of the values beyond each
            facet, as the cell sees it. On the boundary they are the cell's own.
        size: The length of a state, up to the values on the boundary.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, sharing, components = spaces, spaces.trace.facets, spaces.components
        order = spaces.trace.agreed_order(spaces.facet_nodes(spaces.degree))
        dofs = components * spaces.nodes_on_facets[:, :, None] + np.arange(components)
        own = self.places(np.arange(spaces.cells, dtype=np.int32), dofs.reshape(order.shape[1:]))
        # Each facet has two sides, so the sum of their places gives one from the other.
        block, agreed = order.shape[2], order.shape[2] * sharing.slots[:, :, None] + order
        sums = np.bincount(agreed.ravel(), own.ravel(), block * sharing.size)
        sides = np.bincount(sharing.slots.ravel(), minlength=sharing.size)[sharing.slots]
        self.outer = np.where(sides[:, :, None] == 2, sums[agreed] - own, own).astype(np.int32)

        is_cut = sides < spaces.trace.neighbours[sharing.slots]
        slots = sharing.slots[is_cut]
        ranks = (sharing.combined(float(spaces.comm.rank))[slots] - spaces.comm.rank).astype(int)
        sequence = np.lexsort((sharing.global_indices[slots], ranks))
        targets = block * np.argsort(sequence)[:, None] + order[is_cut]
        self._sent = np.empty(targets.size, np.int32)
        self._sent[targets] = own[is_cut]
        self.outer[is_cut] = spaces.cell_part.stop + targets
        self.size = spaces.cell_part.stop + targets.size
        partners, starts = np.unique(ranks[sequence], return_index=True)
        ends = block * np.append(starts, len(ranks))
        self._messages = [
            (int(r), slice(a, b)) for r, a, b in zip(partners, ends, ends[1:], strict=False)
        ]

    def places(self, cells: np.ndarray, dofs: np.ndarray) -> np.ndarray:
        """Where in a state some dofs of some cells are: shape (cells, *dofs.shape)."""
        batch, lane = np.divmod(cells, lanes.LANES)
        first = batch * self._spaces.cell_size * lanes.LANES + lane
        return np.add.outer(first, lanes.LANES * dofs.astype(np.int32), dtype=np.int32)

    def exchange(self, state: np.ndarray) -> list[Callable[[], object]]:
        """The calls that fetch the other ranks' values into a state."""
        if not self._messages:
            return []
        comm, outgoing = self._spaces.comm, np.empty(len(self._sent))
        incoming = state[self._spaces.cell_part.stop : self.size]

        def swap() -> None:
            requests = [comm.Irecv(incoming[part], rank, _TAG) for rank, part in self._messages]
            requests += [comm.Isend(outgoing[part], rank, _TAG) for rank, part in self._messages]
            MPI.Request.Waitall(requests)

        return [transfers.take(outgoing, state, self._sent), swap]

    def batched(self, outer: np.ndarray) -> np.ndarray:
        """Places beyond the facets, as kernels read them."""
        return lanes.from_cells(outer.reshape(len(outer), outer.shape[1] * outer.shape[2]))
