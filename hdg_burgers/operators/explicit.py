"""Convection, reaction and source as an explicit operator: u_t = E(u, t)."""

from collections.abc import Callable, Sequence
from functools import cached_property

import basix
import numpy as np
import ufl
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.explicit import Integral, Operator
from hdg_burgers.kernels.kernel import parameter_table
from hdg_burgers.operators import masses
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.inflow import Inflow
from hdg_burgers.operators.moments import Inputs, Rule
from hdg_burgers.spaces.neighbours import Neighbours

Call = Callable[[], object]


class ExplicitOperator:
    """Prepares the calls of a stage. A facet's flux comes from the values on its two sides.

    Attributes:
        state_size: That of a state: u, and the values beyond this rank's cells.
        bounds: Minus the least and the greatest data so far: (groups, 2, components, LANES).
        kinds: For each batch, its kind. Those of one kind are congruent.
        varies: Whether `set_time` has anything to do.
    """

    def __init__(self, problem: DiscreteProblem, is_lumped: bool, stable_courant: float) -> None:
        """`stable_courant` is the Courant number that the rate is measured against."""
        self._problem, self._is_lumped = problem, is_lumped
        self.spaces = spaces = problem.spaces
        self.neighbours, self._inputs = Neighbours(spaces), Inputs(spaces)
        self.bounds = np.full((spaces.groups, 2, spaces.components, lanes.LANES), -np.inf)
        self._inflows: list[Inflow] = []
        outer, self.state_size = self.neighbours.outer.copy(), self.neighbours.size
        for data, facets in problem.boundary.dirichlet:
            self._inflows.append(Inflow(problem, self.neighbours, (data, facets), self.state_size))
            places = np.arange(self.state_size, self._inflows[-1].part.stop)
            outer[facets], self.state_size = (
                places.reshape(-1, outer.shape[2]),
                self.state_size + len(places),
            )
        self._outer = self.neighbours.batched(outer)

        examples, self.kinds = spaces.kinds
        self._examples = spaces.geometry.subset(lanes.cells_of(examples, spaces.cells))
        integrals, self._kernel = self._compiled(stable_courant)
        self._geometry = self._metrics(np.vstack([integral.points for integral in integrals]))
        fields = [field.values for field in self._kernel.fields]
        if self._kernel.uses_x:
            fields.append(lanes.from_cells(spaces.geometry.nodes))
        self._fields, self._constants = fields, parameter_table(self._kernel.constants)
        self._load = lanes.zeros(spaces.batches, spaces.cell_size) if problem.source else None
        self._is_source_due = bool(problem.source)
        changing = [*(data for data, _ in problem.boundary.dirichlet), self._kernel.constants]
        self.varies = bool(self._kernel.fields or problem.source and problem.source.varies) or any(
            map(problem.symbols.varies, changing)
        )

    def begin(self, states: Sequence[np.ndarray], time: ArrayLike) -> None:
        """Evaluate the data that stays as it is, for each of the arrays that stages will read."""
        self._is_source_due, self.bounds[...] = bool(self._problem.source), -np.inf
        self._problem.boundary.forget()
        self.set_time(time)
        for state in states:
            for call in self._boundary_calls(state, varying=False):
                call()

    def set_time(self, time: ArrayLike) -> None:
        """Take the data of a time."""
        source = self._problem.source
        self._problem.symbols.time.value[...] = time
        self._inputs.update(time)
        for inflow in self._inflows:
            inflow.set_time(time)
        if source and self._load is not None and self._is_source_due:
            source.evaluate(time, self._load)
            self._is_source_due = source.varies

    def stage(
        self,
        state: np.ndarray,
        dt: np.ndarray,
        sum_of: tuple[np.ndarray, list[np.ndarray], list[float]],
        results: tuple[np.ndarray, np.ndarray | None, np.ndarray | None],
    ) -> list[Call]:
        """The calls that evaluate E at a state.

        Args:
            state: The stage.
            dt: The step of each sample.
            sum_of: A start, earlier slopes, and the weights of those and of E.
            results: Take start + dt Σ weights * slopes, and if wanted, E and one over the stable
                step.
        """
        spaces, (start, slopes, weights) = self.spaces, sum_of
        kernel = self._kernel.stage(
            *(spaces.groups, spaces.batches // spaces.groups, state, self._outer),
            *(self._geometry, self.kinds, self._fields, self._constants, self._load),
            *(dt, start, len(slopes), slopes, np.array(weights, float), *results),
        )
        return [
            *self._boundary_calls(state, varying=True),
            *self.neighbours.exchange(state),
            kernel,
        ]

    @cached_property
    def masses(self) -> np.ndarray:
        """The mass matrices of each kind of batch."""
        spaces, geometry = self.spaces, self._examples
        degree = 2 * spaces.degree + (0 if geometry.is_affine else geometry.determinant_degree)
        points, weights = basix.make_quadrature(geometry.cell_type, degree)
        basis, weighted = spaces.basis_at(points), np.abs(geometry.determinants(points)) * weights
        matrices = (basis.T * weighted[:, None]) @ basis
        if self._is_lumped:
            matrices += (weighted.sum(1) / weights.sum())[:, None, None] * masses.lumping(spaces)
        return lanes.from_cells(matrices)

    def mean_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """For the cells of each kind of batch: the integrals of the basis, and the cell's h."""
        geometry = self._examples
        points, weights = basix.make_quadrature(
            geometry.cell_type, self.spaces.degree + geometry.determinant_degree
        )
        return np.abs(geometry.determinants(points)) * weights @ self.spaces.basis_at(
            points
        ), geometry.sizes()

    def _boundary_calls(self, state: np.ndarray, varying: bool) -> list[Call]:
        chosen = (inflow for inflow in self._inflows if inflow.varies == varying)
        return [call for inflow in chosen for call in inflow.calls(state, self.bounds)]

    def _compiled(self, stable_courant: float) -> tuple[tuple[Integral, Integral], Operator]:
        problem, spaces, geometry = self._problem, self.spaces, self.spaces.geometry
        equation, n, k = problem.equation, problem.forms.n, spaces.degree
        u, other, w = (
            ufl.Coefficient(spaces.V),
            ufl.Coefficient(spaces.V),
            ufl.TestFunction(spaces.V),
        )
        in_cells, stiffness = -equation.in_cells(u, w), ufl.zero()
        if problem.reaction:
            in_cells += ufl.inner(problem.reaction(u), w)
            slope = ufl.diff(problem.reaction(variable := ufl.variable(u)), variable)
            stiffness = ufl.sqrt(ufl.inner(slope, slope))
        on_facets = -ufl.inner(equation.upwind(u, other, n), w)
        # On a box, half the sum over the facets is Σ |F'ᵢ|/hᵢ.
        speed = equation.speed(u, other, n) * problem.symbols.constant(0.5 / stable_courant)
        in_cells, stiffness, on_facets, speed = (
            self._inputs.mirrored(each) for each in (in_cells, stiffness, on_facets, speed)
        )

        extra = 0 if geometry.is_affine else geometry.determinant_degree
        inside = Rule(spaces, 3 * k - geometry.is_simplex + extra)
        outside = Rule(spaces, 3 * k + extra, on_facets=True)
        facets, count = len(geometry.facet_vertices), len(outside.points)
        normals = geometry.scaled_normals().repeat(count, axis=0)
        integrals = (
            Integral(in_cells, stiffness, inside.points, inside.weights),
            Integral(
                on_facets,
                speed,
                geometry.on_facets(outside.points),
                np.tile(outside.weights, facets),
                normals,
            ),
        )
        element = spaces.space(k, on_facets=True).ufl_element().basix_element
        basis = element.tabulate(0, outside.points)[0, :, :, 0]
        mass = masses.reference_mass(spaces) + (masses.lumping(spaces) if self._is_lumped else 0)
        inverse = np.linalg.inv(mass) if geometry.is_affine else None
        return integrals, Operator(integrals, u, (other, basis), inverse)

    def _metrics(self, points: np.ndarray) -> np.ndarray:
        """The geometry, as explicit.c lays it out."""
        geometry = self._examples
        points = points[:1] if geometry.is_affine else points
        sizes = np.abs(geometry.determinants(points))
        scaled = np.linalg.inv(geometry.jacobians(points)) * sizes[:, :, None, None]
        metric = np.dstack([scaled.reshape(*sizes.shape, geometry.dim**2), sizes])
        # A distorted cell is as fast as its narrowest part.
        smallest = sizes.min(1) * basix.cell.volume(geometry.cell_type)
        if geometry.is_affine:
            inverse_mass = 1 / sizes
        else:
            inverse_mass = np.linalg.inv(lanes.to_cells(self.masses, geometry.cells))
        parts = [metric, 1 / smallest, inverse_mass]
        return lanes.from_cells(
            np.hstack([p.reshape(len(p), np.prod(p.shape[1:], dtype=int)) for p in parts])
        )
