"""Gradients through the diffusion of a potential, by the dot product and by Taylor's test."""

import pytest
from helpers import box
from term_pullbacks import KINKED, TermTest, line, run

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, SolutionMap
from hdg_burgers.terms.diffusion.hybridised import StageDiffusion
from hdg_burgers.terms.diffusion.potential_pullback import PotentialPullback

pytestmark = pytest.mark.parallel


def test_the_dot_product():
    test = TermTest(line(KINKED), diffusion="kirchhoff")
    diffusion = StageDiffusion(test.problem)
    diffusion.begin()
    diffusion.pose(test.random(), test.problem.symbols.time.value)
    forward = diffusion.nonlinear

    def residual(local):
        forward.local[...] = local
        forward.evaluate()
        return forward.residual

    x, y = (test.random(test.spaces.local_size) for _ in range(2))
    pullback = PotentialPullback(test.sensitivities, forward)
    pullback.x[...] = x
    pullback.y[...] = y
    run([*pullback.reading, *pullback.by_state])
    test.require_transposed(residual, x, y, pullback.residual)


@pytest.mark.parametrize("time", [{"steps": 4}, {"courant": 0.8}], ids=["implicit", "imex"])
def test_the_gradient_through_a_kink(time):
    values = {"factor": 0.3, "threshold": 0.4, "side": 1.0, "load": 0.02, "height": 0.8}
    boundary = {"xmin": Dirichlet("side + t"), "xmax": Neumann("load")}
    data = {"initial": "height*(1 + cos(2*pi*x))/2", "boundary": boundary, "parameters": values}
    problem = Problem(box(8, "interval"), "(0.1 + factor*x)*max(u - threshold, 0)^2", **data)
    with SolutionMap(problem, HDG(2, shock_capturing=False), 0.02, **time) as f:
        for name, value in values.items():
            assert f.check(**{name: value}) == pytest.approx(2, abs=0.1), name
