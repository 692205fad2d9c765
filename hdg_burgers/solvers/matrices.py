"""PETSc matrices that are assembled from one dense matrix for each cell."""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.solvers.options import new_matrix
from hdg_burgers.spaces.sharing import Sharing


class CellMatrix:
    """One block row for each entity, coupled to those that it shares a cell with.

    Attributes:
        petsc: The matrix. Fixed entities have the identity in it, and no coupling.
    """

    def __init__(
        self, sharing: Sharing, block: int, kind: str, fixed: np.ndarray, prefix: str = ""
    ) -> None:
        self.petsc = new_matrix(sharing.comm, prefix)
        self._block = block
        self.petsc.setSizes(2 * [(block * sharing.owned, block * sharing.global_size)], block)
        self.petsc.setType(kind)
        self.petsc.setFromOptions()
        lengths = _row_lengths(sharing)
        if "baij" not in self.petsc.getType() and sharing.owned:
            lengths = tuple(block * each.repeat(block) for each in lengths)
        self.petsc.setPreallocationNNZ(lengths)
        indices = sharing.global_indices.astype(PETSc.IntType)
        # PETSc skips negative indices.
        self._rows = np.where(fixed, -1, indices)[sharing.slots]
        self._fixed_rows = indices[: sharing.owned][fixed[: sharing.owned]][:, None]

    def clear(self) -> None:
        """Start a new assembly."""
        self.petsc.zeroEntries()
        identities = np.tile(np.eye(self._block).ravel(), (len(self._fixed_rows), 1))
        self._add(self._fixed_rows, identities)

    def add(self, cells: slice, matrices: np.ndarray) -> None:
        """Add one flat matrix for each of some cells."""
        self._add(self._rows[cells], matrices)

    def _add(self, rows: np.ndarray, matrices: np.ndarray) -> None:
        if len(rows):
            self.petsc.setValuesBlockedRCV(rows, rows, matrices, PETSc.InsertMode.ADD_VALUES)


def _row_lengths(sharing: Sharing) -> tuple:
    """Room in each owned row, for the columns of this rank and for those of the others."""
    owners = sharing.owners()[sharing.slots]
    near = (owners[:, :, None] == owners[:, None, :]).sum(2)
    own = np.minimum(1 + sharing.combined(near - 1.0), sharing.owned)
    others = sharing.global_size - sharing.owned
    far = np.minimum(sharing.combined(1.0 * owners.shape[1] - near), others)
    if not sharing.owned:
        return 0, 0
    return tuple(lengths[: sharing.owned].astype(PETSc.IntType) for lengths in (own, far))
