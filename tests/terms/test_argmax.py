"""The pullbacks through maxima are their transposed derivatives."""

import numpy as np
import pytest
from helpers import box
from term_pullbacks import TermTest

from hdg_burgers import Problem
from hdg_burgers.terms.argmax import MaximumPullback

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
