"""The residual (ν(u, q) q, q(w, μ)) + ν̄ S_h of a ν that varies, and its Jacobian."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.algebra.dense import product, transposed
from hdg_burgers.data.moments import UserFields
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Library, call_table
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices


def residual_library(spaces: Spaces, cells: DiffusionMatrices) -> Library:
    """The compiled residual.c."""
    return spaces.library(
        __file__,
        WIDTH=cells.size,
        FLUXES=len(spaces.flux_places),
        PLACES=spaces.flux_places,
        SMALL=int(cells.size <= 16),
    )


class DiffusionResidual:
    """q is linear in (u, û), so the form is stated in u and q, and the chain rule does the rest.

    Attributes:
        local: Where it reads each cell's (u, û).
        evaluate: The call that fills `residual` and `greatest_nu`.
        greatest_nu: About each cell's greatest ν.
        user_fields: The user's functions, which must be up to date.
    """

    def __init__(
        self, viscosity: Viscosity, cells: DiffusionMatrices, penalty: Batched | None
    ) -> None:
        """`penalty` is where others keep ν̄. Without it, each cell takes its mean of ν."""
        self._problem = problem = cells.problem
        self._spaces = spaces = problem.spaces
        self._viscosity = viscosity
        self._cells = cells
        self._penalty = penalty
        self.user_fields = UserFields(spaces)
        self.local = lanes.zeros(spaces.batches, spaces.local_size)
        self.residual = lanes.zeros(spaces.batches, spaces.local_size)
        self.greatest_nu = lanes.zeros(spaces.batches)

        fluxes = spaces.flux_places.size
        u = Field(spaces.V, lanes.zeros(1, spaces.cell_size), is_window=True)
        q = Field(spaces.Q, lanes.zeros(1, fluxes), is_window=True)
        moments = lanes.zeros(1, fluxes + 3)
        r, test = ufl.TestFunctions(ufl.MixedFunctionSpace(spaces.Q, spaces.space(0, (3,))))
        nu = viscosity(u, q) + problem.diffusion.least
        form = problem.forms.weighted_A_h(nu, q, r)
        form += (test[0] + nu * test[1] + nu**4 * test[2]) * problem.forms.viscous_dx
        self.evaluate = residual_library(spaces, cells).bind(
            "evaluate",
            groups=spaces.groups,
            period=spaces.period,
            local=self.local,
            kinds=cells.kinds,
            flux=cells.parts.flux,
            stabilisation=cells.parts.stabilisation,
            add_form=call_table([self.user_fields.kernel(form, hot=True).adder(moments)]),
            u=u.values,
            q=q.values,
            moments=moments,
            penalty=penalty,
            greatest_nu=self.greatest_nu,
            residual=self.residual,
        )

    def linearise(self) -> None:
        """Let `add_jacobians` give the Jacobians at `local`."""
        u, q, _ = self._derivative
        u.values[...] = self.local[:, : self._spaces.cell_size]
        q.values[...] = self._cells.flux(self.local)
        self.user_fields.update(self._problem.symbols.time.value)

    def add_jacobians(self, blocks: Batched, chunk: slice) -> None:
        """Add the Jacobians of some batches. The penalty must be given."""
        assert self._penalty is not None
        spaces = self._spaces
        kinds = self._cells.kinds[chunk]
        flux = self._cells.parts.flux[kinds]
        stabilisation = self._cells.parts.stabilisation[kinds] * self._penalty[chunk, None, None]
        by_u, by_q = np.split(self._derivative[2](chunk), [spaces.cell_size], axis=2)
        step = spaces.components
        for row, row_places in enumerate(spaces.flux_places.T):
            blocks[:, row::step, row::step] += stabilisation
            for column, column_places in enumerate(spaces.flux_places.T):
                of_flux = product(by_q.take(row_places, 1).take(column_places, 2), flux)
                of_flux[:, :, : spaces.cell_nodes] += by_u[:, row_places, column::step]
                dense.multiply(
                    blocks[:, row::step, column::step], transposed(flux), of_flux, add=True
                )

    @cached_property
    def _derivative(self) -> tuple[Field, Field, Kernel]:
        """A u, a q, and the derivative of (ν q, r) by those two."""
        spaces = self._spaces
        u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        q = Field(spaces.Q, lanes.zeros(spaces.batches, spaces.flux_places.size))
        nu = self._viscosity(u, q) + self._problem.diffusion.least
        r = ufl.TestFunction(spaces.Q)
        form = self._problem.forms.weighted_A_h(nu, q, r)
        steps = ufl.TrialFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.Q))
        jacobian = ufl.derivative(form, q, steps[1])
        # This term keeps u's columns in the matrix when ν does not depend on u.
        nothing = self._problem.symbols.constant(0.0)
        along_x = ufl.unit_vector(0, spaces.geometry.dim)
        jacobian += (
            nothing * ufl.inner(steps[0], ufl.dot(r, along_x)) * self._problem.forms.viscous_dx
        )
        if u in form.coefficients():
            jacobian += ufl.derivative(form, u, steps[0])
        return u, q, self.user_fields.kernel(jacobian, hot=True)
