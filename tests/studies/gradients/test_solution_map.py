"""A map's promises beside exact gradients: the true values, composition and refusals."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import WORLD, box, cole_hopf, scrambled, slow
from maps import channel, coarse, gradient_of, require_same

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Problem,
    SolutionMap,
    UnderResolvedWarning,
)


@pytest.mark.parallel
def test_the_derivative_by_nu_is_that_of_cole_and_hopf():
    x = (np.arange(400) + 0.5) / 400
    problem = Problem(
        box(128, "interval"),
        "Nu/pi",
        initial="sin(2*pi*x)",
        periodic=["x"],
        parameters={"Nu": 0.01},
    )
    low, high = (0.5 * np.mean(cole_hopf(x, 0.5, 1, 1, 0, Nu) ** 2) for Nu in (0.00999, 0.01001))
    with SolutionMap(problem, HDG(5), 0.5, courant=0.8, points=x) as f:
        by_nu = gradient_of(f, nu=0.01 / np.pi)["nu"] / len(x)
        by_name = gradient_of(f, Nu=0.01)["Nu"] / len(x)
    assert by_name == pytest.approx((high - low) / 2e-5, rel=1e-3)
    assert by_nu == pytest.approx(np.pi * by_name, rel=1e-9)


@pytest.mark.parametrize(("degree", "cells"), [(1, 100), (2, 400)])
def test_a_smooth_functional_feels_a_shock_move(degree, cells):
    end = 0.53
    boundary = {"xmin": Dirichlet("a")}
    problem = Problem(
        box(cells, "interval"),
        0,
        initial="if(x < 0.25, a, 0.2)",
        boundary=boundary,
        parameters={"a": 1},
    )
    x = (np.arange(4000) + 0.5) / 4000
    with SolutionMap(problem, HDG(degree, shock_capturing=True), end, courant=0.8, points=x) as f:
        found = f.vjp(a=1.0)[1](np.cos(2 * x) / len(x))["a"]
    shock = 0.25 + end * 1.2 / 2
    assert found == pytest.approx(np.sin(2 * shock) / 2 + end * 0.4 * np.cos(2 * shock), rel=5e-3)


@coarse
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("method", "stepping"),
    [(HDG(1, shock_capturing=True), {"courant": 0.8}), (HDG(1), {"steps": 3})],
)
def test_shared_places_count_once_on_any_ranks(method, stepping):
    def gradient(comm):
        problem = Problem(
            scrambled(4, "triangle", distortion=0, comm=comm),
            0.002,
            initial="a + sin(2*pi*x + 0.4)*cos(2*pi*y + 1.1)",
            periodic=["x", "y"],
            parameters={"a": 0.3},
        )
        points = [[0.5, 0.5], [0, 0.25], [1, 1], [0.25, 0.6]]
        with SolutionMap(problem, method, 0.2, points=points, **stepping) as f:
            initial = np.sin(5 * f.coordinates @ [1, 1.7] + np.arange(len(f.coordinates)) / 50)
            return gradient_of(f, a=0.3, nu=0.002) | gradient_of(f, initial=initial)

    require_same(gradient(WORLD), gradient(MPI.COMM_SELF), 1e-6)


@pytest.mark.parallel
def test_maps_compose():
    problem = Problem(box(8, "interval"), 0.1, initial="sin(2*pi*x)", periodic=["x"])
    with (
        SolutionMap(problem, HDG(4), 0.1, 20, "imex3") as half,
        SolutionMap(problem, HDG(4), 0.2, 40, "imex3") as whole,
    ):
        start = np.cos(2 * np.pi * half.coordinates[:, 0])
        middle, first = half.vjp(initial=start)
        end, second = half.vjp(initial=middle[-1])
        np.testing.assert_allclose(end, whole(initial=start), atol=1e-9)
        require_same(first(second(end)["initial"]), gradient_of(whole, initial=start), 1e-8)


@coarse
@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"steps": 10}])
@pytest.mark.parametrize(
    "data",
    [
        {"reaction": "a*if(u > 0, sqrt(u), 0)"},
        slow({"flux": "abs(u)^(1 + a)"}),
        {"viscosity": "0.02 + a*h^2*slope"},
    ],
    ids=str,
)
def test_a_branch_not_taken_leaves_no_nan(data, stepping):
    settings = {"viscosity": 0.02, "initial": "max(0, sin(2*pi*x))^2", "parameters": {"a": 0.5}}
    with SolutionMap(Problem(box(8, "interval"), **settings | data), HDG(2), 0.05, **stepping) as f:
        assert 0 < abs(gradient_of(f, a=0.5)["a"]) < 100


@coarse
@pytest.mark.parametrize("scale", [1e-9, 1e9])
@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"steps": 4}])
def test_gradients_do_not_depend_on_the_units(scale, stepping):
    def gradient(speed):
        problem = Problem(box(8, "interval"), 1, initial="a*sin(pi*x)", parameters={"a": 1})
        with SolutionMap(problem, HDG(2), 0.3 / speed, **stepping) as f:
            assert f.check(a=speed, nu=0.05 * speed) == pytest.approx(2, abs=0.1)
            return f.vjp(a=speed, nu=0.05 * speed)[1](1)

    require_same(gradient(scale), gradient(1), 1e-7)


@coarse
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("data", "inputs", "message"),
    [
        ({"initial": lambda x: np.sin(x[0])}, {"a": 1}, "a cannot be an input"),
        ({}, {"gage": 1}, "gage is no input. Did you mean 'gauge'"),
        ({}, {"gauge": [1, 2]}, r"gauge has the shape \(2,\)"),
        ({}, {"a": [1, 2], "b": [1, 2, 3]}, "2 in a, 3 in b"),
        ({}, {"a": np.nan}, "a must be finite"),
        ({}, {"a": "1"}, "a must be a number"),
        ({}, {"nu": -1}, "nu must be positive or zero"),
        ({}, {"nu": 0}, "nu cannot be differentiated where it is zero"),
        ({"viscosity": "0.1 + x"}, {"nu": 1}, "nu cannot be an input"),
        ({"exact": "gauge*x", "source": None}, {"gauge": [1, 2, 3]}, "the table gauge cannot"),
    ],
)
def test_what_cannot_be_differentiated_is_refused_by_name(data, inputs, message):
    with (
        SolutionMap(channel(**data), HDG(1), 0.1, courant=0.8) as f,
        pytest.raises(InputError, match=message),
    ):
        f.vjp(**inputs)


@coarse
@pytest.mark.parallel
def test_other_refusals():
    with pytest.raises(InputError, match="times holds t = 2"):
        SolutionMap(channel(), HDG(1), 1, 5, times=[2])
    with pytest.raises(InputError, match=r"the point \[3.0\] is outside"):
        SolutionMap(channel(), HDG(1), 1, 5, points=[3])
    with SolutionMap(channel(), HDG(1), 0.1, 5, memory=100) as f:
        assert f().shape == (1, 18)
        with pytest.raises(InputError, match="memory = 100 bytes is too little"):
            f.vjp(a=1)
    with pytest.raises(InputError, match="closed"):
        f()
    with SolutionMap(channel(), HDG(1, shock_capturing=True), 0.1, 5) as f:
        np.testing.assert_array_equal(f(a=1), f(a=1))
        with pytest.raises(InputError, match="shock_capturing cannot be differentiated"):
            f.vjp(a=1)


def test_a_map_warns_once():
    problem = Problem(box(8, "interval"), 1e-4, initial="a*sin(2*pi*x)", parameters={"a": 1})
    with SolutionMap(problem, HDG(2), 0.3, courant=0.8) as f:
        f(a=0.01)
        with pytest.warns(UnderResolvedWarning):
            f(a=1)
        f(a=1.1)


def test_a_parameter_called_initial_keeps_its_meaning():
    problem = Problem(box(4, "interval"), 1, initial="initial*x*(1 - x)", parameters={"initial": 1})
    with SolutionMap(problem, HDG(2), 0.1, 2, times=[0], points=[0.5]) as f:
        assert f.vjp(initial=3)[1](1)["initial"] == pytest.approx(0.25)


def test_times_in_single_precision_may_end_the_run():
    with SolutionMap(channel(), HDG(1), 0.4, 5, times=np.float32([0.1, 0.4])) as f:
        assert f.times[-1] == 0.4
    with pytest.raises(InputError, match=r"t = 0.4000001, which lies outside"):
        SolutionMap(channel(), HDG(1), 0.4, 5, times=[0.4000001])
