"""The values beyond the boundary, for explicit schemes."""

from functools import partial
from pathlib import Path

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import Slot
from hdg_burgers.kernels.calls import Action, Call, Library
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.operators.boundary import Side
from hdg_burgers.operators.data import components_of
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.moments import Inputs, Quadrature
from hdg_burgers.operators.open_sides import (
    Bounds,
    NearbyMeans,
    OpenCondition,
    OpenSide,
    needs_nearby_means,
)
from hdg_burgers.spaces.neighbours import Neighbours


class Inflow:
    """Those of one region, projected onto polynomials of degree k.

    They are the data on a Dirichlet side, and follow from u on an open one. Unless diffusion feels
    them, u itself stands in where they do not change the flux. An outflow side then has no effect
    at all, not even on the step or on the limiter's bounds.

    Attributes:
        varies: Whether the values must be found anew for every stage.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        neighbours: Neighbours,
        side: Side,
        is_lumped: bool,
        values: np.ndarray,
        bounds: np.ndarray,
    ) -> None:
        """Compile the data.

        Args:
            problem: Its equation decides where the data acts.
            neighbours: Knows where the cells' own values are.
            side: The region and its condition.
            is_lumped: Whether the mass is.
            values: Takes the result.
            bounds: Minus the least and the greatest data so far, which this data widens.
        """
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._side = side
        self._always_acts = side.is_dirichlet and problem.diffusion.is_present
        self.varies = problem.symbols.varies(side.data) or not self._always_acts
        facets = side.facets
        cells = np.flatnonzero(facets.any(1))
        self._inputs = Inputs(spaces, cells)
        self._places = lanes.from_cells(neighbours.places(cells, np.arange(spaces.cell_size)))
        self._u = Field(spaces.V, lanes.zeros(*self._places.shape[:2]))

        self._means = None
        if not side.is_dirichlet and needs_nearby_means(spaces):
            self._means = NearbyMeans(spaces, facets, cells)
        degree = max(problem.quadrature.degree or 0, 2 * spaces.degree)
        quadrature = Quadrature(spaces, degree, on_facets=True)
        g = self._beyond(quadrature, is_lumped)
        test = ufl.TestFunction(quadrature.space((spaces.components + 1,)))
        integrand = ufl.inner(ufl.as_vector(self._acting(g)), test)
        if spaces.geometry.dim > 1:
            integrand /= abs(ufl.classes.FacetJacobianDeterminant(spaces.domain))
        kernel = self._inputs.kernel(integrand * quadrature.measure(), hot=True)

        size = facets.shape[1] * len(quadrature.points) * (spaces.components + 1)
        moments = lanes.zeros(len(self._places), size)
        self._evaluate = kernel.evaluator(moments)
        self._project = self._projection(quadrature, facets, moments, values, bounds)

    def actions(self, stage: Slot) -> list[Action]:
        """Those that find the values beside a stage, at the symbols' time."""
        return [
            *self._inputs.updates(self._problem.symbols.time),
            *([partial(self._take_means, self._means, stage)] if self._means else []),
            dense.taker(self._u.values, stage, self._places, self._spaces.groups),
            self._evaluate,
            self._project,
        ]

    def _beyond(self, quadrature: Quadrature, is_lumped: bool) -> Expr:
        problem = self._problem
        side = self._side
        sampled = partial(self._inputs.sampled, rule=quadrature, facets=side.facets)
        g = self._spaces.shaped([sampled(part) for part in side.data])
        if side.is_dirichlet:
            return g
        u = self._u
        condition = OpenCondition(problem.diffusion.above_zero(u), sampled(side.a), g)
        open_side = OpenSide(self._spaces, problem.equation, condition, is_lumped)
        means = self._means
        bounds = Bounds(means.low, means.high, ufl.zero(*u.ufl_shape)) if means else None
        return open_side.beyond(u, u, bounds)

    def _take_means(self, means: NearbyMeans, stage: Slot) -> None:
        means.update(self._spaces.u_of(stage.array))

    def _acting(self, g: Expr) -> list[Expr]:
        """The values, and then 1 where they are the data's."""
        if self._always_acts:
            return [*components_of(g), 1]
        u = self._u
        n = self._problem.forms.n
        with_data = self._problem.equation.upwind(u, g, n)
        without = self._problem.equation.upwind(u, u, n)
        is_idle = ufl.le((with_data - without) ** 2, 1e-26 * without**2)
        is_data = ufl.conditional(is_idle, 0, 1) if self._side.is_dirichlet else 0
        return [*components_of(ufl.conditional(is_idle, u, g)), is_data]

    def _projection(
        self,
        quadrature: Quadrature,
        facets: np.ndarray,
        moments: np.ndarray,
        values: np.ndarray,
        bounds: np.ndarray,
    ) -> Call:
        spaces = self._spaces
        element = spaces.space(spaces.degree, on_facets=True).ufl_element().basix_element
        basis = element.tabulate(0, quadrature.points)[0, :, :, 0]
        weighted = basis.T * quadrature.weights

        cells = np.flatnonzero(facets.any(1))
        cell, facet = np.nonzero(facets[cells])
        batch, lane = np.divmod(cell, lanes.LANES)
        on_one_facet = moments.shape[1] // facets.shape[1]
        starts = (batch * moments.shape[1] + facet * on_one_facet) * lanes.LANES + lane
        group, lane = np.divmod(spaces.geometry.samples[cells[cell]].astype(int), lanes.LANES)
        samples = group * bounds[0].size + lane
        return Library(Path(__file__).with_suffix(".c")).bind(
            "project",
            groups=spaces.groups,
            facets=len(cell) // spaces.groups,
            points=len(quadrature.points),
            nodes=element.dim,
            components=spaces.components,
            starts=starts.astype(np.int32),
            samples=samples.astype(np.int32),
            moments=moments,
            projection=np.ascontiguousarray(np.linalg.solve(weighted @ basis, weighted)),
            weights=quadrature.weights,
            values=values,
            bounds=bounds,
        )
