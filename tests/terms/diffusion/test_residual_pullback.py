"""The pullback of the cells' residual is its transposed derivative."""

import pytest
from helpers import box
from term_pullbacks import TermTest, run

from hdg_burgers import Problem
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.residual import DiffusionResidual
from hdg_burgers.terms.diffusion.residual_pullback import ResidualPullback


@pytest.mark.parametrize("has_penalty", [False, True])
def test_the_dot_product(has_penalty):
    test = TermTest(Problem(box(9, "interval"), "u^2 + h^2*slope", initial=0), tau="(1 + x)/h")
    problem = test.problem
    viscosity = problem.diffusion.viscosity
    cells = DiffusionMatrices(problem, "tau")
    penalty = test.random(1)[:, 0] ** 2 if has_penalty else None
    forward = DiffusionResidual(viscosity, cells, penalty)

    def residual(x):
        forward.local[...] = x
        forward.evaluate()
        return forward.residual

    pullback = ResidualPullback(test.sensitivities, viscosity, cells, penalty)
    pullback.x[...] = test.random(cells.size)
    pullback.y[...] = test.random(cells.size)
    run([*pullback.reading, *pullback.by_state])
    test.require_transposed(residual, pullback.x, pullback.y, pullback.residual)
