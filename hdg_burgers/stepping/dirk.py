"""One step of a diagonally implicit Runge-Kutta scheme."""

import numpy as np

from hdg_burgers.kernels import dense
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.stepping.predictor import Predictor
from hdg_burgers.stepping.tableaux import Tableau

# A stage over so small a part of the step leaves u alone, and only balances the fluxes.
_INSTANT = 1e-12


class DIRK:
    """Combines the stages' u and û alike, and so their q, which is linear in both."""

    rate = 0.0

    def __init__(self, tableau: Tableau, solver: StageSolver, is_disturbed: bool) -> None:
        """`is_disturbed` says that others change the state or the equations between steps."""
        self._solver, self._spaces = solver, solver.equations.spaces
        self._A, self._b, self._c = np.array(tableau.A), np.array(tableau.b), tableau.c
        self._embedded = tableau.embedded
        self._ends_with_stage = tableau.is_stiffly_accurate
        self._increments = np.zeros((len(self._b), self._spaces.state_size))  # Δt F of each stage
        self._predictors = [Predictor(self._spaces) for _ in self._b]
        self._z, self._stage, self._latest = (self._spaces.new_state() for _ in range(3))
        self._is_disturbed, self._is_balanced, self._has_latest = is_disturbed, False, False
        self.error_order = tableau.order_of(tableau.embedded or tableau.b) + 1

    def step(self, time: float, dt: float, state: np.ndarray, persist: bool) -> np.ndarray:
        """The state after a step, in an array that the next step uses again."""
        if not self._has_latest:
            self._latest[:], self._has_latest = state, True
        for i, row in enumerate(self._A):
            if row[i] == 0:
                self._explicit_start(time, dt, state)
                continue
            z = self._combined(state, row[:i]) if i else state
            stage_time, predictor = time + self._c[i] * dt, self._predictors[i]
            predictor.predict(stage_time, self._latest, self._stage)
            self._solver.solve(stage_time, 1 / (row[i] * dt), z, self._stage, persist)
            predictor.record(stage_time, self._stage)
            if len(row) > 1 or not self._ends_with_stage:
                dense.combine(self._increments[i], (self._stage, z), (1 / row[i], -1 / row[i]))
            self._stage, self._latest = self._latest, self._stage
        return self._latest if self._ends_with_stage else self._combined(state, self._b)

    def error_estimate(self) -> np.ndarray:
        """The last step's result minus the embedded scheme's."""
        return (self._b - np.array(self._embedded)) @ self._increments

    def accept(self, state: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Copy the result, whose trace satisfies the trace equations, into the state."""
        state[:], self._is_balanced = result, not self._is_disturbed
        return state

    def with_trace(self, state: np.ndarray, time: float) -> np.ndarray:
        """The state, which has its trace."""
        return state

    def restore(self, state: np.ndarray, saved: np.ndarray) -> None:
        """Take up a saved state."""
        state[:] = saved

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()

    def reject(self) -> None:
        """Do not start the next step from the last one's stages."""
        self._has_latest = False

    def _combined(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        dense.combine(self._z, (*self._increments[: len(weights)], state), (*weights.tolist(), 1.0))
        return self._z

    def _explicit_start(self, time: float, dt: float, state: np.ndarray) -> None:
        self._stage[:] = state
        if not self._is_balanced:
            self._solver.solve(time, 1 / (_INSTANT * dt), state, self._stage, persist=False)
        rate = self._spaces.u_of(self._increments[0])
        self._solver.rate_of_change(time, self._stage, rate)
        rate *= dt
