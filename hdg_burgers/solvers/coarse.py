"""The coarse level: the trace system projected onto continuous piecewise linear functions."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.algebra.sparse import Interpolation
from hdg_burgers.kernels import lanes
from hdg_burgers.solvers import options
from hdg_burgers.solvers.matrices import CellMatrix
from hdg_burgers.spaces.spaces import Spaces

# Beyond so many vertices, by dimension, algebraic multigrid is faster than factoring.
_LARGEST_FACTORED = {1: 2**62, 2: 100_000, 3: 6_000}


class CoarseLevel:
    """The Galerkin matrix PᵀAP, summed cell by cell, and its solver."""

    def __init__(
        self, spaces: Spaces, fixed: np.ndarray, chosen: options.Options, components: int
    ) -> None:
        trace = spaces.trace
        corners = spaces.geometry.facet_vertices
        self._vertices = trace.vertices
        self._options = chosen
        free = ~fixed[trace.facets.slots]
        block = len(trace.nodes) * components
        self._free = lanes.from_cells(free.astype(float)).repeat(block, axis=1)
        weights = np.zeros((len(corners), len(trace.nodes), corners.max() + 1))
        for facet, its_corners in enumerate(corners):
            weights[facet][:, its_corners] = trace.nodes
        by_node = weights.reshape(-1, weights.shape[2])
        self._weights = np.kron(by_node, np.eye(components))[:, :, None]
        free_corners = np.where(fixed[:, None], -1, trace.corners)
        self._interpolation = Interpolation(trace.nodes, components, free_corners)
        unseen = trace.vertices.combined(free @ weights.any(1).astype(float)) == 0
        with chosen.lent({}):
            self._matrix = CellMatrix(trace.vertices, components, "aij", unseen, "coarse_")
        self._solution, self._right_side = self._matrix.petsc.createVecs()
        self._values = np.zeros((trace.vertices.size, components))
        self._factored = trace.vertices.global_size <= _LARGEST_FACTORED[spaces.geometry.dim]
        self._ksp = PETSc.KSP()

    def clear(self) -> None:
        """Start a new assembly."""
        self._matrix.clear()

    def add(self, chunk: slice, blocks: np.ndarray, scale: float) -> None:
        """Add the projections of some batches' condensed matrices."""
        weights = self._weights * self._free[chunk, :, None]
        projected = dense.product(dense.transposed(weights), dense.product(blocks, weights)) * scale
        # P has a null space when the trace is constant on each facet of a quadrilateral.
        np.einsum("biil->bil", projected)[...] *= 1 + 1e-10
        cells = lanes.cells_in(chunk)
        count = len(self._vertices.slots[cells])
        self._matrix.add(cells, lanes.to_cells(projected, count).reshape(count, -1))

    def finish(self) -> None:
        """Complete the assembly, and set the solver up."""
        self._matrix.petsc.assemble()
        chosen = {
            "coarse_ksp_type": "preonly",
            "coarse_pc_type": "redundant" if self._factored else "gamg",
        }
        with self._options.lent(chosen):
            if not self._ksp:
                self._ksp = options.new_ksp(self._matrix.petsc, "coarse_")
            self._ksp.setUp()

    def correct(self, residual: np.ndarray, x: np.ndarray) -> None:
        """Add the coarse correction to x, given this rank's part of its residual."""
        values = self._values
        owned = self._vertices.owned
        values.fill(0.0)
        self._interpolation.add_to_vertices(residual, values)
        self._vertices.to_owners(values)
        self._right_side.array = values[:owned].ravel()
        self._ksp.solve(self._right_side, self._solution)
        values[:owned] = self._solution.array_r.reshape(-1, values.shape[1])
        self._vertices.to_ghosts(values)
        self._interpolation.add_to_facets(values, x)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for part in (self._ksp, self._solution, self._right_side, self._matrix.petsc):
            part.destroy()
