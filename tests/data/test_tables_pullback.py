"""The derivatives of a table's values at points by the values that define it."""

import numpy as np
import pytest
from helpers import ring
from pullbacks import DotProductTest

from hdg_burgers import Table
from hdg_burgers.data.moments import Moments


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_the_gradient_of_a_table_is_the_transpose_of_its_interpolation(interpolation):
    axes = {"t": [0, 0.2, 0.7], "x": [0.1, 0.3, 0.4, 0.6, 0.9]}
    table = Table(np.ones((3, 5)), interpolation=interpolation, **axes)
    test = DotProductTest(ring(5, 1, source="g", parameters={"g": table}))
    symbols = test.problem.symbols
    geometry = test.spaces.geometry
    points = np.array([[0.1], [0.8]])
    values = Moments.at_points(symbols, test.problem.forcing, points)
    gradient = test.sensitivities.tables[symbols.tables["g"].offset]
    basis = gradient.transposed_basis(geometry.mapped(points, slice(None)), geometry.samples)
    w = test.random(len(points))
    times = (0.1, 0.5, 0.9)

    def pull_back():
        for time in times:
            symbols.time.value[...] = time
            gradient.accumulate(basis, w.copy())

    test.require_transposed(lambda: sum(test.dot(w, values(time)) for time in times), pull_back)
