"""The derivatives of the boundary data on the trace by the inputs."""

import numpy as np
import pytest
from helpers import box
from pullbacks import DotProductTest

from hdg_burgers import Dirichlet, Problem, Robin, Table
from hdg_burgers.data.boundary_pullback import BoundaryPullback


@pytest.mark.parallel
def test_the_pullback_of_values_loads_and_coefficients_is_their_transpose():
    conditions = {"xmin": Dirichlet("gauge"), "default": Robin("1 + a^2*x", "sin(b*x)")}
    parameters = {"a": 0.7, "b": 1.3, "gauge": Table([[1, 3], [2, 5]], t=[0, 1], y=[0, 1])}
    test = DotProductTest(Problem(box(2), 1, initial=0, boundary=conditions, parameters=parameters))
    boundary = test.problem.boundary
    pullback = BoundaryPullback(boundary, test.sensitivities)
    arrays = [pullback.by_values, pullback.by_load, pullback.by_robin, pullback.by_open_data]
    weights = [np.cos(i + test.random(each.shape[1])) for i, each in enumerate(arrays)]

    def weighted():
        values = np.zeros_like(pullback.by_values)
        load = np.zeros_like(pullback.by_load)
        boundary.set_values(values, 0.3)
        boundary.set_load(load, 0.3)
        boundary.update_robin(0.3)
        boundary.update_open_data(0.3)
        data = values, load, boundary.robin.values, boundary.open_data.values
        return sum(map(test.dot, weights, data))

    def pull_back():
        test.problem.symbols.time.value[...] = 0.3
        for array, w in zip(arrays, weights, strict=True):
            array += w
        for action in pullback.actions:
            action()

    test.require_transposed(weighted, pull_back)
