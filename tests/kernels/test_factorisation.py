"""Sum factorisation gives what the dense sums give."""

import numpy as np
import pytest
from helpers import box, scrambled

from hdg_burgers import HDG, Problem, SolutionMap, solve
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
