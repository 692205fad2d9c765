"""The values beyond the boundary, for explicit schemes."""

from functools import partial

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.data.boundary import Side
from hdg_burgers.data.moments import Quadrature
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import components_of
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call, Library
from hdg_burgers.terms.boundary.cells import CellsBeside
from hdg_burgers.terms.boundary.open_sides import (
    Bounds,
    NearbyMeans,
    OpenCondition,
    OpenSide,
    needs_nearby_means,
)


class Inflow:
    """The values beyond one region, projected onto polynomials of degree k.

    They are the data on a Dirichlet side, and follow from u on an open one. Unless diffusion feels
    them, u itself stands in where they do not change the flux. An outflow side then has no effect
    at all, not even on the step or on the limiter's bounds.

    Attributes:
        varies: Whether the values must be found anew for every stage.
        side, beside, means: The region, its cells, and the means around them if those are needed.
        kernel, moments: The values at the facets' points, times their weights. A last component
            is not zero where they are the data's.
        weights, projection: The points' weights, and the map from values there to nodal ones.
        extremes: Minus the least and the greatest of the side's own data so far.
        starts, samples: For each facet, where its moments start, and whose they are.
    """

    def __init__(
        self, problem: DiscreteProblem, side: Side, values: np.ndarray, bounds: np.ndarray
    ) -> None:
        """Compile the data.

        Args:
            problem: Has the equation, which decides where the data acts.
            side: The region and its condition.
            values: Takes the result.
            bounds: Minus the least and the greatest data so far, which this data widens.
        """
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self.side = side
        self._always_acts = side.is_dirichlet and problem.diffusion.is_present
        self.varies = problem.symbols.varies(side.data) or not self._always_acts
        facets = side.facets
        self.beside = beside = CellsBeside(problem.symbols, facets)
        self.means = None
        if not side.is_dirichlet and needs_nearby_means(spaces):
            self.means = NearbyMeans(spaces, facets, beside.cells)
        degree = max(problem.quadrature.degree or 0, 2 * spaces.degree)
        quadrature = Quadrature(spaces, degree, on_facets=True)
        g = self._beyond(quadrature)
        test = ufl.TestFunction(quadrature.space((spaces.components + 1,)))
        integrand = ufl.inner(ufl.as_vector(self._acting(g)), test)
        if spaces.geometry.dim > 1:
            integrand /= abs(ufl.classes.FacetJacobianDeterminant(spaces.domain))
        self.kernel = beside.user_fields.kernel(integrand * quadrature.measure(), hot=True)

        on_one_facet = len(quadrature.points) * (spaces.components + 1)
        size = facets.shape[1] * on_one_facet
        self.moments = lanes.zeros(len(beside.u.values), size)
        cell, facet = np.nonzero(facets[beside.cells])
        batch, lane = np.divmod(cell, lanes.LANES)
        self.starts = (batch * size + facet * on_one_facet) * lanes.LANES + lane
        self.samples = spaces.geometry.samples[beside.cells[cell]].astype(int)
        element = spaces.space(spaces.degree, on_facets=True).ufl_element().basix_element
        basis = element.tabulate(0, quadrature.points)[0, :, :, 0]
        self.weights = quadrature.weights
        weighted = basis.T * self.weights
        self.projection = np.ascontiguousarray(np.linalg.solve(weighted @ basis, weighted))
        self.extremes = bounds.copy()
        self._projecting = [self.kernel.evaluator(self.moments), self._projector(values, bounds)]

    def actions(self, stage: ArrayPointer) -> list[Action]:
        """The actions that find the values beside a stage."""
        means = [partial(self._take_means, self.means, stage)] if self.means else []
        return [*self.beside.reading(stage), *means, *self._projecting]

    def _beyond(self, quadrature: Quadrature) -> Expr:
        problem = self._problem
        side = self.side
        sampled = partial(self.beside.user_fields.sampled, rule=quadrature, facets=side.facets)
        g = self._spaces.shaped([sampled(part) for part in side.data])
        if side.is_dirichlet:
            return g
        u = self.beside.u
        condition = OpenCondition(problem.diffusion.above_zero(u), sampled(side.a), g)
        open_side = OpenSide(self._spaces, problem.equation, condition, problem.method.lumped_mass)
        means = self.means
        bounds = Bounds(means.low, means.high, ufl.zero(*u.ufl_shape)) if means else None
        return open_side.beyond(u, u, bounds)

    def _take_means(self, means: NearbyMeans, stage: ArrayPointer) -> None:
        means.update(self._spaces.u_of(stage.array))

    def _acting(self, g: Expr) -> list[Expr]:
        """The values, and then 1 where they are the data's."""
        if self._always_acts:
            return [*components_of(g), 1]
        u = self.beside.u
        n = self._problem.forms.n
        with_data = self._problem.equation.upwind(u, g, n)
        without = self._problem.equation.upwind(u, u, n)
        has_no_effect = ufl.le((with_data - without) ** 2, 1e-26 * without**2)
        # Data that flows in acts even while u equals it: a change in it would enter.
        is_idle = ufl.And(has_no_effect, self._problem.equation.velocity_along(u, n) >= 0)
        is_data = ufl.conditional(is_idle, 0, 1) if self.side.is_dirichlet else 0
        return [*components_of(ufl.conditional(is_idle, u, g)), is_data]

    def _projector(self, values: np.ndarray, bounds: np.ndarray) -> Call:
        spaces = self._spaces
        group, lane = np.divmod(self.samples, lanes.LANES)
        return Library(__file__).bind(
            "project",
            groups=spaces.groups,
            facets=len(self.starts) // spaces.groups,
            points=len(self.weights),
            nodes=len(self.projection),
            components=spaces.components,
            starts=self.starts.astype(np.int32),
            samples=(group * bounds[0].size + lane).astype(np.int32),
            moments=self.moments,
            projection=self.projection,
            weights=self.weights,
            values=values,
            bounds=bounds,
            extremes=self.extremes,
        )
