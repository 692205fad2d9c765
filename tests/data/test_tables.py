"""Formulas read a table's interpolant."""

import pickle

import numpy as np
import pytest
from helpers import box, ring, start
from scipy.interpolate import RegularGridInterpolator

from hdg_burgers import (
    HDG,
    Problem,
    Table,
    solve,
)
from hdg_burgers.kernels import compiler

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)
X = (np.arange(50) + 0.5) / 50


@parallel
def test_a_table_interpolates_and_keeps_its_ends():
    values = np.random.default_rng(0).random((3, 2))
    axes = {"x": [0.75, 0.25, 0.5], "y": {"linspace": [0, 1, 2]}}
    problem = Problem(box(4), 1, initial="bed", parameters={"bed": {"values": values, **axes}})
    points = np.random.default_rng(1).random((20, 2))
    judge = RegularGridInterpolator(([0.25, 0.5, 0.75], [0, 1]), values[[1, 2, 0]])
    expected = judge(points.clip([0.25, 0], [0.75, 1]))
    np.testing.assert_allclose(start(problem, HDG(2)).at(points), expected, atol=1e-13)


@WAYS
def test_a_cubic_table_is_exact_for_cubics_and_has_their_derivatives(time):
    t = np.array([0, 0.3, 0.4, 0.8, 1])
    x = np.array([-0.1, 0.1, 0.5, 0.6, 1.2])
    table = Table(np.outer(1 + t, x**3 - x), t=t, x=x, interpolation="cubic")
    problem = Problem(box(4, "interval"), 1, exact="f", parameters={"f": table})
    solution = solve(problem, HDG(3, quadrature_degree=10), 0.5, **time)
    np.testing.assert_allclose(solution.at(X), 1.5 * (X**3 - X), atol=1e-4)
    assert pickle.loads(pickle.dumps(solution)).errors().u < 1e-3


def test_new_values_compile_nothing(monkeypatch):
    def mass(values):
        table = Table(values, x=np.linspace(0, 1, len(values)))
        return start(ring(4, 1, initial="a", parameters={"a": table})).mass

    assert mass([1, 3]) == pytest.approx(2)
    monkeypatch.setattr(compiler, "_compile", None)
    assert mass([0, 4, 0, 0, 0]) == pytest.approx(1)
