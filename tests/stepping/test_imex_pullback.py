"""The pullback of an IMEX step is its transposed derivative, whichever half has the diffusion."""

import pytest
from helpers import box
from term_pullbacks import TermTest

from hdg_burgers import Dirichlet, Problem, Solver
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.imex_pullback import IMEXPullback
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.support.timings import Timings
from hdg_burgers.terms.convection.explicit import ExplicitOperator


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("viscosity", "diffusion"),
    [("0.05 + u^2/50 + h^2*slope/9", "mixed"), (0.05, "implicit"), (0.05, "mixed")],
)
def test_the_dot_product(viscosity, diffusion):
    problem = Problem(box(9, "interval"), viscosity, initial=0, boundary={"xmin": Dirichlet(1)})
    test = TermTest(problem, diffusion=diffusion, tau="(1 + x)/h")
    spaces = test.spaces
    explicit = ExplicitOperator(test.problem, stable_courant=1.0)
    pair = Schedule(1, courant=1).tableau
    imex = IMEX(pair, explicit, False, Solver(tolerance=1e-14), Timings())
    step = Step(spaces.groups, dt=2e-3)
    stages = imex.new_stages()

    def advanced(u):
        result = imex.new_state()
        imex.begin(u.ravel(), 0.0)
        imex.step(step, u.ravel(), result, stages)
        return spaces.u_of(result)

    u = test.random()
    w = test.random()
    advanced(u)
    pullback = IMEXPullback(imex, test.sensitivities, test.boundary, None)
    spaces.u_of(pullback.by_state)[...] = w
    pullback.pull_back(step, stages)
    test.require_transposed(advanced, u, w, spaces.u_of(pullback.by_state))
    imex.destroy()
