"""The order of elimination by nested dissection."""

import numpy as np

from hdg_burgers.algebra.dissection import dissection


def test_the_facets_on_the_first_cut_come_last_however_stretched_the_cells():
    """Of a strip of 8 by 2 cells, the cut across its middle has 2 facets."""
    i, j = np.mgrid[:8, :2].reshape(2, -1)
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    vertices = (np.column_stack([i, j])[:, None] + corners) * [1e-3, 1.0]
    facets = np.column_stack([2 * i + j, 2 * i + j + 2, 18 + 3 * i + j, 19 + 3 * i + j])
    assert sorted(np.argsort(dissection(vertices, facets))[-2:]) == [8, 9]
