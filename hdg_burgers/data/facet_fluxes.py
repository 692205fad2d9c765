"""The equation's own flux through the facets of each cell, and the facets where it jumps."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.support.types import Batched, PerSample

# A facet along the flow counts as carrying this fraction of its cell's greatest flux.
_GRAZING = 0.25
# A facet is an interface if the flux function jumps there by this fraction.
_NOTABLE = 0.1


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

    def relative_jumps(self, constants: list[PerSample], time: PerSample) -> np.ndarray:
        """For each facet of each cell, the fraction by which the flux of some constant u jumps."""
        spaces = self._spaces
        facets = spaces.trace.facets
        by_constant = [self(spaces.on_cells(c)[:, None], time)[:, :, 0] for c in constants]
        imbalances = np.abs([self.imbalances(fluxes) for fluxes in by_constant]).max(0)
        sizes = np.abs(by_constant).max(0)
        sizes = np.maximum(sizes, _GRAZING * sizes.max(1, keepdims=True))
        sizes = facets.combined(sizes, np.maximum)[facets.slots]
        return np.divide(imbalances, sizes, out=np.zeros_like(sizes), where=sizes > 0)

    def interfaces(self, u: Batched, time: PerSample) -> np.ndarray:
        """For each facet of each cell, whether the flux function jumps notably in u's range."""
        below, high = self._problem.measures.ranges(u)[:, :, 0].swapaxes(0, 1)
        constants = list(np.linspace(-below, high, 3))
        return self.relative_jumps(constants, time) >= _NOTABLE

    @cached_property
    def _compiled(self) -> tuple[Field, Kernel]:
        spaces = self._spaces
        forms = self._problem.forms
        u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        one = ufl.TestFunction(spaces.space(0, spaces.shape, on_facets=True))
        # The second term keeps the form from vanishing, if the flux does.
        flux = self._problem.equation.leaving(u, forms.n) + self._problem.symbols.constant(0.0) * u
        return u, self._user_fields.kernel(ufl.inner(flux, one) * forms.cubic_ds)
