"""The term ∇·(ν∇u). Whatever needs ν, or needs to know if there is any, asks this object."""

import numpy as np
from ufl.core.expr import Expr

from hdg_burgers.algebra.dense import SymmetricMatrices
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.operators.local import LocalProblems
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched


class Diffusion:
    """No diffusion, or one with a constant ν for each sample.

    The samples of an ensemble are either all viscous or all inviscid, since the two have other
    boundary conditions and other kernels.

    Attributes:
        is_present: Whether ν is above zero.
        nu: ν, as formulas and kernels read it.
    """

    def __init__(
        self, spaces: Spaces, local: LocalProblems, nu: Parameter, tau: float | str | None
    ) -> None:
        self._spaces = spaces
        self._local = local
        self._tau = tau
        self.nu = nu
        self.is_present = bool(nu.value.any())

    def greatest(self) -> float:
        """The greatest ν anywhere, in any sample."""
        return float(self.nu.value.max())

    def by_cell(self) -> Batched:
        """ν on each cell, in a new array of shape (batches, LANES)."""
        return self._spaces.on_cells(self.nu.value)

    def in_cells(self) -> Expr | None:
        """ν as a form reads it. None if there is no diffusion."""
        return self.nu if self.is_present else None

    def matrices(self, tau_factor: float = 1.0) -> SymmetricMatrices:
        """The cells' diffusion matrices for ν = 1. Unless the user chose τ, it is tau_factor/h."""
        spaces = self._spaces
        if self._tau is None:
            tau = tau_factor / spaces.sizes
        elif self._tau == "diameter":
            tau = 1 / spaces.geometry.diameters()
        else:
            tau = np.full(spaces.cells, self._tau)
        return self._local.diffusion(tau)
