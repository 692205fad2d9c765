"""The terms of the mass budget in the two halves of an IMEX stage."""

import numpy as np

from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Call
from hdg_burgers.stepping.imex_diffusion import ImplicitDiffusion
from hdg_burgers.terms.budget import UNCOUNTED
from hdg_burgers.terms.convection.explicit import ExplicitOperator


class IMEXBudget:
    """Prepares calls that read the fluxes where the stage's own kernels have left them."""

    def __init__(self, explicit: ExplicitOperator, implicit: ImplicitDiffusion) -> None:
        self._problem = explicit.problem
        self._spaces = explicit.spaces
        self._budget = explicit.budget
        self._explicit = explicit
        self._implicit = implicit

    def boundary_range(self) -> np.ndarray:
        """Minus the least and the greatest Dirichlet value that has acted on this rank so far."""
        nothing = np.full_like(self._explicit.bounds, -np.inf)
        return np.max([nothing, *(inflow.extremes for inflow in self._explicit.inflows)], axis=0)

    def after_evaluating(self, weight: float, with_diffusion: bool) -> list[Call]:
        """The calls that add the explicit terms of the last evaluation."""
        spaces = self._spaces
        budget = self._budget
        explicit = self._explicit
        in_cells = np.hstack([budget.cell_rows, np.full_like(budget.facet_rows, UNCOUNTED)])
        on_facets = np.hstack([np.full_like(budget.cell_rows, UNCOUNTED), budget.facet_rows])
        calls = budget.adding_source(weight)
        # The kernel's totals are what a cell gains, so on facets they are minus the outflow.
        calls += budget.adding(explicit.totals, in_cells, weight)
        calls += budget.adding(explicit.totals, on_facets, -weight)
        for wall, side in zip(explicit.walls, self._problem.boundary.walls, strict=True):
            row = budget.facet_rows[side.facets].max(initial=UNCOUNTED)
            rows = np.full((len(wall.beside.cells), spaces.cell_nodes), row)
            calls += budget.adding(wall.moments, rows, -weight)
        if explicit.diffusion and with_diffusion:
            # Where û is free, the cell gets its facet's residual back.
            rows = np.where(self._problem.boundary.dirichlet_facets, budget.facet_rows, UNCOUNTED)
            rows = rows.repeat(spaces.nodes_on_facets.shape[1], axis=1)
            residuals, scale = explicit.diffusion.facet_residuals()
            calls += budget.adding(residuals, rows, -weight, scale)
        return calls

    def after_solving(self, weight: float, diagonal: float, stage: ArrayPointer) -> list[Call]:
        """The calls that add the implicit diffusion of the last solve for a diagonal value."""
        boundary = self._problem.boundary
        if not self._budget.counts_facets:
            return []
        solver = self._implicit.solver(diagonal)
        return self._budget.adding_diffusion(
            self._implicit.hybridised,
            np.where(boundary.wall_facets, UNCOUNTED, self._budget.facet_rows),
            solver.places(),
            scales=self._implicit.hybridised.scale,
            period=self._spaces.period,
            dt=self._implicit.dt,
            u=self._implicit.diffused(stage),
            trace=ArrayPointer(solver.trace),
            given=solver.dirichlet if solver.has_data else None,
            weight=weight,
        )
