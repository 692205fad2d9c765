"""The default preconditioner: block ILU, a coarse correction, and block ILU again."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.algebra.sparse import BlockMatrix
from hdg_burgers.solvers.coarse import CoarseLevel
from hdg_burgers.spaces.spaces import Spaces


class TwoLevelCycle:
    """The context of a PETSc Python preconditioner.

    The ILU is one factorisation across all the ranks, with the facets between them last. That
    keeps the iteration count from growing much with their number.

    Attributes:
        matrix: The part of the trace system that this rank's cells add.
        coarse: The coarse level, if it is in use.
        is_light: Whether one ILU solve is enough, where there is no coarse level.
    """

    def __init__(self, spaces: Spaces, fixed: np.ndarray, components: int) -> None:
        self._sharing = sharing = spaces.trace.facets
        self.matrix = BlockMatrix(spaces.trace.nodes, components, fixed, sharing.slots)
        self.coarse: CoarseLevel | None = None
        self.is_light = False
        block = components * len(spaces.trace.nodes)
        self._x, self._residual = np.zeros((2, sharing.size, block), np.float32)

    def factor(self) -> None:
        """Factor the matrix, once every cell is in it."""
        self.matrix.factor(self._sharing.first_shared(), self._sharing.to_all)

    def apply(self, _: PETSc.PC, right_side: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Apply one cycle to a right-hand side."""
        owned = self._sharing.owned
        x = self._x
        residual = self._residual
        b = right_side.array_r.reshape(owned, x.shape[1]).astype(np.float32)
        self._set_own_part(x, b)
        self.matrix.solve(x, self._sharing.to_all)
        if self.coarse:
            self._update_residual(b)
            self.coarse.correct(residual, x)
        if self.coarse or not self.is_light:
            self._update_residual(b)
            self.matrix.solve(residual, self._sharing.to_all)
            x += residual
        solution.array = x[:owned].ravel()

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """The product with the matrix, for a PETSc Python matrix. x is zero where it is fixed."""
        owned = self._sharing.owned
        self._x[:owned] = x.array_r.reshape(self._x[:owned].shape)
        self._sharing.to_ghosts(self._x)
        self._residual.fill(0.0)
        self.matrix.subtract_product(self._x, self._residual)
        self._sharing.to_owners(self._residual)
        np.negative(self._residual[:owned].ravel(), out=y.array)

    def _set_own_part(self, part: np.ndarray, b: np.ndarray) -> None:
        part[: len(b)] = b
        part[len(b) :] = 0.0

    def _update_residual(self, b: np.ndarray) -> None:
        self._set_own_part(self._residual, b)
        self.matrix.subtract_product(self._x, self._residual)
