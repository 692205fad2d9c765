"""Convection, reaction and source as an explicit operator: u_t = E(u, t)."""

from typing import Any, NamedTuple

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.data.moments import Quadrature, UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.forms import cubic_degrees
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.kernels.explicit import stage_kernel
from hdg_burgers.kernels.kernel import Field, field_table, parameter_table
from hdg_burgers.kernels.loops import Integral, StageIntegrals, StageKernel
from hdg_burgers.spaces.neighbours import Neighbours
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.boundary.inflow import Inflow
from hdg_burgers.terms.boundary.walls import Wall
from hdg_burgers.terms.budget import UNCOUNTED, MassBudget
from hdg_burgers.terms.diffusion.explicit import ExplicitDiffusion


class Combination(NamedTuple):
    """The sum out = start + dt (Σ weights * slopes + own_weight * E), which a stage also makes."""

    start: ArrayPointer
    dt: PerSample
    slopes: list[Batched]
    weights: list[float]
    own_weight: float
    out: ArrayPointer


class ExplicitOperator:
    """Prepares the actions that evaluate E. A facet's flux comes from the values on its two sides.

    It holds no state of the run but `bounds`, so the actions serve for any u.

    Attributes:
        bounds: Minus the least and the greatest data so far: (groups, 2, components, LANES).
        varies: Whether the actions read the symbols' time.
        equation, two_sided: The equation on the facets, and its parts if its flux may jump there.
        integrals, user_fields: What the stage kernel computes, and the user's functions in it.
        inflows, walls, diffusion: The terms that have kernels of their own.
        budget, totals: The sums of the mass, and the stage kernel's integrals that go into them.
    """

    def __init__(self, problem: DiscreteProblem, stable_courant: float) -> None:
        """`stable_courant` is the Courant number that the rate is measured against."""
        self.problem = problem
        self.spaces = spaces = problem.spaces
        self.bounds = np.full((spaces.groups, 2, spaces.components, lanes.LANES), -np.inf)
        sides = problem.boundary.sides
        self.neighbours = Neighbours(spaces, [side.facets for side in sides])
        self.inflows = [
            Inflow(problem, side, values, self.bounds)
            for side, values in zip(sides, self.neighbours.boundary_values, strict=True)
        ]

        self.user_fields = UserFields(spaces)
        geometry = spaces.geometry
        extra = 0 if geometry.is_affine else geometry.determinant_degree
        cell_degree, facet_degree = cubic_degrees(geometry, spaces.degree, extra)
        self._facet_quadrature = Quadrature(spaces, facet_degree, on_facets=True)
        self.two_sided = None
        if problem.interfaces and problem.interfaces.may_jump:
            cell_degree = problem.interfaces.degree_in_cells(cell_degree)
            self.two_sided = problem.interfaces.two_sided(self._facet_quadrature, self.user_fields)
        self.equation = self.two_sided.law if self.two_sided else problem.equation
        walls = problem.boundary.walls
        has_load = bool(problem.source or walls)
        self._load = load = lanes.zeros(spaces.batches if has_load else 0, spaces.cell_size)
        self.walls = [Wall(problem, side, self._facet_quadrature, load) for side in walls]
        self._split = problem.diffusion.split(problem.method.diffusion)
        self.diffusion = None
        if self._split.has_explicit:
            self.diffusion = ExplicitDiffusion(problem, self.neighbours)
        u = ufl.Coefficient(spaces.V)
        other = ufl.Coefficient(spaces.V)
        in_cells = self._cell_integral(u, Quadrature(spaces, cell_degree))
        on_facets, facet_basis = self._facet_integral(u, other, stable_courant)
        self.integrals = StageIntegrals(
            in_cells, on_facets, u, other, facet_basis, spaces.is_ensemble
        )
        self.budget = budget = MassBudget(problem)
        is_counted = np.hstack([budget.cell_rows, budget.facet_rows]) != UNCOUNTED
        self._keeps_totals = lanes.from_cells(is_counted).any((1, 2)).astype(np.int8)
        self.totals = lanes.zeros(spaces.batches, is_counted.shape[1], spaces.components)
        with_totals = budget.counts_cells, budget.counts_facets
        inverse_mass = problem.shapes.inverse_reference_mass()
        self._kernel = stage_kernel(self.integrals, inverse_mass, with_totals)
        self._shared_arguments = self.neighbours.lookup(with_boundary=True)._asdict() | {
            "groups": spaces.groups,
            "period": spaces.period,
            "geometry": problem.shapes.metrics(self.integrals.points),
            "kinds": problem.shapes.kinds,
        }
        self._arguments = self.arguments_of(self._kernel)
        self.varies = problem.symbols.varies(problem.forcing) or problem.boundary.varies

    def arguments_of(self, kernel: StageKernel) -> dict[str, Any]:
        """The arguments by which a kernel finds the geometry, the neighbours and the data."""
        spaces = self.spaces
        fields = list(kernel.fields)
        if kernel.uses_x:
            fields.append(Field(spaces.V, lanes.from_cells(spaces.geometry.nodes)))
        data = {"fields": field_table(fields), "constants": parameter_table(kernel.constants)}
        return self._shared_arguments | data

    def begin(self, state: ArrayPointer) -> None:
        """Forget the bounds, and evaluate the data that stays as it is."""
        self.bounds[...] = -np.inf
        for inflow in self.inflows:
            inflow.extremes[...] = -np.inf
        if self.diffusion:
            self.diffusion.begin()
        perform(self._data_actions(state, varying=False))

    def actions(
        self,
        stage: ArrayPointer,
        combination: Combination,
        with_diffusion: bool,
        slope: Batched | None = None,
        rate: PerSample | None = None,
    ) -> list[Action]:
        """The actions that evaluate E at a stage, with the data of the symbols' time.

        Args:
            stage: The u at which to evaluate.
            combination: The sum that E goes into.
            with_diffusion: Whether the explicit diffusion, if there is any, is a part of E.
            slope: Takes E itself, if that is wanted.
            rate: Takes one over the stable step, lane by lane, if that is wanted.
        """
        load = self._load if self.problem.source or self.walls else None
        diffusion = self.diffusion if with_diffusion else None
        kernel = self._kernel.library.bind(
            "stage",
            **self._arguments,
            load=diffusion.load if diffusion else load,
            stage=stage,
            start=combination.start,
            dt=combination.dt,
            terms=len(combination.slopes),
            slopes=combination.slopes,
            weights=np.array(combination.weights, float),
            own_weight=combination.own_weight,
            out=combination.out,
            slope=slope,
            rate=rate,
            keeps_totals=self._keeps_totals,
            totals=self.totals,
        )
        return [
            *self.user_fields.updates(self.problem.symbols.time),
            *self._data_actions(stage, varying=True),
            *self.neighbours.exchange(stage),
            *(diffusion.actions(stage, load) if diffusion else []),
            kernel,
            *(diffusion.raising(rate) if diffusion and rate is not None else []),
        ]

    def _data_actions(self, stage: ArrayPointer, varying: bool) -> list[Action]:
        """The actions for the data that varies, or for the rest."""
        actions: list[Action] = []
        source = self.problem.source
        # The walls' fluxes are added to the load, which must then be set anew each time.
        if varying == bool(self.walls or source and source.varies):
            if source:
                actions += [*source.actions(self._load), self.budget.measuring_source(self._load)]
            elif self.walls:
                actions.append(dense.copier(self._load, None, self.spaces.groups))
            for wall in self.walls:
                actions += wall.actions(stage)
        for inflow in self.inflows:
            if inflow.varies == varying:
                actions += inflow.actions(stage)
        return actions

    def _cell_integral(self, u: ufl.Coefficient, quadrature: Quadrature) -> Integral:
        problem = self.problem
        w = ufl.TestFunction(self.spaces.V)
        reaction = problem.reaction(u) if problem.reaction else None
        integrand = problem.forms.explicit_in_cells(problem.equation, u, w, reaction)
        stiffness = problem.reaction.stiffness(u) if problem.reaction else ufl.zero()
        if self.diffusion and not self._split.switches:
            stiffness += self.diffusion.rate()
        mirrored = self.user_fields.mirrored
        return Integral(
            mirrored(integrand), mirrored(stiffness), quadrature.points, quadrature.weights
        )

    def _facet_integral(
        self, u: ufl.Coefficient, other: ufl.Coefficient, stable_courant: float
    ) -> tuple[Integral, np.ndarray]:
        """The integral over all of a cell's facets, and the basis of `other` on one."""
        problem = self.problem
        spaces = self.spaces
        geometry = spaces.geometry
        n = problem.forms.n
        integrand = problem.forms.explicit_on_facets(
            self.equation, u, other, ufl.TestFunction(spaces.V)
        )
        # On a box, half the sum over the facets is Σ |F'ᵢ|/hᵢ.
        rate = self.equation.speed(u, other, n) * problem.symbols.constant(0.5 / stable_courant)

        quadrature = self._facet_quadrature
        integral = Integral(
            self.user_fields.mirrored(integrand),
            self.user_fields.mirrored(rate),
            points=geometry.on_facets(quadrature.points),
            weights=np.tile(quadrature.weights, len(geometry.facet_vertices)),
            normals=geometry.scaled_normals().repeat(len(quadrature.points), axis=0),
        )
        element = spaces.space(spaces.degree, on_facets=True).ufl_element().basix_element
        return integral, element.tabulate(0, quadrature.points)[0, :, :, 0]
