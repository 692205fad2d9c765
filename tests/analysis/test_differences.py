"""The distance between two solutions on any two meshes."""

import math

from mpi4py import MPI

import pytest
from helpers import box, scrambled

from hdg_burgers import HDG, InputError, Problem, Simulation


def start(mesh, initial, degree=1, **settings):
    problem = Problem(mesh, 1, initial=initial, **settings)
    with Simulation(problem, HDG(degree), 1, 1) as simulation:
        return simulation.solution


@pytest.mark.parallel
def test_jumps_on_the_facets_of_meshes_that_are_not_nested():
    coarse = start(box(2, "interval", MPI.COMM_SELF), "if(x < 1/2, 1, 0)")
    fine = start(box(3, "interval"), "if(x < 2/3, 1, 0)")
    assert coarse.distance_from(fine).u == pytest.approx(math.sqrt((1 / 6) / (2 / 3)))
    assert fine.distance_from(coarse).u == pytest.approx(math.sqrt((1 / 6) / (1 / 2)))


@pytest.mark.parallel
def test_u_and_q_of_vectors_on_other_cells():
    def linear(mesh, exact):
        return Simulation(Problem(mesh, 1, exact=exact, equation="vector"), HDG(1), 0.1, 1).run()

    coarse = linear(scrambled(2, "triangle"), ["x", "y"])
    fine = linear(box(3, "quadrilateral"), ["x", "2*y"])
    assert coarse.distance_from(fine) == pytest.approx([math.sqrt(1 / 5)] * 2, rel=1e-7)


def test_nothing_to_measure_is_not_a_distance_of_zero():
    rest = start(box(2, "interval"), 0)
    assert all(map(math.isnan, rest.distance_from(start(box(3, "interval"), 0))))
    with pytest.raises(InputError, match="no part of the domain in common"):
        rest.distance_from(start(box(2, "interval", ends=(3, 4)), 0))
    with pytest.raises(InputError, match="differ in their dimension"):
        rest.distance_from(start(box(2), 0))
