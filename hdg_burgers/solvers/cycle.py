"""The default preconditioner: block ILU, a coarse correction, and block ILU again."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.kernels.sparse import BlockMatrix
from hdg_burgers.solvers.coarse import CoarseLevel


class Cycle:
    """The context of a PETSc Python preconditioner.

    Each rank smooths on all the facets of its cells. The ranks thus overlap where they meet,
    which keeps the iteration count from growing with their number.

    Attributes:
        matrix: What this rank's cells add to the trace system.
        coarse: The coarse level, if it is in use.
    """

    def __init__(self, spaces: Spaces, fixed: np.ndarray) -> None:
        trace = spaces.trace
        self._sharing = sharing = trace.facets
        rows = np.where(fixed[sharing.slots], -1, sharing.slots)
        self.matrix = BlockMatrix(trace.nodes, sharing.size, rows)
        self.coarse: CoarseLevel | None = None
        self._fixed = fixed
        self._x, self._step, self._residual = np.zeros((3, sharing.size, trace.block))
        ranks = np.ones(sharing.size)
        sharing.to_all(ranks)
        self._shared = np.flatnonzero(ranks > 1)
        self._shares = 1 / ranks[self._shared, None]

    def factor(self) -> None:
        """Factor the matrix, once every cell is in it."""
        diagonal = self.matrix.diagonal()
        self._sharing.to_all(diagonal)
        diagonal[self._fixed] = np.eye(self._x.shape[1]).ravel()
        self.matrix.factor(diagonal)

    def apply(self, _: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        """One cycle."""
        owned, x, residual = self._sharing.owned, self._x, self._residual
        b = right_side.array_r.reshape(owned, x.shape[1])
        residual[:owned] = b
        self._sharing.to_ghosts(residual)
        self._smooth(x)
        if self.coarse:
            self._share_of_residual(b)
            self.coarse.correct(residual, x)
        self._share_of_residual(b)
        self._sharing.to_all(residual)
        self._smooth(self._step)
        np.add(x[:owned], self._step[:owned], out=solution.array.reshape(b.shape))

    def _smooth(self, x: np.ndarray) -> None:
        self.matrix.solve(self._residual, x)
        x[self._shared] *= self._shares
        self._sharing.to_all(x)

    def _share_of_residual(self, b: np.ndarray) -> None:
        self._residual[: len(b)] = b
        self._residual[len(b) :] = 0.0
        self.matrix.subtract_product(self._x, self._residual)
