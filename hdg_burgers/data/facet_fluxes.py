"""The equation's own flux through the facets of each cell, for checks that need to ask where."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.support.types import Batched, PerSample


class FacetFluxes:
    """∫F(u)·n on each facet, from inside each cell. It compiles nothing until it is called."""

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        self._user_fields = UserFields(problem.spaces)

    def __call__(self, u: Batched, time: PerSample) -> np.ndarray:
        """The fluxes, of shape (cells, facets, components)."""
        spaces = self._spaces
        field, kernel = self._compiled
        field.values[...] = u
        self._problem.symbols.time.value[...] = time
        self._user_fields.update(time)
        return lanes.to_cells(spaces.as_columns(kernel()), spaces.cells)

    def imbalances(self, fluxes: np.ndarray) -> np.ndarray:
        """The sum of one component's fluxes from a facet's two sides. On the boundary it is 0."""
        trace = self._spaces.trace
        slots = trace.facets.slots
        return np.where(trace.neighbours[slots] == 2, trace.facets.combined(fluxes)[slots], 0.0)

    @cached_property
    def _compiled(self) -> tuple[Field, Kernel]:
        spaces = self._spaces
        forms = self._problem.forms
        u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        one = ufl.TestFunction(spaces.space(0, spaces.shape, on_facets=True))
        # The second term keeps the form from vanishing, if the flux does.
        flux = self._problem.equation.leaving(u, forms.n) + self._problem.symbols.constant(0.0) * u
        return u, self._user_fields.kernel(ufl.inner(flux, one) * forms.cubic_ds)
