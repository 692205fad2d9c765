"""The paper's forms have the properties on which its analysis rests."""

import numpy as np
import pytest
import ufl
from helpers import CELL_TYPES, scrambled

from hdg_burgers import HDG, Problem
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.equations import Burgers
from hdg_burgers.spaces.spaces import Layout, spaces_for


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_convection_is_skew_symmetric(cell_type):
    problem = Problem(scrambled(2, cell_type), 1.0, initial=0)
    spaces = spaces_for(problem.mesh, Layout.of(problem, HDG(2)))
    forms = Forms(spaces.domain, spaces.geometry, spaces.degree)
    v = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
    both = ufl.MixedFunctionSpace(spaces.V, spaces.M)
    kernel = spaces.kernel(
        forms.B_h(
            Burgers(spaces.geometry.dim).velocity(v),
            *ufl.TrialFunctions(both),
            *ufl.TestFunctions(both),
        )
    )
    for seed in range(3):
        v.values[...] = np.random.default_rng(seed).normal(size=v.values.shape)
        matrices = kernel()
        assert np.abs(matrices).max() > 1e-3
        np.testing.assert_allclose(matrices, -matrices.swapaxes(1, 2), atol=1e-14)
