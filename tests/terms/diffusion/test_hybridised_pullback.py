"""The pullbacks through the hybridised matrices and the penalty are transposed derivatives."""

import numpy as np
import pytest
from helpers import box
from term_pullbacks import TermTest, run

from hdg_burgers import Problem
from hdg_burgers.kernels import lanes
from hdg_burgers.terms.diffusion.hybridised import Penalty, StageDiffusion
from hdg_burgers.terms.diffusion.hybridised_pullback import HybridisedPullback, PenaltyPullback

pytestmark = pytest.mark.parallel


def test_the_dot_product_by_the_viscosity():
    test = TermTest(Problem(box(9, "interval"), 0.3, initial=0), ["nu"], tau="(1 + x)/h")
    spaces = test.spaces
    diffusion = StageDiffusion(test.problem)
    diffusion.begin()
    diffusion.pose(test.random(), np.zeros(1))
    x, y = (test.problem.state_from(test.random()) for _ in range(2))
    size = spaces.trace_of(x).size
    pullback = HybridisedPullback(
        test.sensitivities, test.boundary, diffusion.matrices, diffusion.scales, size
    )
    for pointers, state in ((pullback.x, x), (pullback.y, y)):
        pointers[0].point_to(state)
        pointers[1].point_to(spaces.trace_of(state))
    run(pullback.actions(np.ones(spaces.sample_shape), spaces.trace.index, None, None))

    blocks = lanes.zeros(spaces.batches, spaces.local_size, spaces.local_size)
    diffusion.set_jacobians(blocks, slice(0, spaces.batches))
    residual = np.einsum("bijl,bjl->bil", blocks, spaces.localise(x))
    expected = -test.dot(spaces.localise(y), residual) / 0.3
    assert test.sensitivities.take(test.problem.symbols.nu) == pytest.approx(expected, rel=1e-11)


def test_the_dot_product_of_the_penalty():
    test = TermTest(Problem(box(9, "interval"), "u^2 + h^2*slope", initial=0))
    penalty = Penalty(test.problem, test.problem.diffusion.viscosity)
    u = test.random()
    w = test.random(1)[:, 0]
    pullback = PenaltyPullback(penalty, test.sensitivities, test.boundary)
    by_u = pullback(u, w / lanes.from_cells(test.spaces.volumes))
    test.require_transposed(penalty, u, w, by_u)
