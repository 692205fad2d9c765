"""The pullback of the limiter is the transpose of its derivative: <w, J v> = <Jᵀw, v>."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import WORLD, scrambled

from hdg_burgers import HDG, Problem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.limiter_pullback import LimiterPullback
from hdg_burgers.spaces.neighbours import Neighbours
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.terms.bounds_pullback import BoundsPullback

STEP = 1e-7


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "n", "degree", "equation", "is_convex"),
    [
        ("triangle", 6, 2, "scalar", True),
        ("interval", 23, 3, "scalar", False),
        ("quadrilateral", 7, 1, "vector", True),
        ("tetrahedron", 4, 1, "scalar", False),
    ],
)
def test_the_pullback_is_the_transposed_derivative(cell_type, n, degree, equation, is_convex):
    problem = Problem(scrambled(n, cell_type), 0, initial=0, equation=equation)
    spaces = spaces_for(problem.mesh, Layout.of(problem, HDG(degree)))
    bounds = np.zeros((1, 2, spaces.components, lanes.LANES))
    # The limiter needs no more than this of a problem and of its operator.
    data = SimpleNamespace(
        spaces=spaces,
        shapes=Shapes(spaces, is_lumped=False),
        is_bounded=lambda: np.ones(spaces.sample_shape, bool),
        quadratic_samples=lambda: is_convex,
        initial=SimpleNamespace(range=lambda u: bounds),
    )
    operator = SimpleNamespace(bounds=bounds, neighbours=Neighbours(spaces, []))
    limiter = Limiter(data, operator)
    by_bounds = BoundsPullback(spaces)
    pullback = LimiterPullback(spaces, limiter, by_bounds)

    random = np.random.default_rng(WORLD.rank)
    v, w, noise = random.uniform(-1, 1, (3, spaces.cells, spaces.cell_size))
    # Rough cells are held by their neighbours' means, and those near ±1 by the data's bounds.
    u = 1.1 * np.cos(np.pi * spaces.geometry.nodes[:, :, :1].mean(1)) + 0.3 * noise
    change_of_bounds = np.array([0.4, -0.7]).reshape(2, 1, 1)

    def limited(step):
        bounds[...] = 1 + step * change_of_bounds
        state = spaces.new_state()
        spaces.u_of(state)[...] = lanes.from_cells(u + step * v)
        limiter.begin(state)
        return lanes.to_cells(spaces.u_of(state), spaces.cells)

    derivative = (limited(STEP) - limited(-STEP)) / (2 * STEP)
    limited(0.0)
    limiting = pullback.note()
    assert limiting.rounds and WORLD.allreduce(len(limiting.scalings)) > n / 2
    by_u = lanes.from_cells(w)
    pullback.pull_back(limiting, by_u, np.ones(spaces.sample_shape, bool))

    transposed = np.vdot(lanes.to_cells(by_u, spaces.cells), v)
    transposed += (by_bounds.pending * change_of_bounds).sum()
    expected = WORLD.allreduce(np.vdot(w, derivative))
    assert WORLD.allreduce(transposed) == pytest.approx(expected, rel=1e-6)
