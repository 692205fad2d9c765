"""Diffusion as ∇·(a∇A(u)): the linear operator, applied to the projections of A(u) and A(û).

Unlike ν(u)∇u, the weak gradient of A feels a front that lies between two quadrature points.
"""

from collections.abc import Callable

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.algebra.dense import SymmetricMatrices, product
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices

# Where A is flat it leaves û undetermined, so this fraction of ν̄ S_h acts on (u, û) as well.
_WEAK_PENALTY = 0.1


class Potential:
    """The L² projection of A, on each cell or on each of its facets, at the symbols' time.

    Attributes:
        moments: The kernel of A's moments, for the values in the field `u`.
        inverse_masses: The matrices that turn those moments into the projection.
    """

    def __init__(self, problem: DiscreteProblem, on_facets: bool) -> None:
        spaces = problem.spaces
        space = spaces.M if on_facets else spaces.V
        measure = problem.forms.ds if on_facets else problem.forms.dx
        size = spaces.trace.local_size if on_facets else spaces.cell_size
        self.u = u = Field(space, lanes.zeros(spaces.batches, size))
        trial = ufl.TrialFunction(space)
        test = ufl.TestFunction(space)
        moments = problem.diffusion.kirchhoff(u) * test * measure
        self.moments = spaces.kernel(moments, hot=True)
        self._by_u = spaces.kernel(ufl.derivative(moments, u, trial), hot=True)
        examples, kinds = spaces.kinds
        masses = Kernel(trial * test * measure, spaces.coordinates[examples])()
        self.inverse_masses = dense.invert(masses)[kinds]

    def __call__(self, u: Batched) -> Batched:
        """The projection of A(u), in a new array."""
        self.u.values[...] = u
        return product(self.inverse_masses, self.moments())

    def derivative(self, batches: slice = slice(None)) -> np.ndarray:
        """The matrices of the last projection's derivative by u."""
        return product(self.inverse_masses[batches], self._by_u(batches))


class PotentialResidual:
    """The residual for Newton's iteration on (u, û), with the methods of `DiffusionResidual`.

    Attributes:
        cells: The parts of the linear operator's matrices.
        potentials: The projections in the cells and on the facets, each with its part of `local`.
        local: Where it reads each cell's (u, û).
        residual: The array that `evaluate` fills.
    """

    def __init__(
        self,
        cells: DiffusionMatrices,
        matrices: SymmetricMatrices,
        scale: PerSample,
        penalty: Batched,
    ) -> None:
        """Others keep the matrices and the scale of ∇·(a∇), and the penalty ν̄, up to date."""
        problem = cells.problem
        self._spaces = spaces = problem.spaces
        self.cells = cells
        self._matrices = matrices
        self._scale = scale
        self.penalty = penalty
        self.potentials = [
            (slice(spaces.cell_size), Potential(problem, on_facets=False)),
            (slice(spaces.cell_size, None), Potential(problem, on_facets=True)),
        ]
        self.local = lanes.zeros(spaces.batches, spaces.local_size)
        self.residual = lanes.zeros(spaces.batches, spaces.local_size)

    def evaluate(self) -> None:
        """Fill `residual` for the (u, û) in `local`."""
        self.residual[...] = self.diffused(self.linearise())
        self.residual += self.penalty[:, None] * self.penalised(self.local)

    def linearise(self) -> Batched:
        """Let `add_jacobians` give the Jacobians at `local`. Return the projections of A there."""
        return np.hstack([potential(self.local[:, part]) for part, potential in self.potentials])

    def add_jacobians(self, blocks: Batched, chunk: slice) -> None:
        """Add the Jacobians of some batches."""
        matrices = self._unpacked(chunk)
        blocks += self.penalty[chunk, None, None] * self._weak_penalty(chunk)
        for part, potential in self.potentials:
            blocks[:, :, part] += product(matrices[:, :, part], potential.derivative(chunk))

    def diffused(self, local: Batched) -> Batched:
        """The linear operator's residual for some values on each cell."""
        return self._product(self._unpacked, local)

    def penalised(self, local: Batched) -> Batched:
        """The weak penalty's residual, for ν̄ = 1."""
        return self._product(self._weak_penalty, local)

    def _product(self, matrices_of: Callable[[slice], np.ndarray], local: Batched) -> Batched:
        out = np.empty_like(self.residual)
        for chunk in lanes.chunks(self._spaces.batches, self.cells.size):
            out[chunk] = product(matrices_of(chunk), local[chunk])
        return out

    def _unpacked(self, chunk: slice) -> np.ndarray:
        scales = self._spaces.on_cells(self._scale)[chunk]
        matrices = lanes.zeros(len(scales), self.cells.size, self.cells.size)
        self._matrices.unpack(matrices, scales, chunk)
        return matrices

    def _weak_penalty(self, chunk: slice) -> np.ndarray:
        return _WEAK_PENALTY * self.cells.parts.stabilisation[self.cells.kinds[chunk]]
