"""The cells' diffusion matrices, for a constant ν or for one that varies within them."""

from functools import cached_property

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.algebra.dense import SymmetricMatrices, product, transposed
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.stabilisation import depends_on_position, tau_on_cells
from hdg_burgers.hdg.elimination import DiffusionParts
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Kernel
from hdg_burgers.support.types import Batched


class DiffusionMatrices:
    """(ν q(u, û), q(w, μ)) + ν̄ S_h, for one component. Congruent batches share what they can.

    Attributes:
        kinds: For each batch, which of the shared matrices are its own.
        size: The number of a matrix's rows.
    """

    def __init__(
        self, problem: DiscreteProblem, tau_key: str, walls: np.ndarray | None = None
    ) -> None:
        """`tau_key` names the method's τ, and `walls` marks the facets that diffusion skips."""
        self.problem = problem
        self._spaces = spaces = problem.spaces
        self._local = problem.local_problems
        tau = getattr(problem.method, tau_key)
        self._tau = tau_on_cells(tau_key, tau, problem.symbols)
        if walls is None:
            walls = np.zeros(spaces.trace.mesh_facets.shape, bool)
        self._walls = walls
        self.size = spaces.local_size // spaces.components
        self._examples, self.kinds = spaces.kinds
        if depends_on_position(tau):
            self._examples = self.kinds = np.arange(spaces.batches, dtype=np.int32)
        elif walls.any():
            keys = np.hstack([spaces.geometry.shapes(), walls])
            self._examples, self.kinds = lanes.distinct(keys)

    @cached_property
    def unit(self) -> SymmetricMatrices:
        """The matrices for ν = 1."""
        matrices = self.new(self.kinds, len(self._examples))
        for chunk, parts in self._local.diffusion_parts(self._examples, self._tau, self._walls):
            whole = parts.stabilisation
            dense.multiply(whole, transposed(parts.gradient), parts.flux, scale=-1.0, add=True)
            matrices.packed[chunk] = dense.pack_symmetric(whole)
        return matrices

    def greatest_eigenvalues(self, is_continuous: bool) -> Batched:
        """For each cell, the fastest decay for ν = 1, if û is Πu or else if it is zero."""
        nodes = self._spaces.cell_nodes
        size = self.size if is_continuous else nodes
        rows, columns = np.tril_indices(size)
        matrices = np.zeros((len(self._examples), lanes.LANES, size, size))
        packed = self.unit.packed[:, : len(rows)].swapaxes(1, 2)
        matrices[..., rows, columns] = matrices[..., columns, rows] = packed
        shapes = self.problem.shapes
        factors = np.linalg.cholesky(np.moveaxis(shapes.masses, 3, 1))
        modes = np.linalg.inv(factors).swapaxes(2, 3)[shapes.kinds[self._examples]]
        if is_continuous:
            on_facets = np.moveaxis(self.parts.projection, 3, 1) @ modes
            modes = np.concatenate([modes, on_facets], axis=2)
        eigenvalues = np.linalg.eigvalsh(modes.swapaxes(2, 3) @ matrices @ modes)
        return np.ascontiguousarray(eigenvalues[self.kinds, :, -1])

    def new(self, kinds: np.ndarray, count: int) -> SymmetricMatrices:
        """Room for so many matrices."""
        packed = lanes.zeros(count, self.size * (self.size + 1) // 2)
        return SymmetricMatrices(packed, kinds, self.size)

    def weigh(self, out: SymmetricMatrices, masses: Kernel, penalty: Batched) -> None:
        """Fill in a matrix for each batch. The kernel gives (ν q, r), and the penalty is ν̄."""
        for chunk in lanes.chunks(self._spaces.batches, self.parts.flux.shape[1] + self.size):
            flux = self.parts.flux[self.kinds[chunk]]
            whole = self.parts.stabilisation[self.kinds[chunk]] * penalty[chunk, None, None]
            dense.multiply(whole, transposed(flux), product(masses(chunk), flux), add=True)
            out.packed[chunk] = dense.pack_symmetric(whole)

    def flux(self, local: Batched) -> Batched:
        """The flux q, from each cell's (u, û)."""
        spaces = self._spaces
        columns = lanes.zeros(spaces.batches, self.parts.flux.shape[1], spaces.components)
        for chunk in lanes.chunks(spaces.batches, self.size):
            flux = self.parts.flux[self.kinds[chunk]]
            dense.multiply(columns[chunk], flux, spaces.as_columns(local[chunk]))
        return spaces.fluxes_from_columns(columns)

    @cached_property
    def parts(self) -> DiffusionParts:
        """Π, the map to q and S_h, for each kind."""
        spaces = self._spaces
        fluxes = len(spaces.flux_places)
        shapes = [(self.size - spaces.cell_nodes, spaces.cell_nodes), *[(fluxes, self.size)] * 2]
        shapes.append((self.size, self.size))
        kept = DiffusionParts(*(lanes.zeros(len(self._examples), *shape) for shape in shapes))
        for chunk, parts in self._local.diffusion_parts(self._examples, self._tau, self._walls):
            for whole, part in zip(kept, parts, strict=True):
                whole[chunk] = part
        return kept
