"""Pulls back through the explicit operator."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import KernelPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.data.source_pullback import source_actions
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.explicit_pullback import stage_pullback
from hdg_burgers.spaces.neighbours import Neighbours, dofs_on_facets
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.boundary.inflow_pullback import InflowPullback
from hdg_burgers.terms.boundary.walls import Wall
from hdg_burgers.terms.bounds_pullback import BoundsPullback
from hdg_burgers.terms.convection.explicit import ExplicitOperator
from hdg_burgers.terms.diffusion.explicit import explicit_diffusion_pullback


class ExplicitPullback:
    """Differentiates (w, R(U)), where R holds the moments whose function is the slope E.

    A cell's R also depends on its neighbours' U. So each cell leaves the derivatives by those
    values in `by_outer`, where the neighbours then find them.

    Attributes:
        stage: The pointer of U.
        by_u: The derivative by U, without the part that other cells have in `by_outer`.
        partners: The places at which each cell finds that part, after the ranks' exchange.
        inflows: The pullbacks of the boundary's regions.
    """

    def __init__(
        self,
        explicit: ExplicitOperator,
        sensitivities: Sensitivities,
        boundary: BoundaryPullback,
        bounds: BoundsPullback | None,
    ) -> None:
        self._problem = problem = explicit.problem
        self._spaces = spaces = problem.spaces
        self._diffusion = explicit.diffusion
        self._sensitivities = sensitivities
        self._boundary = boundary
        self.stage = ArrayPointer(lanes.zeros(spaces.batches, spaces.cell_size))
        self.by_u = lanes.zeros(spaces.batches, spaces.cell_size)
        self.by_outer = lanes.zeros(spaces.batches, len(dofs_on_facets(spaces)))
        self._by_load = ArrayPointer(lanes.zeros(spaces.batches, spaces.cell_size))
        regions = [side.facets for side in problem.boundary.sides]
        by_facet = Neighbours(spaces, regions, by_facet=True)
        self.partners = by_facet.lookup(with_boundary=True)

        self._before = explicit.user_fields.updates(problem.symbols.time)
        self._after = self._compile(explicit)
        self.inflows = []
        for inflow in explicit.inflows:
            pullback = InflowPullback(inflow, sensitivities, bounds, self.by_outer, self.by_u)
            self.inflows.append(pullback)
            self._before += inflow.actions(self.stage) if inflow.varies else []
            self._after += pullback.actions
        self._before += explicit.neighbours.exchange(self.stage)

        through_load = source_actions(problem.source, sensitivities, self._by_load.array)
        for wall in explicit.walls:
            through_load += self._wall_actions(wall)
        has_load = through_load or explicit.diffusion
        self._arguments["by_load"] = self._by_load.array if has_load else None
        self._after += [*through_load, *by_facet.exchange(ArrayPointer(self.by_outer))]

    def actions(
        self, dt: PerSample, adjoints: list[Batched], weights: list[float], with_diffusion: bool
    ) -> list[Action]:
        """The actions for w = dt Σ weights * adjoints, at the symbols' time."""
        kernel = self._library.bind(
            "pull_back",
            **self._arguments,
            dt=dt,
            terms=len(adjoints),
            adjoints=adjoints,
            weights=np.array(weights, float),
        )
        return [*self._before, kernel, *self._after, *(self._diffusing if with_diffusion else [])]

    def _compile(self, explicit: ExplicitOperator) -> list[Action]:
        """Make the stage's kernel, and return the actions that must follow it."""
        spaces = self._spaces
        sensitivities = self._sensitivities
        integrals = explicit.integrals
        problem = self._problem
        w = ufl.TestFunction(spaces.V)
        integrand = problem.forms.explicit_on_facets(
            explicit.equation, integrals.u, integrals.outer, w, for_derivatives=True
        )
        integrand = explicit.user_fields.mirrored(integrand)
        two_sided = explicit.two_sided
        far_offsets = {two_sided.far_offsets[t]: t for t in sensitivities.tables if two_sided}
        kernel, numbers, tables = stage_pullback(
            integrals._replace(on_facets=integrals.on_facets._replace(integrand=integrand)),
            problem.shapes.inverse_reference_mass() is not None,
            sensitivities.numbers,
            [*sensitivities.tables, *far_offsets],
        )
        samples = spaces.geometry.samples
        points = spaces.geometry.mapped(integrals.points) if tables else np.zeros(0)
        at_points = []
        for offset in tables:
            places = points
            if two_sided and offset in far_offsets:
                in_cells = points[:, : len(integrals.in_cells.points)]
                places = np.hstack([in_cells, two_sided.far_points])
            at_points.append(
                sensitivities.sums_at(far_offsets.get(offset, offset), places, samples)
            )
        self._library = kernel.library
        self._arguments = explicit.arguments_of(kernel) | {
            "stage": self.stage,
            "by_u": self.by_u,
            "by_outer": self.by_outer,
            "by_numbers": sensitivities.sums_for(numbers, samples),
            "by_tables": [sums for sums, _ in at_points],
        }
        return [action for _, following in at_points for action in following]

    def _wall_actions(self, wall: Wall) -> list[Action]:
        if not wall.kernel.form.arguments():
            return []  # With no convection and no flux given, the load is zero.
        beside = wall.beside
        pullback = KernelPullback(self._sensitivities, wall.kernel, [beside.u], beside.cells)
        return [
            *beside.reading(self.stage),
            beside.taker(pullback.weights, self._by_load),
            *pullback.by_fields,
            *pullback.by_inputs,
            beside.adder(self.by_u, pullback.by[beside.u]),
        ]

    @cached_property
    def _diffusing(self) -> list[Action]:
        assert self._diffusion is not None
        return explicit_diffusion_pullback(
            self._diffusion,
            self._sensitivities,
            self._boundary,
            self.stage,
            self._by_load,
            self.by_u,
        )
