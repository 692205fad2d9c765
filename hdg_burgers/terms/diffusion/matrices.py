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


def greatest_eigenvalues(matrices: SymmetricMatrices, masses: Batched) -> Batched:
    """For each cell of each kind, the fastest decay. The worst neighbour makes û zero."""
    nodes = masses.shape[1]
    rows, columns = np.tril_indices(nodes)
    stiffness = np.zeros((len(masses), lanes.LANES, nodes, nodes))
    packed = matrices.packed[:, : len(rows)].swapaxes(1, 2)
    stiffness[..., rows, columns] = stiffness[..., columns, rows] = packed
    whitening = np.linalg.inv(np.linalg.cholesky(np.moveaxis(masses, 3, 1)))
    return np.linalg.eigvalsh(whitening @ stiffness @ whitening.swapaxes(2, 3))[..., -1]


class DiffusionMatrices:
    """(ν q(u, û), q(w, μ)) + ν̄ S_h, for one component. Congruent batches share what they can.

    Attributes:
        kinds: For each batch, which of the shared matrices are its own.
        size: That of a matrix.
    """

    def __init__(
        self, problem: DiscreteProblem, tau_key: str, walls: np.ndarray | None = None
    ) -> None:
        """`tau_key` names the method's τ, and `walls` marks the facets that diffusion skips."""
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

    def for_unit_viscosity(self) -> SymmetricMatrices:
        """Those for ν = 1."""
        matrices = self.new(self.kinds, len(self._examples))
        for chunk, parts in self._local.diffusion_parts(self._examples, self._tau, self._walls):
            whole = parts.stabilisation
            dense.multiply(whole, transposed(parts.gradient), parts.flux, scale=-1.0, add=True)
            matrices.packed[chunk] = dense.pack_symmetric(whole)
        return matrices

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
        """q, from each cell's (u, û)."""
        spaces = self._spaces
        columns = lanes.zeros(spaces.batches, self.parts.flux.shape[1], spaces.components)
        for chunk in lanes.chunks(spaces.batches, self.size):
            flux = self.parts.flux[self.kinds[chunk]]
            dense.multiply(columns[chunk], flux, spaces.as_columns(local[chunk]))
        return spaces.fluxes_from_columns(columns)

    @cached_property
    def parts(self) -> DiffusionParts:
        """Those of each kind."""
        spaces = self._spaces
        fluxes = len(spaces.flux_places)
        shapes = [(self.size - spaces.cell_nodes, spaces.cell_nodes), *[(fluxes, self.size)] * 2]
        shapes.append((self.size, self.size))
        kept = DiffusionParts(*(lanes.zeros(len(self._examples), *shape) for shape in shapes))
        for chunk, parts in self._local.diffusion_parts(self._examples, self._tau, self._walls):
            for whole, part in zip(kept, parts, strict=True):
                whole[chunk] = part
        return kept
