"""The pullback of the values beyond a side is their transposed derivative by u."""

import numpy as np
import pytest
from helpers import scrambled
from term_pullbacks import TermTest, run

from hdg_burgers import Dirichlet, Neumann, Problem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.terms.boundary.inflow import Inflow
from hdg_burgers.terms.boundary.inflow_pullback import InflowPullback


@pytest.mark.parallel
@pytest.mark.parametrize("condition", [Neumann(0), Dirichlet("1 + x")], ids=repr)
def test_the_dot_product(condition):
    data = {"initial": 0, "boundary": {"default": condition}}
    test = TermTest(Problem(scrambled(3, "triangle"), 0, **data), degree=1)
    spaces = test.spaces
    (side,) = test.problem.boundary.sides
    outer = np.zeros((spaces.cells, *spaces.nodes_on_facets.shape))
    values = outer[side.facets]
    inflow = Inflow(test.problem, side, values, lanes.zeros(1, 2, 1))

    def beyond(u):
        run(inflow.actions(ArrayPointer(u)))
        outer[side.facets] = values
        return lanes.from_cells(outer.reshape(spaces.cells, spaces.nodes_on_facets.size))

    u = test.random()
    w = test.random(spaces.nodes_on_facets.size)
    by_u = np.zeros_like(u)
    beyond(u)
    run(InflowPullback(inflow, test.sensitivities, None, w, by_u).actions)
    test.require_transposed(beyond, u, w, by_u)
