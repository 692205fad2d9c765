"""The evaluation matrix gives a polynomial's values, in each of the ways that apply it."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import CELL_TYPES, WORLD, box, scrambled

from hdg_burgers.analysis.points import Evaluation, nodes_of
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.studies.datasets.frames import Slab


def field(x):
    return x[:, ::-1] ** 2 + x.sum(1, keepdims=True)


def vector_on(mesh):
    """Spaces for a vector, and a state that holds the field."""
    spaces = Spaces(mesh, Layout((2, 2, 1), (), (mesh.topology.dim,)))
    state = spaces.new_state()
    rows = field(nodes_of(spaces)).reshape(spaces.cells, spaces.cell_size)
    spaces.u_of(state)[...] = lanes.from_cells(rows)
    return spaces, state


def some_points(dim):
    """Random points, and some corners and a point outside."""
    return np.vstack([np.random.default_rng(0).random((20, dim)), np.outer([0, 1, 2], [1] * dim)])


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELL_TYPES[::-1])
def test_numpy_and_scipy_apply_it(cell_type):
    spaces, state = vector_on(scrambled(2, cell_type))
    points = some_points(spaces.geometry.dim)
    matrix = Evaluation.at(spaces, points)
    assert matrix.is_inside.tolist() == [True] * 22 + [False]
    found = matrix.values(spaces.u_of(state))
    np.testing.assert_allclose(found[:-1], field(points[:-1]), atol=1e-11)
    assert np.isnan(found[-1]).all()
    by_scipy = WORLD.allreduce(matrix.sparse() @ field(nodes_of(spaces)).ravel())
    np.testing.assert_allclose(by_scipy, np.nan_to_num(found).ravel(), atol=1e-13)


def test_the_kernel_of_a_data_set_applies_it():
    spaces, state = vector_on(scrambled(3, "triangle", comm=MPI.COMM_SELF))
    for matrix in Evaluation.at(spaces, some_points(2)[:-1]), Evaluation.at_nodes(spaces):
        slab = Slab(spaces, matrix, frames=1)
        slab.take(state, 0)
        np.testing.assert_allclose(slab.values[0, 0], field(matrix.points).ravel(), atol=1e-6)


@pytest.mark.parallel
def test_a_point_on_a_facet_or_a_periodic_side_gets_the_mean():
    spaces = Spaces(box(4, "interval"), Layout((1, 1, 0), (0,), ()))
    centres = spaces.geometry.nodes.mean(1).repeat(2, axis=1)
    found = Evaluation.at(spaces, [0, 0.25, 0.3, 1]).values(lanes.from_cells(centres))
    np.testing.assert_allclose(found, [0.5, 0.25, 0.375, 0.5])
