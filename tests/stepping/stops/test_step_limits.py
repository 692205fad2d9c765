"""Steps that adapt follow the data, in runs and in data sets."""

import math

import numpy as np
import pytest
from helpers import box, caught, made

from hdg_burgers import (
    HDG,
    Dirichlet,
    LongStepWarning,
    Neumann,
    Problem,
    Simulation,
    solve,
)

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"courant": 0.8}, {"tolerance": 1e-4}], ids=str)
ROOT_PI = math.sqrt(math.pi)


def still(source=None, initial=0, **data):
    """Without convection, the mass is the source's integral."""
    mesh = box(16, "interval")
    return Problem(mesh, 0.05, initial=initial, source=source, periodic=["x"], **data)


@parallel
@WAYS
@pytest.mark.parametrize(
    ("source", "mass"),
    [
        ("if(t > 1.2 and t < 1.6, 1 + sin(2*pi*x), 0)", 0.4),
        ("(t > 7.3071 and t < 7.3171) * 30", 0.3),
        ("30 * exp(-((t - 6.17)/0.004)^2)", 0.12 * ROOT_PI),
        ("cos(50*t)", math.sin(500) / 50),
        ("300 * exp(-((x - 0.4)/0.06)^2 - ((t - 3.33)/0.005)^2)", 0.09 * math.pi),
        ("100 * max(0, 1 - abs(t - 4 - x/100)/0.005)", 0.5),
        (lambda x, t: np.where(abs(t - 8.5) < 0.005, 20.0, 0.0) + np.zeros_like(x[0]), 0.2),
    ],
    ids=["window", "shortest", "bell", "fast", "small", "moving", "numpy"],
)
def test_a_source_is_followed(source, mass, time):
    solution = solve(still(source, direction=[0]), HDG(3), 10, **time)
    assert solution.mass == pytest.approx(mass, rel=0.01)


@parallel
@WAYS
def test_a_reaction_and_a_flux_are_followed(time):
    pulse = "(t > 5.2 and t < 5.21)"
    decayed = solve(still(initial=1, reaction=f"-100*u*{pulse}", direction=[0]), HDG(2), 10, **time)
    assert decayed.mass == pytest.approx(math.exp(-1), rel=0.01)
    data = {"initial": "sin(2*pi*x)", "flux": [f"25*u*{pulse}"], "periodic": ["x"]}
    moved = solve(Problem(box(16, "interval"), 1e-6, **data), HDG(3), 10, **time)
    assert moved.at([0.5, 0.25]) == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize(("length", "duration"), [(1, 1), (1e5, 1e-7), (1e-6, 1e9)])
def test_an_inflow_pulse_after_rest_in_any_units(length, duration):
    speed = length / duration
    pulse = f"if(t/{duration} > 2.1 and t/{duration} < 2.2, {speed}, 0)"
    boundary = {"xmin": Dirichlet(pulse), "xmax": Neumann(0)}
    problem = Problem(box(64, "interval", ends=(0, length)), 0, initial=0, boundary=boundary)
    solution = solve(problem, HDG(2, shock_capturing=True), 5 * duration, courant=0.8)
    assert solution.mass / (speed * length) == pytest.approx(0.05, rel=0.01)


def test_a_fast_forcing():
    """The reference is from a Fourier code with very short steps."""
    mesh = box(32, "interval", ends=(0, 2 * math.pi))
    problem = Problem(mesh, 0.04, initial=0, source="sin(x)*cos(50*t)", periodic=["x"])
    assert solve(problem, HDG(3), 10, courant=0.8).max == pytest.approx(0.009432, rel=0.01)


def test_what_is_too_fast_is_warned_of_and_max_dt_is_the_way_out():
    problem = still("sign(sin(4e5*t))", direction=[0])
    for time, count in (({}, 1), ({"max_dt": 1e-6}, 0)):
        _, messages = caught(
            LongStepWarning,
            lambda time=time: Simulation(problem, HDG(2), 1, courant=0.8, **time).close(),
        )
        assert len(messages) == count and all("max_dt" in text for text in messages)
    blip = still("1e4 * exp(-((t - 0.40012)/1e-5)^8)", direction=[0])
    solution = solve(blip, HDG(1), 0.402, courant=0.8, max_dt=2e-6, start_time=0.4)
    assert solution.steps >= 1000
    assert solution.mass == pytest.approx(0.2 * math.gamma(9 / 8), rel=1e-3)


def test_constant_data_keeps_its_steps():
    def steps(source):
        return solve(still(source, "sin(2*pi*x)"), HDG(3), 1, courant=0.8).steps

    assert steps("0.1*cos(2*pi*x)") == steps("0.1*cos(2*pi*x) * (t < 5)")


@WAYS
def test_each_sample_follows_its_own_pulse(tmp_path, time):
    problem = still("exp(-((t - when)/width)^2) / width", direction=[0])
    time = time | {"scheme": "imex3"}
    vary = {"when": {"uniform": [1, 9]}, "width": {"loguniform": [0.004, 0.2]}}
    u, _ = made(tmp_path / "u.h5", problem, HDG(2), 10, samples=9, frames=2, vary=vary, **time)
    np.testing.assert_allclose(u[:, -1], ROOT_PI, rtol=0.01)


@pytest.mark.parametrize(
    ("source", "mass"),
    [
        (lambda x, t: np.maximum(0, 0.2 * t - x[0]), 0.04 / 6),
        (lambda x, t: np.where(abs(x[0] - 0.2 - 0.1 * t) < 0.05, 1.0, 0.0), 0.1),
    ],
    ids=["kink", "box"],
)
def test_what_moves_slowly_through_a_source_costs_few_steps(source, mass):
    solution = solve(still(source, direction=[0]), HDG(1), 1, courant=0.8)
    assert solution.steps <= 64 and solution.mass == pytest.approx(mass, rel=0.01)


@parallel
@pytest.mark.parametrize("scheme", ["imex2", "imex3"])
def test_a_front_that_moves_along_a_side_costs_few_steps(scheme):
    shock = "x + y < 0.3 + t"
    problem = Problem(box(32, "quadrilateral"), 0, exact=f"where({shock}, 1, 0)", source=0)
    solution = solve(problem, HDG(1, shock_capturing=True), 0.5, scheme=scheme, courant=0.9)
    assert solution.steps <= 256
    assert solution.mass == pytest.approx(0.8**2 / 2, rel=0.01)
