"""The terms of the mass budget in a fully implicit stage."""

from collections.abc import Callable
from functools import cache

import numpy as np
import ufl

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call, call_table, perform
from hdg_burgers.semidiscrete.stage import StageEquations, fields_in
from hdg_burgers.support.types import Batched, State, Time
from hdg_burgers.terms.budget import OUTFLOW, UNCOUNTED, budget_library, of_whole_samples

Residual = Callable[[State], tuple[np.ndarray, np.ndarray]]
"""Gives the residual of the stage last posed: in the cells, and on the facets."""


class StageBudget:
    """A facet's flux is what the stage's own form gives for a w that is 1 on that facet alone."""

    def __init__(self, equations: StageEquations) -> None:
        self._equations = equations
        self._problem = problem = equations.problem
        self._spaces = spaces = equations.spaces
        self._budget = budget = equations.budget
        self.rates = budget.rates
        self._state = ArrayPointer(spaces.new_state())
        self._trace = ArrayPointer(spaces.trace_of(self._state.array))
        self._local = lanes.zeros(1, spaces.local_size)
        self._adding = cache(self._prepared)
        self._evaluating: list[Action] = []
        self._integrals: list[tuple[Batched, np.ndarray]] = []
        self._range = np.full((1, 2, spaces.components, lanes.LANES), -np.inf)
        self._is_range_due = True
        self._boundary_varies = problem.boundary.varies
        u, u_hat = fields_in(self._local, spaces, is_window=True)
        if budget.counts_facets:
            self._include(self._convected(u, u_hat), budget.facet_rows)
        if problem.reaction and budget.counts_cells:
            one = ufl.TestFunction(spaces.space(0, spaces.shape))
            produced = problem.forms.mass(problem.reaction(u), one)
            self._include(produced, budget.cell_rows)

    def begin(self) -> None:
        """Forget the Dirichlet values so far."""
        self._range[...] = -np.inf
        self._is_range_due = True

    def boundary_range(self) -> np.ndarray:
        """Minus the least and the greatest Dirichlet value on this rank so far."""
        return self._range

    def add(self, state: State, weight: float) -> None:
        """Add the rates at a state, in the stage that was last posed. It is collective."""
        if self._is_range_due:
            values = self._problem.boundary.dirichlet_values(state)
            extremes = np.stack([-values, values]).max(1, initial=-np.inf)
            np.maximum(self._range, extremes[..., None], out=self._range)
            self._is_range_due = self._boundary_varies
        if not weight:
            return
        self._state.point_to(state)
        self._trace.point_to(self._spaces.trace_of(state))
        if self._equations.diffusion.nonlinear and self._budget.counts_facets:
            self._equations.diffusion.nonlinear_residual(state)
        perform(self._adding(weight))

    def fluxes(self, state: State, time: Time, residual: Residual | None = None) -> np.ndarray:
        """The rates of outflow at a state, with a row of components for each part.

        A trace that is combined from stages does not quite meet a condition on the flux. With the
        means to find the `residual`, such a part gets the flux that its condition states.
        """
        self.rates[...] = 0.0
        if self._budget.counts_facets:
            self._equations.pose(time, 0.0, state)
            self.add(state, 1.0)
            if residual:
                self._add_from_facets(residual(state)[1])
        return of_whole_samples(self._spaces, self.rates)[0, OUTFLOW, :, 0]

    def _add_from_facets(self, residual: np.ndarray) -> None:
        spaces = self._spaces
        rows = self._budget.facet_rows
        is_free = (rows != UNCOUNTED) & ~self._problem.boundary.dirichlet_facets
        by_node = residual.reshape(-1, len(spaces.trace.nodes), spaces.components)
        by_facet = by_node[spaces.trace.facets.slots[is_free]].sum(1)
        np.add.at(self.rates[0, :, :, 0], rows[is_free], by_facet)

    def _convected(self, u: ufl.Coefficient, u_hat: ufl.Coefficient) -> ufl.Form:
        problem = self._problem
        spaces = self._spaces
        one = ufl.TestFunction(spaces.space(0, spaces.shape, on_facets=True))
        form = self._equations.form(u, u_hat, one, ufl.zero(*spaces.shape))
        if problem.method.convection == "skew":
            # The skew form's cell term comes to a third of the flux, by the divergence theorem.
            leaving = problem.equation.leaving(u, problem.forms.n)
            form += (1 / 3) * leaving * one * problem.forms.cubic_ds
        on_facets = form.integrals_by_type("exterior_facet")
        return ufl.Form([each for each in on_facets if each.integrand() != 0])

    def _include(self, form: ufl.Form, rows: np.ndarray) -> None:
        """Evaluate a form in the batches in which it counts for some row."""
        spaces = self._spaces
        size = rows.shape[1] * spaces.components
        values = lanes.zeros(spaces.batches, size)
        window = lanes.zeros(1, size)
        kernel = self._equations.user_fields.kernel(form, hot=True)
        batches = np.unique(np.flatnonzero((rows != UNCOUNTED).any(1)) // lanes.LANES)
        call = budget_library().bind(
            "evaluate_on_batches",
            count=len(batches),
            batches=batches.astype(np.int32),
            inner=spaces.cell_size,
            outer=spaces.trace.local_size,
            size=size,
            state=self._state,
            trace=self._trace,
            index=spaces.trace.index,
            add_form=call_table([kernel.adder(window)]),
            local=self._local,
            window=window,
            out=values,
        )
        self._evaluating.append(call)
        self._integrals.append((values, rows))

    def _prepared(self, weight: float) -> list[Action]:
        actions: list[Action] = [
            *self._evaluating,
            *self._budget.adding_source(weight),
            *self._diffusion(weight),
        ]
        for values, rows in self._integrals:
            actions += self._budget.adding(values, rows, weight)
        return actions

    def _diffusion(self, weight: float) -> list[Call]:
        spaces = self._spaces
        budget = self._budget
        diffusion = self._equations.diffusion
        calls = budget.adding_diffusion(
            diffusion,
            budget.facet_rows,
            spaces.trace.index,
            scales=diffusion.scales,
            period=1,
            dt=None,
            u=self._state,
            trace=self._trace,
            given=None,
            weight=weight,
        )
        if diffusion.nonlinear:
            in_cells = np.full((spaces.cells, spaces.cell_nodes), UNCOUNTED)
            rows = np.hstack([in_cells, budget.facet_rows.repeat(len(spaces.trace.nodes), axis=1)])
            calls += budget.adding(diffusion.nonlinear.residual, rows, -weight)
        return calls
