"""The pullback of an IMEX stage's implicit half is its transposed derivative."""

from functools import partial

import numpy as np
import pytest
from term_pullbacks import TIGHT, TermTest, line

from hdg_burgers.stepping.imex_diffusion import ImplicitDiffusion
from hdg_burgers.stepping.imex_diffusion_pullback import ImplicitDiffusionPullback
from hdg_burgers.support.timings import Timings


@pytest.mark.parallel
@pytest.mark.parametrize("viscosity", ["0.05 + u^2/50 + h^2*slope/9", 0.05])
def test_the_dot_product(viscosity):
    test = TermTest(line(viscosity), diffusion="implicit", tau="(1 + x)/h")
    dt = np.full(test.spaces.sample_shape, 2e-3)
    diffusion = ImplicitDiffusion(test.problem, dt, TIGHT, Timings())
    pullback = partial(ImplicitDiffusionPullback, diffusion, 0.5, test.sensitivities, test.boundary)
    test.require_transposed_diffusion(diffusion, 0.5, pullback)
