"""DOLFINx can assemble forms that join a solution's u with its trace."""

import pickle

from mpi4py import MPI

import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import GhostMode, create_unit_interval
from helpers import CELL_TYPES, scrambled

from hdg_burgers import HDG, Problem, solve


def integral(form, solution):
    compiled = fem.form(form, entity_maps=solution.entity_maps)
    return solution.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def squared_jumps(s):
    """The integrals of (u - û)² over the boundary, and over both sides of the inner facets."""
    jump = s.u - s.trace
    inside = jump("+") ** 2 + jump("-") ** 2
    return integral(jump**2 * ufl.ds(s.mesh), s), integral(inside * ufl.dS(s.mesh), s)


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELL_TYPES[::-1])
def test_a_linear_solution_meets_its_trace_however_the_cells_are_turned(cell_type):
    mesh = scrambled(2, cell_type, distortion=0, ghost_mode=GhostMode.shared_facet)
    exact = " + ".join(["1", "x", "2*y", "4*z"][: 1 + mesh.topology.dim])
    solution = solve(Problem(mesh, 1, exact=exact), HDG(1), 0.1, 1)
    assert max(squared_jumps(solution)) < 1e-18
    assert integral(solution.trace("+") * ufl.dS(mesh), solution) > 1


@pytest.mark.parallel
def test_the_trace_is_on_both_periodic_sides():
    """Without ghosts, DOLFINx's ds counts the points between the ranks of an interval mesh."""
    mesh = create_unit_interval(MPI.COMM_WORLD, 8, ghost_mode=GhostMode.shared_facet)
    problem = Problem(mesh, 0.1, initial="2 + sin(2*pi*x)", periodic=["x"])
    solution = solve(problem, HDG(4), 0.1, 2)
    total = integral(solution.trace * ufl.ds(problem.mesh), solution)
    assert total == pytest.approx(2 * solution.at([0])[0], rel=1e-4)


def test_a_pickled_solution_has_the_same_jumps():
    problem = Problem(scrambled(3, "triangle", comm=MPI.COMM_SELF), 0.1, initial="sin(3*x + y)")
    solution = solve(problem, HDG(1), 0.1, 1)
    jumps = squared_jumps(solution)
    assert min(jumps) > 1e-6
    assert squared_jumps(pickle.loads(pickle.dumps(solution))) == pytest.approx(jumps)
