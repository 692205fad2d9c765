"""One step of a diagonally implicit Runge-Kutta scheme."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.semidiscrete.budget import StageBudget
from hdg_burgers.semidiscrete.stage import INSTANT, StageEquations
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.stepping.predictor import Predictor
from hdg_burgers.stepping.scheme import Scheme, Stage, Step
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State, Time

# A tableau does not damp the trace's error if each step leaves more than this fraction of it.
_UNDAMPED = 0.9


class DIRK(Scheme):
    """A `Scheme` for one sample, whose every stage is a nonlinear solve.

    It combines the stages' u and û alike, and so their q, which is linear in both. Earlier stages
    serve it only as starting values for the iteration.
    """

    def __init__(
        self,
        tableau: Tableau,
        equations: StageEquations,
        settings: Solver,
        timings: Timings,
        persists: bool,
    ) -> None:
        """`persists` says that a stage must try everything, as no shorter step would follow."""
        self.equations = equations
        self.solver = StageSolver(equations, settings, timings)
        self._spaces = spaces = equations.spaces
        self.budget = StageBudget(equations)
        self.budget_rates = self.budget.rates
        self.tableau = tableau
        self._ends_with_stage = tableau.is_stiffly_accurate
        self._rings = _rings(tableau)
        self._persists = persists
        self.rates = np.zeros(spaces.sample_shape)
        self.error_order = tableau.order_of(tableau.embedded or tableau.b) + 1

        self._increments = np.zeros((len(tableau.b), spaces.state_size))  # Δt F of each stage
        self._z = spaces.new_state()
        self._stage = spaces.new_state()
        self._latest = spaces.new_state()  # The last stage that was solved.
        self._has_latest = False
        self.forget(self._latest)

    def new_state(self) -> State:
        """A zero state: u, and then the trace."""
        return self._spaces.new_state()

    def new_stages(self) -> list[Stage]:
        size = self._spaces.cell_part.stop
        return [Stage(self.new_state(), np.zeros(size), np.zeros(0)) for _ in self.tableau.b]

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        start, dt, earliest, latest = step.table[:, 0, 0].tolist()
        self.rates[...] = 0.0
        if not self._has_latest:
            self._latest[:] = state
            self._has_latest = True
        for i, row in enumerate(self.tableau.A):
            time = min(max(start + self.tableau.c[i] * dt, earliest), latest)
            z = self._start_of(i, state)
            if row[i]:
                shift = 1 / (row[i] * dt)
                value = self._implicit_stage(i, time, shift, z)
            else:
                # After a jump in the data, the old trace no longer balances the fluxes.
                shift = 0.0 if self._is_balanced and time == start else 1 / (INSTANT * dt)
                value = self._explicit_start(time, shift, dt, state)
            self.budget.add(value, self.tableau.b[i])
            if stages:
                stages[i].value[:] = value
                stages[i].start[:] = z[self._spaces.cell_part]
                stages[i].time = time
                stages[i].shift = shift
        if self._ends_with_stage:
            result[:] = self._latest
        else:
            self._combine(result, state, self.tableau.b)
        if self._rings:
            self._balance_trace(min(start + dt, latest), dt, result)

    def error_estimate(self) -> Batched:
        weights = np.subtract(self.tableau.b, np.array(self.tableau.embedded))
        return self._spaces.u_of(weights @ self._increments)

    def accept(self) -> None:
        """Note that the result's trace is balanced, unless shock capturing changes it."""
        self._is_balanced = not self.equations.problem.method.shock_capturing

    def reject(self) -> None:
        """Do not start the next step from the last one's stages."""
        self._has_latest = False

    def forget(self, state: State) -> None:
        """Go on as if no step had been taken."""
        self.solver.forget()
        self._predictors = [Predictor(self._spaces) for _ in self.tableau.b]
        self._has_latest = False
        self._is_balanced = False  # Whether the next state will satisfy the trace equations.

    def flux_finder(self) -> Callable[[State, Time], np.ndarray]:
        return partial(self.budget.fluxes, residual=self.solver.residual)

    def destroy(self) -> None:
        self.solver.destroy()

    def _start_of(self, i: int, state: State) -> State:
        if i == 0:
            return state
        self._combine(self._z, state, self.tableau.A[i][:i])
        return self._z

    def _implicit_stage(self, i: int, time: Time, shift: float, z: State) -> State:
        row = self.tableau.A[i]
        predictor = self._predictors[i]
        predictor.predict(time, self._latest, self._stage)
        self.solver.solve(time, shift, z, self._stage, self._persists)
        predictor.record(time, self._stage)
        if len(row) > 1 or not self._ends_with_stage:
            dense.combine(self._increments[i], (self._stage, z), (1 / row[i], -1 / row[i]))
        self._stage, self._latest = self._latest, self._stage
        return self._latest

    def _explicit_start(self, time: Time, shift: float, dt: float, state: State) -> State:
        self._stage[:] = state
        if shift:
            self.solver.solve(time, shift, state, self._stage, persist=False)
        increment = self._spaces.u_of(self._increments[0])
        self.solver.rate_of_change(time, self._stage, increment)
        increment *= dt
        return self._stage

    def _balance_trace(self, time: Time, dt: float, state: State) -> None:
        """Give a state the trace that belongs to its u."""
        self._stage[:] = self._latest
        self._spaces.u_of(self._stage)[...] = self._spaces.u_of(state)
        self.solver.solve(time, 1 / (INSTANT * dt), state, self._stage, persist=False)
        self._spaces.trace_of(state)[...] = self._spaces.trace_of(self._stage)

    def _combine(self, out: State, state: State, weights: Sequence[float]) -> None:
        """Set out = state + Σ weights * increments."""
        dense.combine(out, (*self._increments[: len(weights)], state), (*weights, 1.0))


def _rings(tableau: Tableau) -> bool:
    """Whether a trace that is combined from the stages would keep its first error for ever."""
    A = np.array(tableau.A)
    if tableau.is_stiffly_accurate:
        return False
    at_infinity = 1 - np.dot(tableau.b, np.linalg.solve(A, np.ones(len(A))))
    return bool(abs(at_infinity) > _UNDAMPED)
