"""The explicit operator's pullback is its transposed derivative, with each kind of side."""

import numpy as np
import pytest
from helpers import box, scrambled
from term_pullbacks import TermTest, run

from hdg_burgers import HDG, Dirichlet, Flux, Neumann, Problem, SolutionMap
from hdg_burgers.hdg.mass_pullback import Masses
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.terms.convection.explicit import Combination, ExplicitOperator
from hdg_burgers.terms.convection.explicit_pullback import ExplicitPullback


@pytest.mark.parallel
@pytest.mark.parametrize("side", [Neumann(0), Dirichlet("1 + x"), Flux(0.1)], ids=repr)
def test_the_dot_product(side):
    data = {"initial": 0, "reaction": "u^2", "boundary": {"default": side}}
    test = TermTest(Problem(scrambled(3, "triangle"), 0, **data), degree=1)
    dt = np.ones(test.spaces.sample_shape)
    explicit = ExplicitOperator(test.problem, stable_courant=1.0)
    masses = Masses(test.spaces, test.problem.shapes, dt)

    def moments(u):
        stage = ArrayPointer(u)
        slope = np.zeros_like(u)
        unused = Combination(stage, dt, [], [], 0.0, ArrayPointer(u.copy()))
        explicit.begin(stage)
        run(explicit.actions(stage, unused, with_diffusion=False, slope=slope))
        masses.multiplier(slope, [slope])()
        return slope

    u, w, by_u = (test.random() for _ in range(3))
    moments(u)
    pullback = ExplicitPullback(explicit, test.sensitivities, test.boundary, None)
    pullback.stage.point_to(u)
    run(pullback.actions(dt, [w], [1.0], with_diffusion=False))
    masses.absorber(by_u, pullback.by_u, pullback.by_outer, pullback.partners)()
    masses.multiplier(by_u, [by_u])()
    test.require_transposed(moments, u, w, by_u)


@pytest.mark.parallel
def test_a_closed_wall_without_convection():
    boundary = {"xmin": Flux("-c"), "xmax": Flux(0)}
    stated = {"flux": ["0*u"], "initial": 0, "boundary": boundary, "parameters": {"c": 0.3}}
    problem = Problem(box(8, "interval"), 0.1, **stated)
    with SolutionMap(problem, HDG(2), 1, points=[0.3], courant=0.8) as f:
        u, pullback = f.vjp(c=0.3)
        assert pullback(1)["c"] == pytest.approx(u.item() / 0.3)  # u is linear in c.
