"""The lookup of the values beyond each cell's facets, for explicit schemes."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.spaces.spaces import Spaces

_TAG = 1


class Lookup(NamedTuple):
    """The arrays by which a kernel gathers the values beyond the facets.

    Attributes:
        outer: Batched places in u. A negative one, ~i, stands for the halo's ith value.
        reads_halo: For each batch, whether it has such a place.
        halo: The values that u lacks.
    """

    outer: np.ndarray
    reads_halo: np.ndarray
    halo: np.ndarray


class Neighbours:
    """Keeps the halo: the values of other ranks' cells, and then those beyond the boundary.

    Attributes:
        boundary_values: For each region, its part of the halo, facet after facet.
    """

    def __init__(
        self, spaces: Spaces, regions: Sequence[np.ndarray], by_facet: bool = False
    ) -> None:
        """Find the places.

        Args:
            spaces: The spaces of u.
            regions: Masks of the facets that have values of their own beyond them.
            by_facet: Whether the values are looked up, not in u, but in an array that has each
                cell's values on one facet after another.
        """
        self._spaces = spaces
        self._regions = regions
        sharing = spaces.trace.facets
        order = spaces.trace.agreed_order(spaces.facet_nodes(spaces.degree))
        block = order.shape[2]
        dofs = dofs_on_facets(spaces)
        cells = np.arange(spaces.cells)
        own = places_of(cells, len(dofs) if by_facet else spaces.cell_size)
        own = (own if by_facet else own[:, dofs]).reshape(order.shape)

        # Each facet has two sides, so the sum of their places gives one from the other.
        agreed = block * sharing.slots[:, :, None] + order
        sums = np.bincount(agreed.ravel(), own.ravel(), block * sharing.size)
        sides = np.bincount(sharing.slots.ravel(), minlength=sharing.size)[sharing.slots]
        self._outer = np.where(sides[:, :, None] == 2, sums[agreed] - own, own).astype(np.int32)

        # Both ranks at a cut list its facets by their global index.
        is_cut = sides < spaces.trace.neighbours[sharing.slots]
        slots = sharing.slots[is_cut]
        ranks = (sharing.combined(float(spaces.comm.rank))[slots] - spaces.comm.rank).astype(int)
        sequence = np.lexsort((sharing.global_indices[slots], ranks))
        targets = block * np.argsort(sequence)[:, None] + order[is_cut]
        self._sent = np.empty(targets.size, np.int32)
        self._sent[targets] = own[is_cut]
        self._outer[is_cut] = ~targets
        partners, starts = np.unique(ranks[sequence], return_index=True)
        ends = block * np.append(starts, len(ranks))
        self._messages = [
            (rank, slice(ends[number], ends[number + 1]))
            for number, rank in enumerate(partners.tolist())
        ]

        sizes = [targets.size, *(block * np.count_nonzero(facets) for facets in regions)]
        self._halo = np.zeros(sum(sizes))
        self.boundary_values = np.split(self._halo, np.cumsum(sizes))[1:-1]

    def lookup(self, with_boundary: bool) -> Lookup:
        """The arrays for a kernel. Without the boundary's values, a cell finds its own there."""
        outer = self._outer.copy()
        cells, facets, block = outer.shape
        start = len(self._sent)
        for region, values in zip(self._regions, self.boundary_values, strict=True):
            if with_boundary:
                outer[region] = ~np.arange(start, start + len(values)).reshape(-1, block)
            start += len(values)
        batched = lanes.from_cells(outer.reshape(cells, facets * block))
        return Lookup(batched, (batched < 0).any((1, 2)).astype(np.int8), self._halo)

    def exchange(self, state: ArrayPointer) -> list[Action]:
        """The actions that fetch the other ranks' values of a state into the halo."""
        if not self._messages:
            return []
        comm = self._spaces.comm
        outgoing = np.empty(len(self._sent))

        def swap() -> None:
            requests = [comm.Irecv(self._halo[part], rank, _TAG) for rank, part in self._messages]
            requests += [comm.Isend(outgoing[part], rank, _TAG) for rank, part in self._messages]
            MPI.Request.Waitall(requests)

        return [dense.taker(outgoing, state, self._sent), swap]


def places_of(cells: np.ndarray, size: int) -> np.ndarray:
    """Where some cells' values are, in a batched array with so many for each: (cells, size)."""
    batch, lane = np.divmod(cells, lanes.LANES)
    first = batch * size * lanes.LANES + lane
    return np.add.outer(first, lanes.LANES * np.arange(size), dtype=np.int32)


def dofs_on_facets(spaces: Spaces) -> np.ndarray:
    """Which of u's dofs lie on a cell's facets, one facet after another."""
    components = spaces.components
    return (components * spaces.nodes_on_facets[:, :, None] + np.arange(components)).ravel()
