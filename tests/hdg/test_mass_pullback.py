"""The mass and its inverse are their own transposes, and those of the scheme."""

import numpy as np
import pytest
from helpers import scrambled
from term_pullbacks import TermTest

from hdg_burgers import Problem
from hdg_burgers.algebra.dense import product
from hdg_burgers.hdg.mass_pullback import Masses


@pytest.mark.parallel
def test_the_dot_product():
    test = TermTest(Problem(scrambled(3, "triangle"), 0, initial=0), degree=1)
    local = test.problem.local_problems
    masses = Masses(test.spaces, test.problem.shapes, np.ones(test.spaces.sample_shape))

    def divided(moments):
        u = np.zeros_like(moments)
        local.divide_by_mass(u, moments)
        return u

    u, w, by_u = (test.random() for _ in range(3))
    masses.multiplier(by_u, [w])()
    test.require_transposed(lambda u: product(local.masses(), u), u, w, by_u)
    test.require_transposed(divided, u, w, masses.divided(w))
