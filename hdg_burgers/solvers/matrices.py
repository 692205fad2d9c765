"""The trace system and its coarse level as PETSc matrices, assembled from the cells' blocks."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.discrete.sharing import Sharing
from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.kernels import dense, lanes

_ADD = PETSc.InsertMode.ADD_VALUES


def _cell_coupled(sharing: Sharing, block: int, kind: str) -> PETSc.Mat:
    """A matrix with room for every pair of entities that share a cell."""
    owners = sharing.owners()[sharing.slots]
    near = (owners[:, :, None] == owners[:, None, :]).sum(2)
    own = np.minimum(1 + sharing.combined(near - 1.0), sharing.owned)
    far = np.minimum(
        sharing.combined(1.0 * owners.shape[1] - near), sharing.global_size - sharing.owned
    )
    matrix = PETSc.Mat().create(sharing.comm)
    matrix.setSizes(2 * [(block * sharing.owned, block * sharing.global_size)], block)
    matrix.setType(kind)
    if sharing.owned:
        matrix.setPreallocationNNZ([n[: sharing.owned].astype(PETSc.IntType) for n in (own, far)])
    else:
        matrix.setPreallocationNNZ((0, 0))
    return matrix


def _cells_in(chunk: slice) -> slice:
    return slice(chunk.start * lanes.LANES, chunk.stop * lanes.LANES)


class TraceMatrix:
    """One block row for each facet. Fixed facets have the identity, and no coupling."""

    def __init__(self, spaces: Spaces, fixed: np.ndarray) -> None:
        self._trace, sharing = spaces.trace, spaces.trace.facets
        self.matrix = _cell_coupled(sharing, self._trace.block, "baij")
        indices = sharing.global_indices.astype(PETSc.IntType)
        # PETSc skips negative indices.
        self._rows = np.where(fixed, -1, indices)[sharing.slots]
        self._fixed_rows = indices[: sharing.owned][fixed[: sharing.owned]][:, None]

    def add(self, chunk: slice, blocks: np.ndarray) -> None:
        """Add the condensed matrices of some batches."""
        rows = self._rows[_cells_in(chunk)]
        values = dense.unbatch_permuted(blocks, self._trace.order[_cells_in(chunk)])
        self.matrix.setValuesBlockedRCV(rows, rows, values, _ADD)

    def finish(self) -> None:
        """Complete the assembly."""
        if len(self._fixed_rows):
            identities = np.tile(np.eye(self._trace.block).ravel(), (len(self._fixed_rows), 1))
            self.matrix.setValuesBlockedRCV(self._fixed_rows, self._fixed_rows, identities, _ADD)
        self.matrix.assemble()

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self.matrix.destroy()


class CoarseMatrix:
    """The Galerkin projection of the trace system onto continuous piecewise linear functions.

    It is summed cell by cell, as PETSc's triple product would need a scalar copy of the system.
    """

    def __init__(self, spaces: Spaces, fixed: np.ndarray) -> None:
        trace, corners = spaces.trace, spaces.geometry.facet_vertices
        self.matrix = _cell_coupled(trace.vertices, 1, "aij")
        indices = trace.vertices.global_indices.astype(PETSc.IntType)
        self._rows, self._owned_rows = (
            indices[trace.vertices.slots],
            indices[: trace.vertices.owned, None],
        )
        free = ~fixed[trace.facets.slots]
        self._free = lanes.from_cells(free.astype(float)).repeat(trace.block, axis=1)
        weights = np.zeros((len(corners), trace.block, self._rows.shape[1]))
        for facet, its_corners in enumerate(corners):
            weights[facet][:, its_corners] = trace.nodes
        self._weights = weights.reshape(trace.local_size, -1, 1)

        self.interpolation = PETSc.Mat().createAIJ(
            ((trace.block * trace.facets.owned, None), (trace.vertices.owned, None)),
            nnz=(min(corners.shape[1], trace.vertices.owned), corners.shape[1]),
            comm=spaces.comm,
        )
        if free.any():
            slots = trace.facets.slots[free]
            nodes = trace.order.reshape(*free.shape, trace.block)[free] % trace.block
            rows = trace.block * trace.facets.global_indices[slots, None] + nodes
            shares = trace.nodes.ravel() / trace.neighbours[slots, None]
            columns = self._rows[:, corners][free]
            self.interpolation.setValuesRCV(rows.astype(PETSc.IntType), columns, shares, _ADD)
        self.interpolation.assemble()

    def add(self, chunk: slice, blocks: np.ndarray) -> None:
        """Add the projections of some batches' condensed matrices."""
        weights = self._weights * self._free[chunk, :, None]
        projected = dense.product(dense.transposed(weights), dense.product(blocks, weights))
        rows = self._rows[_cells_in(chunk)]
        values = lanes.to_cells(projected, len(rows)).reshape(len(rows), -1)
        self.matrix.setValuesRCV(rows, rows, values, _ADD)

    def finish(self) -> None:
        """Complete the assembly. Vertices that no free facet sees must not make it singular."""
        if len(self._owned_rows):
            zeros = np.zeros(self._owned_rows.shape)
            self.matrix.setValuesRCV(self._owned_rows, self._owned_rows, zeros, _ADD)
        self.matrix.assemble()
        diagonal = self.matrix.getDiagonal()
        diagonal.array = np.where(diagonal.array == 0, 1.0, diagonal.array * (1 + 1e-10))
        self.matrix.setDiagonal(diagonal)
        diagonal.destroy()

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self.matrix.destroy()
        self.interpolation.destroy()
