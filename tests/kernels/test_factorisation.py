"""Sum factorisation and the direct trace solver give what the plain ways give."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import box, scrambled

from hdg_burgers import HDG, Problem, SolutionMap, Solver, solve
from hdg_burgers.algebra.dissection import dissection
from hdg_burgers.kernels.factorisation import Factorised

WAVE = "1 + 0.3*sin(2*x + y - t)"
POINTS = np.random.default_rng(0).random((20, 3))


@pytest.fixture
def both_ways(monkeypatch):
    """The results of an action with factorised sums, and with dense ones."""

    def run(action):
        found = []
        factorise = Factorised.of
        monkeypatch.setattr(
            Factorised, "of", lambda *args: found.append(factorise(*args)) or found[-1]
        )
        factorised = action()
        assert found
        assert all(found)
        monkeypatch.setattr(Factorised, "of", lambda *args: None)
        return factorised, action()

    return run


@pytest.mark.parametrize(
    ("cell", "method", "data"),
    [
        pytest.param("quadrilateral", HDG(3), {"reaction": "-x*u^2"}, marks=pytest.mark.parallel),
        ("hexahedron", HDG(2, lumped_mass=True), {"equation": "vector"}),
    ],
)
def test_factorised_sums_are_the_dense_ones(both_ways, cell, method, data):
    mesh = scrambled(3, cell, distortion=0.15 if cell == "quadrilateral" else 0)
    problem = Problem(mesh, 0, exact=WAVE, source=0, **data)
    points = POINTS[:, : mesh.topology.dim]
    results = both_ways(lambda: solve(problem, method, 0.02, courant=0.8).at(points))
    np.testing.assert_allclose(*results, atol=1e-11)


def test_factorised_gradients_are_the_dense_ones(both_ways):
    data = {"initial": "a*sin(2*pi*x)", "periodic": ["x", "y"], "parameters": {"a": 1}}
    problem = Problem(box(4, "quadrilateral"), 0, **data)

    def gradient():
        with SolutionMap(problem, HDG(4), 0.02, courant=0.8, points=POINTS[:, :2]) as f:
            u, pullback = f.vjp(a=0.5)
            return pullback(u)["a"]

    factorised, dense = both_ways(gradient)
    assert factorised == pytest.approx(dense, rel=1e-11)


@pytest.mark.parametrize(("cell", "equation"), [("triangle", "vector"), ("tetrahedron", "scalar")])
def test_the_direct_trace_solver_agrees_with_petsc(cell, equation):
    mesh = scrambled(3, cell, comm=MPI.COMM_SELF)
    problem = Problem(mesh, 0.1, exact=WAVE, equation=equation)
    by_petsc = Solver(tolerance=1e-12, petsc_options={"pc_type": "lu"})
    results = [
        solve(problem, HDG(2), 0.02, courant=0.8, solver=solver).at(POINTS[:, : mesh.topology.dim])
        for solver in (None, by_petsc)
    ]
    np.testing.assert_allclose(*results, atol=1e-9)


def test_the_facets_on_the_first_cut_come_last_however_stretched_the_cells():
    """Of a strip of 8 by 2 cells, the cut across its middle has 2 facets."""
    i, j = np.mgrid[:8, :2].reshape(2, -1)
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    vertices = (np.column_stack([i, j])[:, None] + corners) * [1e-3, 1.0]
    facets = np.column_stack([2 * i + j, 2 * i + j + 2, 18 + 3 * i + j, 19 + 3 * i + j])
    assert sorted(np.argsort(dissection(vertices, facets))[-2:]) == [8, 9]
