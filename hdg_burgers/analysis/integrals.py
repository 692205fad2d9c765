"""The integral over the domain of a user's formula in u."""

import numpy as np
import ufl

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.method import MAX_QUADRATURE_DEGREE
from hdg_burgers.support.types import Batched, Time


class FormulaIntegral:
    """A compiled formula, by a rule that is exact for a polynomial of degree four in u.

    Attributes:
        reads_flux: Whether the formula needs q, through the slope or through ν.
    """

    def __init__(self, symbols: Symbols, name: str, formula: str) -> None:
        self._symbols = symbols
        self._spaces = spaces = symbols.spaces
        self._u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._q = Field(spaces.Q, lanes.zeros(spaces.batches, spaces.flux_places.size))
        integrand = symbols.read_integrand(name, formula, self._u, self._q)
        degree = 4 * spaces.degree + 2 + spaces.geometry.determinant_degree
        dx = ufl.dx(spaces.domain, degree=min(degree, MAX_QUADRATURE_DEGREE))
        # The second integral keeps the form from vanishing.
        self._integrals = CellIntegrals(spaces, [integrand, 1], dx, hot=True)
        self.reads_flux = self._q in self._integrals.kernel.form.coefficients()

    def __call__(self, u: Batched, q: Batched | None, time: Time) -> float:
        """The integral, on every rank. Only a formula that reads q needs one."""
        self._u.values[...] = u
        if q is not None:
            self._q.values[...] = q
        self._symbols.time.value[...] = time
        self._symbols.size.value[...] = self._spaces.sample_maximum(np.abs(u).max(1))
        return self._spaces.sample_sum(self._integrals()[0]).item(0)
