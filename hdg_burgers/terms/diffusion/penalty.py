"""The ν̄ that multiplies the stabilisation, where ν varies."""

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.viscosity import CellMeans
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched


class Penalty:
    """It is each cell's mean of ν, unless ν depends on u. Then it is the sample's greatest mean.

    A cell in which such a ν vanishes would otherwise never let a front in. For the same reason, the
    values of ν on the Dirichlet sides count too.

    Attributes:
        means: Those on the cells.
        on_boundary: For the Dirichlet values in `g`: the integral of ν on each facet, and its size.
    """

    def __init__(self, problem: DiscreteProblem, viscosity: Viscosity) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._depends_on_u = viscosity.depends_on_u
        self.means = CellMeans(viscosity, problem.symbols, problem.local_problems)
        self._user_fields = UserFields(spaces)
        self.on_boundary = None
        if self._depends_on_u and any(side.is_dirichlet for side in problem.boundary.sides):
            self.g = Field(spaces.M, lanes.zeros(spaces.batches, spaces.trace.local_size))
            is_closed = spaces.piecewise_constant(problem.boundary.closed_facets) > 0
            flat = ufl.as_vector([ufl.conditional(is_closed, 0.0, 1.0)])
            nu = ufl.conditional(is_closed, viscosity(self.g, flat), 0.0)
            test = ufl.TestFunction(spaces.space(0, (2,), on_facets=True))
            self.on_boundary = self._user_fields.kernel((nu * test[0] + test[1]) * problem.forms.ds)

    def __call__(self, u: Batched | None) -> Batched:
        """For each cell, at the symbols' time."""
        spaces = self._spaces
        means = self.candidates(u).max(1)
        return spaces.on_cells(spaces.sample_maximum(means)) if self._depends_on_u else means

    def candidates(self, u: Batched | None) -> Batched:
        """Each cell's mean, and then those on its facets if they count."""
        problem = self._problem
        means = self.means(u)[:, None] + problem.diffusion.least.value
        if not self.on_boundary:
            return means
        problem.boundary.set_values(self.g.values, problem.symbols.time.value)
        self._user_fields.update(problem.symbols.time.value)
        integrals = self.on_boundary()
        return np.concatenate([means, integrals[:, ::2] / integrals[:, 1::2]], axis=1)
