"""Pulls back through one step of a diagonally implicit scheme."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.semidiscrete.stage_pullback import AdjointEquations, StagePullback
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.predictor import Predictor
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State

# The multipliers may be this much less exact than the stages, as no remainder is taken of them.
_LOOSER = 100


class DIRKPullback:
    """Stage i starts from zᵢ = u + Σ aᵢⱼ dⱼ, and has the increment dᵢ = (xᵢ - zᵢ)/aᵢᵢ.

    Attributes:
        by_state: The derivative by the step's result, and afterwards that by its start. It has a
            trace only where an explicit first stage reads the last step's.
    """

    def __init__(
        self, dirk: DIRK, settings: Solver, sensitivities: Sensitivities, boundary: BoundaryPullback
    ) -> None:
        self._tableau = tableau = dirk.tableau
        self._forward = forward = dirk.equations
        self._spaces = spaces = forward.spaces
        self._equations = AdjointEquations(forward, sensitivities)
        self._through_equations = StagePullback(self._equations, sensitivities, boundary)
        settings = replace(settings, tolerance=min(_LOOSER * settings.tolerance, 0.1))
        self._solver = StageSolver(self._equations, settings, Timings())
        self.by_state = spaces.new_state()
        self._by_stage = spaces.new_state()
        self._multipliers = spaces.new_state()
        self._zero = spaces.new_state()
        self._by_increments = np.zeros((len(tableau.b), spaces.cell_part.stop))
        self.forget()

    def forget(self) -> None:
        """Start on another gradient."""
        self.by_state[:] = 0.0
        self._multipliers[:] = 0.0
        self._solver.forget()
        self._predictors = [Predictor(self._spaces) for _ in self._tableau.b]

    def pull_back(self, step: Step, stages: Sequence[Stage]) -> None:
        """Go from the end of a step to its start."""
        tableau = self._tableau
        in_cells = self._spaces.cell_part
        by_stage = self._by_stage
        by_stage[:] = 0.0
        if tableau.is_stiffly_accurate:
            self._by_increments[...] = 0.0
            by_stage[:] = self.by_state
            self.by_state[:] = 0.0
        else:
            np.multiply.outer(tableau.b, self.by_state[in_cells], out=self._by_increments)

        for i in reversed(range(len(stages))):
            row = tableau.A[i]
            if not row[i]:
                self._explicit_start(stages[i], step.dt.item(0))
                break
            direct = self._by_increments[i] / row[i]
            by_stage[in_cells] += direct
            by_z = self._through_solve(i, stages[i], by_stage).ravel() - direct
            by_stage[:] = 0.0
            self.by_state[in_cells] += by_z
            for j in range(i):
                self._by_increments[j] += row[j] * by_z

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()

    def _through_solve(self, i: int, stage: Stage, by_stage: State) -> Batched:
        """The derivative by a stage's z, from that by its value."""
        spaces = self._spaces
        if not reduced(spaces.comm, by_stage[spaces.owned_part].any()):
            return np.zeros_like(spaces.u_of(by_stage))
        self._forward.pose(stage.time, stage.shift, stage.start)
        self._equations.take(stage.value, by_stage)
        multipliers = self._multipliers
        # The multipliers are smooth in time as well, and that time runs backwards.
        self._predictors[i].predict(-stage.time, multipliers, multipliers)
        self._solver.solve(-stage.time, stage.shift, self._zero, multipliers, persist=False)
        self._predictors[i].record(-stage.time, multipliers)
        return self._through_equations(stage.value, multipliers)

    def _explicit_start(self, stage: Stage, dt: float) -> None:
        """An explicit stage's increment is -dt times the cells' residual, over the mass."""
        spaces = self._spaces
        multipliers = spaces.new_state()
        by_residual = dt * spaces.u_of(self._by_increments[0])
        self._forward.problem.local_problems.divide_by_mass(spaces.u_of(multipliers), by_residual)
        self._forward.pose(stage.time, 0.0, stage.value)
        self._equations.take(stage.value, self._zero)
        in_cells, on_facets = self._solver.residual(multipliers)
        by_stage = self._by_stage
        spaces.u_of(by_stage)[...] = self._through_equations(stage.value, multipliers) - in_cells
        spaces.trace_of(by_stage)[: len(on_facets)] = -on_facets
        if stage.shift:
            spaces.u_of(self.by_state)[...] += self._through_solve(0, stage, by_stage)
        else:
            self.by_state += by_stage
