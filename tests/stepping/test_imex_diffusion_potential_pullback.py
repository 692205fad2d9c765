"""The pullback of an IMEX stage in which a potential diffuses is its transposed derivative."""

import numpy as np
import pytest
from term_pullbacks import KINKED, TIGHT, TermTest, line

from hdg_burgers.stepping.imex_diffusion_potential import PotentialDiffusion
from hdg_burgers.stepping.imex_diffusion_potential_pullback import PotentialDiffusionPullback
from hdg_burgers.support.timings import Timings


@pytest.mark.parallel
@pytest.mark.parametrize("right", [0, 0.5])
def test_the_dot_product(right):
    test = TermTest(line(KINKED, right), diffusion="kirchhoff")
    dt = np.full(test.spaces.sample_shape, 2e-3)
    diffusion = PotentialDiffusion(test.problem, dt, TIGHT, Timings())
    pullback = PotentialDiffusionPullback(diffusion, 0.5, test.sensitivities, test.boundary)
    test.require_transposed_diffusion(diffusion, 0.5, lambda masses: pullback)
