"""The pullbacks through maxima are their transposed derivatives."""

import numpy as np
import pytest
from helpers import box
from term_pullbacks import TermTest

from hdg_burgers import Problem
from hdg_burgers.kernels import lanes
from hdg_burgers.terms.argmax import MaximumPullback
from hdg_burgers.terms.bounds_pullback import BoundsPullback

pytestmark = pytest.mark.parallel


@pytest.fixture
def test():
    return TermTest(Problem(box(9, "interval"), 0, initial=0))


def test_the_dot_product_of_a_greatest_magnitude(test):
    spaces = test.spaces
    size = test.problem.symbols.size
    pullback = MaximumPullback(test.sensitivities, size, 0.5)

    def on_cells(u):
        size.value[...] = 0.5 * spaces.sample_maximum(np.abs(u).max(1))
        return spaces.on_cells(size.value)[:, None]

    u = test.random()
    w = test.random(1)
    on_cells(u)
    test.sensitivities.sums_for([size], spaces.geometry.samples)[...] = w
    by_u = np.zeros_like(u)
    pullback.pull_back(pullback.locate(u), by_u)
    test.require_transposed(on_cells, u, w, by_u)


def test_the_dot_product_of_the_bounds(test):
    spaces = test.spaces

    def levels(u):
        return spaces.sample_maximum(np.stack([-u.min(1), u.max(1)], axis=1))

    def on_cells(u):
        return levels(u).repeat(spaces.batches, axis=0)

    u = test.random()
    w = test.random(2)
    pullback = BoundsPullback(spaces)
    pullback.used[:, :, 0] = levels(u)
    pullback.pending[0, :, 0, 0] = lanes.to_cells(w, spaces.cells).sum(0)
    values = lanes.to_cells(u, spaces.cells)
    by_values = pullback.subgradient(values.reshape(-1, 1), np.zeros(values.size, int))
    test.require_transposed(on_cells, u, w, lanes.from_cells(by_values.reshape(values.shape)))
