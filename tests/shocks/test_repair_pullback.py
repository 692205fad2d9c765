"""The pullback of the repair is the transpose of its derivative: <w, J v> = <Jᵀw, v>."""

import numpy as np
import pytest
from helpers import WORLD, scrambled

from hdg_burgers import HDG, Problem
from hdg_burgers.kernels import lanes
from hdg_burgers.shocks.repair import Repair
from hdg_burgers.shocks.repair_pullback import pull_back_round
from hdg_burgers.spaces.spaces import Layout, spaces_for

STEP = 1e-7


@pytest.mark.parallel
@pytest.mark.parametrize(("cell_type", "n"), [("triangle", 5), ("interval", 23), ("hexahedron", 4)])
def test_the_pullback_is_the_transposed_derivative(cell_type, n):
    problem = Problem(scrambled(n, cell_type), 0, initial=0)
    spaces = spaces_for(problem.mesh, Layout.of(problem, HDG(1)))
    repair = Repair(spaces)
    random = np.random.default_rng(WORLD.rank)
    v, w, noise = random.uniform(-1, 1, (3, spaces.cells))
    # Some excess must travel for several rounds. On intervals, the rounds run out first.
    means = 1.2 * np.cos(np.pi * spaces.geometry.nodes[:, :, 0].mean(1)) + 0.1 * noise
    limits = np.array([0.9, 1.0])  # Minus the least mean, and the greatest
    change_of_limits = np.array([0.4, -0.7])

    def repaired(step):
        batched = lanes.from_cells((means + step * v)[:, None])
        state = spaces.new_state()
        spaces.u_of(state)[...] = batched
        allowed = (limits + step * change_of_limits).reshape(1, 2, 1, 1).repeat(lanes.LANES, 3)
        repair.rounds = []
        repair(state, batched, allowed + 1e-3, allowed)
        return lanes.to_cells(spaces.u_of(state), spaces.cells)[:, 0]

    derivative = (repaired(STEP) - repaired(-STEP)) / (2 * STEP)
    repaired(0.0)
    assert {each.sign for each in repair.rounds} == {-1, 1} and len(repair.rounds) > 2
    by_means = w.copy()
    transposed = 0.0
    for each in reversed(repair.rounds):
        by_limit = each.sign * pull_back_round(spaces, repair, each, by_means).sum()
        transposed += by_limit * change_of_limits[int(each.sign > 0)]
    transposed += by_means @ v
    assert WORLD.allreduce(transposed) == pytest.approx(WORLD.allreduce(w @ derivative), rel=1e-6)
