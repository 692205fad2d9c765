"""The pullback of an implicit stage is the transposed derivative of its solution by its start."""

import pytest
from term_pullbacks import TIGHT, TermTest, line

from hdg_burgers.semidiscrete.stage_pullback import AdjointEquations, StagePullback
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.support.timings import Timings

SHIFT = 200.0


@pytest.mark.parallel
@pytest.mark.parametrize("convection", ["skew", "conservative"])
def test_the_dot_product(convection):
    test = TermTest(line(0.05), is_implicit=True, convection=convection)
    spaces = test.spaces
    z = test.random()
    w = test.random()
    equations = test.stage_equations(z)
    solver = StageSolver(equations, TIGHT, Timings())
    stage = spaces.new_state()

    def solved(z):
        start = test.problem.state_from(z)
        stage[:] = start
        solver.solve(0.0, SHIFT, start, stage, persist=True)
        return spaces.u_of(stage)

    solved(z)
    adjoint = AdjointEquations(equations, test.sensitivities)
    by_stage, multipliers, zero = (spaces.new_state() for _ in range(3))
    spaces.u_of(by_stage)[...] = w
    adjoint.take(stage, by_stage)
    transposed = StageSolver(adjoint, TIGHT, Timings())
    transposed.solve(0.0, SHIFT, zero, multipliers, persist=False)
    by_z = StagePullback(adjoint, test.sensitivities, test.boundary)(stage, multipliers)
    test.require_transposed(solved, z, w, by_z)
    solver.destroy()
    transposed.destroy()
