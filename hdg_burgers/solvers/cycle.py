"""The default preconditioner: block ILU, a coarse correction, and block ILU again."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.kernels.sparse import BlockMatrix
from hdg_burgers.solvers.coarse import CoarseLevel
from hdg_burgers.spaces.spaces import Spaces


class Cycle:
    """The context of a PETSc Python preconditioner.

    The ILU is one factorisation across all the ranks, with the facets between them last. That
    keeps the iteration count from growing much with their number.

    Attributes:
        matrix: What this rank's cells add to the trace system.
        coarse: The coarse level, if it is in use.
    """

    def __init__(self, spaces: Spaces, fixed: np.ndarray, components: int) -> None:
        self._sharing = sharing = spaces.trace.facets
        self.matrix = BlockMatrix(spaces.trace.nodes, components, fixed, sharing.slots)
        self.coarse: CoarseLevel | None = None
        self._x, self._residual = np.zeros((2, sharing.size, components * len(spaces.trace.nodes)))

    def factor(self) -> None:
        """Factor the matrix, once every cell is in it."""
        self.matrix.factor(self._sharing.first_shared(), self._sharing.to_all)

    def apply(self, _: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        """One cycle."""
        owned, x, residual = self._sharing.owned, self._x, self._residual
        b = right_side.array_r.reshape(owned, x.shape[1])
        x[:owned], x[owned:] = b, 0.0
        self.matrix.solve(x, self._sharing.to_all)
        if self.coarse:
            self._share_of_residual(b)
            self.coarse.correct(residual, x)
        self._share_of_residual(b)
        self.matrix.solve(residual, self._sharing.to_all)
        np.add(x[:owned], residual[:owned], out=solution.array.reshape(b.shape))

    def _share_of_residual(self, b: np.ndarray) -> None:
        self._residual[: len(b)] = b
        self._residual[len(b) :] = 0.0
        self.matrix.subtract_product(self._x, self._residual)
