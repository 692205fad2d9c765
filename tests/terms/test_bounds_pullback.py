"""The pullback through the limiter's bounds is their transposed derivative."""

import numpy as np
import pytest
from helpers import box
from term_pullbacks import TermTest

from hdg_burgers import Problem
from hdg_burgers.kernels import lanes
from hdg_burgers.terms.bounds_pullback import BoundsPullback


@pytest.mark.parallel
def test_the_dot_product():
    test = TermTest(Problem(box(9, "interval"), 0, initial=0))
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
