"""The explicit operator's pullback is its transposed derivative, with each kind of side."""

import numpy as np
import pytest
from helpers import scrambled
from term_pullbacks import TermTest, run

from hdg_burgers import Dirichlet, Flux, Neumann, Problem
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
