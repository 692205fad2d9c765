"""Pulses and kinks are followed as formulas, as NumPy functions and as tables, from every side."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from helpers import box, made, ring

from hdg_burgers import HDG, Dirichlet, Flux, Problem, Simulation, SolutionMap, Table, solve

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"courant": 0.8}, {"tolerance": 1e-4}], ids=str)
KINDS = pytest.mark.parametrize("kind", ["formula", "numpy", "linear", "cubic"])
CLOCKS = pytest.mark.parametrize(("origin", "unit"), [(0, 1), (1e9, 1), (0, 1e-9), (-3e7, 1e7)])
ROOT_PI = math.sqrt(math.pi)
CLOCK = "((t - origin)/unit)"
# A maximum, since a sum would be taken apart into its two pulses.
PULSES = f"max(exp(-(({CLOCK} - 0.3)/width)^2), flood*exp(-(({CLOCK} - 0.9)/0.01)^2))/unit"


def pulses(kind, width=0.005, flood=1e3, origin=0, unit=1):
    """Data with a pulse of integral width·√π and a later flood, and its parameters."""

    def values(t):
        s = (t - origin) / unit
        small = np.exp(-(((s - 0.3) / width) ** 2))
        return np.maximum(small, flood * np.exp(-(((s - 0.9) / 0.01) ** 2))) / unit

    if kind == "formula":
        return PULSES, {"width": width, "flood": flood, "origin": origin, "unit": unit}
    if kind == "numpy":
        return lambda x, t: values(float(t)) + np.zeros_like(x[0]), {}
    t = origin + unit * np.linspace(0, 1, 2001)
    return "g", {"g": Table(values(t), t=t, interpolation=kind)}


def at_time(problem, when, start=0, end=1, degree=1, **time):
    """The solution at a time, in a run that is planned to go on beyond it."""
    with Simulation(problem, HDG(degree), end, start_time=start, times=[when], **time) as run:
        while run.time < when:
            run.step()
        return run.solution


@parallel
@WAYS
@KINDS
@pytest.mark.parametrize(("width", "flood"), [(0.005, 1e3), (0.04, 1e3), (0.002, 1e8)])
def test_a_small_pulse_is_followed_before_a_flood(width, flood, kind, time):
    source, parameters = pulses(kind, width, flood)
    problem = ring(4, 0.01, source=source, parameters=parameters, direction=[0])
    assert at_time(problem, 0.6, **time).mass == pytest.approx(width * ROOT_PI, rel=0.005)


@WAYS
@KINDS
@CLOCKS
def test_a_pulse_after_rest_on_any_clock(origin, unit, kind, time):
    source, parameters = pulses(kind, origin=origin, unit=unit)
    problem = ring(4, 0.01 / unit, source=source, parameters=parameters, direction=[0])
    solution = at_time(problem, origin + 0.6 * unit, origin, origin + unit, **time)
    assert solution.mass == pytest.approx(0.005 * ROOT_PI, rel=0.005)


@WAYS
@pytest.mark.parametrize("kind", ["formula", "linear"])
@pytest.mark.parametrize("term", ["boundary", "reaction", "flux", "viscosity"])
def test_a_small_pulse_is_followed_in_every_term(term, kind, time):
    """Each term's effect is known from the pulse's integral."""
    g, parameters = pulses(kind)
    effect = 0.005 * ROOT_PI
    wave = {"initial": "sin(2*pi*x)", "parameters": parameters}
    if term == "boundary":
        boundary = {"xmin": Flux(f"-{g}"), "xmax": Flux(0)}
        data = {"initial": 0, "direction": [0], "parameters": parameters, "boundary": boundary}
        found = at_time(Problem(box(8, "interval"), 0.1, **data), 0.6, **time).mass
    elif term == "reaction":
        problem = ring(8, 1e-9, reaction=f"-10*u*{g}", direction=[0], **wave | {"initial": 1})
        found = -math.log(at_time(problem, 0.6, **time).mass) / 10
    elif term == "flux":
        solution = at_time(ring(8, 1e-9, flux=[f"10*u*{g}"], **wave), 0.6, degree=3, **time)
        found = math.asin(solution.at([0.5])[0]) / (20 * math.pi)
    else:
        problem = ring(8, f"1e-9 + {g}", direction=[0], **wave)
        found = -math.log(4 * at_time(problem, 0.6, degree=3, **time).energy) / (8 * math.pi**2)
    assert found == pytest.approx(effect, rel=0.01)


@pytest.mark.parametrize("kind", ["formula", "linear"])
@WAYS
def test_data_sets_and_maps_follow_a_small_pulse(tmp_path, kind, time):
    g, parameters = pulses(kind)
    data = {"source": f"a*{g}", "parameters": parameters | {"a": 1}, "direction": [0]}
    problem = ring(4, 0.01, MPI.COMM_SELF, **data)
    vary = {"a": {"uniform": [1, 2]}}
    u, drawn = made(tmp_path / "u.h5", problem, HDG(1), 1, samples=3, frames=3, vary=vary, **time)
    np.testing.assert_allclose(u[:, 1, 0], 0.005 * ROOT_PI * drawn["a"], rtol=0.005)
    with SolutionMap(problem, HDG(1), 1, times=[0.5, 1], points=[0.3], **time) as f:
        assert f(a=2.0)[0, 0] == pytest.approx(0.01 * ROOT_PI, rel=0.005)


@WAYS
@KINDS
@CLOCKS
@pytest.mark.parametrize("when", [0.5, 0.3137])
def test_steps_end_on_a_kink(when, origin, unit, kind, time):
    """Beside the kink the source is linear, which the schemes integrate exactly."""
    parameters = {"origin": origin, "unit": unit, "when": when}
    source = f"max(0, {CLOCK} - when)/unit"
    if kind == "numpy":
        source = lambda x, t: max(0, (float(t) - origin) / unit - when) / unit + 0 * x[0]  # noqa: E731
    elif kind != "formula":
        s = np.union1d(np.linspace(0, 1, 3 if kind == "linear" else 3001), [when])
        parameters["g"] = Table(np.maximum(0, s - when) / unit, t=origin + unit * s)
        source = "g"
    problem = ring(4, 0.01 / unit, source=source, parameters=parameters, direction=[0])
    solution = solve(problem, HDG(1), origin + unit, start_time=origin, **time)
    rounding = 10 * np.spacing(abs(origin)) / unit
    assert solution.mass == pytest.approx((1 - when) ** 2 / 2, abs=1e-9 + rounding)
    assert solution.steps < 100


def test_a_rounded_kink_is_followed_wherever_it_lies():
    for when in (0.5, 0.25, 0.3137):
        problem = ring(4, 0.01, source="sqrt((t - when)^2 + 1e-4)", parameters={"when": when})
        exact = sum(s * math.hypot(s, 0.01) + 1e-4 * math.asinh(100 * s) for s in (when, 1 - when))
        assert solve(problem, HDG(1), 1, courant=0.8).mass == pytest.approx(exact / 2, rel=1e-3)


def test_steps_end_on_a_small_jump_in_large_smooth_data():
    problem = ring(4, 0.01, source="if(t > 0.3137, t + 1e-4, t)", direction=[0])
    assert solve(problem, HDG(1), 1, courant=0.8).mass == pytest.approx(0.5 + 0.6863e-4, abs=1e-10)


def test_a_pulse_that_is_written_together_with_u_is_followed():
    problem = ring(4, 0.01, reaction="exp(-((t - 0.3)/0.005)^2 - u)", direction=[0])
    mass = solve(problem, HDG(1), 1, courant=0.8).mass
    assert mass == pytest.approx(math.log(1 + 0.005 * ROOT_PI), rel=0.005)


@parallel
def test_a_small_pulse_in_space_is_followed_after_a_lasting_change():
    def source(x, t):
        t = float(t)
        return 1e3 * (t < 0.1) * (x[0] < 0.5) + np.exp(-(((t - 0.6) / 0.003) ** 2)) * (x[0] > 0.5)

    solution = solve(ring(4, 0, source=source, direction=[0]), HDG(1), 1, courant=0.8)
    assert solution.at([0.8])[0] == pytest.approx(0.003 * ROOT_PI, rel=0.005)


@pytest.mark.parametrize("origin", [0, 1e9])
@pytest.mark.parametrize("rest", [0, 1e-14])
def test_a_tolerance_wakes_from_nearly_nothing(rest, origin):
    """The heat that enters a half line whose end warms like t is (4/3) √(ν/π) t^(3/2)."""
    boundary = {"xmin": Dirichlet("max(0, t - origin - 0.5)"), "xmax": Flux(0)}
    data = {"initial": "rest", "direction": [0], "parameters": {"origin": origin, "rest": rest}}
    problem = Problem(box(32, "interval"), 0.02, boundary=boundary, **data)
    solution = solve(problem, HDG(3), origin + 1, start_time=origin, tolerance=1e-5)
    assert solution.mass == pytest.approx(4 / 3 * math.sqrt(0.02 / math.pi) * 0.5**1.5, rel=1e-3)
