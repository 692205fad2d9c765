"""Dirichlet data as the values beyond the boundary, for explicit schemes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes, transfers
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.operators.data import Components, components_of
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.moments import Inputs, Rule
from hdg_burgers.spaces.neighbours import Neighbours


class Inflow:
    """One region's data, projected onto polynomials of degree k.

    Without viscosity, u itself stands in where the data does not change the flux. Data on an
    outflow side then has no effect at all, not even on the step or on the limiter's bounds.

    Attributes:
        varies: Whether the values must be found anew for every stage.
        part: Where in a state they go.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        neighbours: Neighbours,
        region: tuple[Components, np.ndarray],
        start: int,
    ) -> None:
        self._problem, spaces, (data, facets) = problem, problem.spaces, region
        cells, components = np.flatnonzero(facets.any(1)), spaces.components
        self._inputs, rule = (
            Inputs(spaces, cells),
            Rule(spaces, max(problem.rule.degree or 0, 2 * spaces.degree), True),
        )
        self.varies = problem.symbols.varies(data) or not problem.viscosity
        self._places = lanes.from_cells(neighbours.places(cells, np.arange(spaces.cell_size)))
        self._u = Field(spaces.V, lanes.zeros(*self._places.shape[:2]))
        g = spaces.shaped([self._inputs.sampled(part, rule, facets) for part in data])
        values = ufl.as_vector(self._acting(g) if not problem.viscosity else [*components_of(g), 1])
        test = ufl.TestFunction(rule.space((components + 1,)))
        size = (
            abs(ufl.classes.FacetJacobianDeterminant(spaces.domain))
            if spaces.geometry.dim > 1
            else 1
        )
        self._kernel = self._inputs.kernel(
            ufl.inner(values, test) / size * rule.measure(), hot=True
        )
        each = len(rule.points) * (components + 1)
        self._moments = lanes.zeros(len(self._places), facets.shape[1] * each)

        element = spaces.space(spaces.degree, on_facets=True).ufl_element().basix_element
        basis = element.tabulate(0, rule.points)[0, :, :, 0]
        projection = np.linalg.solve(basis.T * rule.weights @ basis, basis.T * rule.weights)
        cell, facet = np.nonzero(facets[cells])
        batch, lane = np.divmod(cell, lanes.LANES)
        starts = (batch * self._moments.shape[1] + facet * each) * lanes.LANES + lane
        group, lane = np.divmod(spaces.geometry.samples[cells[cell]].astype(int), lanes.LANES)
        samples = 2 * components * lanes.LANES * group + lane
        self._project = partial(
            transfers.project,
            *(len(cell), len(rule.points), element.dim, components),
            *(starts.astype(np.int32), samples.astype(np.int32), self._moments),
            *(np.ascontiguousarray(projection), rule.weights),
        )
        self.part = slice(start, start + len(cell) * element.dim * components)

    def set_time(self, time: ArrayLike) -> None:
        """Read the user's functions."""
        self._inputs.update(time)

    def calls(self, state: np.ndarray, bounds: np.ndarray) -> list[Callable[[], object]]:
        """The calls that put the values into a state, and widen the bounds by them."""
        return [
            transfers.take(self._u.values, state, self._places),
            partial(self._moments.fill, 0.0),
            self._kernel.adder(self._moments),
            self._project(state[self.part], bounds),
        ]

    def _acting(self, g: Any) -> list[Any]:
        """The values, and 1 where they are the data's."""
        u, upwind, n = self._u, self._problem.equation.upwind, self._problem.forms.n
        with_data, without = upwind(u, g, n), upwind(u, u, n)
        is_idle = ufl.le((with_data - without) ** 2, 1e-26 * without**2)
        return [*components_of(ufl.conditional(is_idle, u, g)), ufl.conditional(is_idle, 0, 1)]
