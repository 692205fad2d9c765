"""Steps end where a table turns sharply."""

import math

import numpy as np
import pytest
from helpers import (
    caught,
    ring,
)

from hdg_burgers import (
    HDG,
    LongStepWarning,
    Output,
    SolutionMap,
    Table,
    solve,
)

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)


@parallel
@WAYS
def test_a_pulse_in_a_long_record_is_never_missed(time):
    t = np.append(np.linspace(0, 10, 5001), [6.0001, 6.0001 + 1e-7, 6.0001 + 2e-7])
    gauge = Table(np.where(t == 6.0001 + 1e-7, 1e7, 0.0), t=t)
    solution = solve(ring(4, 1, source="gauge", parameters={"gauge": gauge}), HDG(2), 10, **time)
    assert solution.mass == pytest.approx(1, rel=1e-3) and solution.steps < 200


def test_a_smooth_record_has_few_stops():
    t = np.linspace(0, 10, 20001)
    problem = ring(4, 1, source="gauge", parameters={"gauge": Table(np.cos(t), t=t)})
    solution = solve(problem, HDG(2), 10, courant=0.8)
    assert solution.mass == pytest.approx(math.sin(10), abs=1e-4)
    assert solution.steps < len(t) / 50


def filled(table, source="g", end=1, **time):
    """The mass of the result is the source's integral."""
    problem = ring(4, 0.01, source=source, parameters={"g": table}, direction=[0])
    return solve(problem, HDG(1), end, **time)


@pytest.mark.parametrize("time", [{"courant": 0.8}, {"tolerance": 1e-4}, {"steps": 40}], ids=str)
@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_smooth_table_takes_about_the_steps_of_its_formula(interpolation, time):
    of_formula = filled(0, "sin(9*t)", **time).steps
    for rows in (100, 1024, 1025, 100_001):
        t = np.linspace(0, 1, rows)
        solution = filled(Table(np.sin(9 * t), t=t, interpolation=interpolation), **time)
        assert solution.mass == pytest.approx((1 - math.cos(9)) / 9, rel=2e-3)
        assert solution.steps <= 2 * of_formula


@pytest.mark.parametrize("spoil", ["rounding", "scatter"])
def test_the_noise_of_a_long_record_is_not_followed(spoil):
    t = np.linspace(0, 1, 50_001)
    values = 5 + np.maximum(0, np.sin(9 * t))
    scatter = np.random.default_rng(0).normal(0, 1e-4, len(t))
    values = values.round(4) if spoil == "rounding" else values + scatter
    solution = filled(Table(values, t=t), courant=0.8)
    assert solution.mass == pytest.approx(np.trapezoid(values, t), abs=1e-3)
    assert solution.steps < 100


@pytest.mark.parametrize("time", [{"courant": 0.8}, {"tolerance": 1e-4}, {"steps": 7}], ids=str)
@pytest.mark.parametrize("end", [0.6, 1])
def test_a_small_pulse_in_a_short_table_is_exact(end, time):
    table = Table([0, 1, 0, 0, 1e4, 0], t=[0.3, 0.301, 0.303, 0.8, 0.9, 1])
    expected = 0.0015 + 1e3 * (end == 1)
    assert filled(table, end=end, **time).mass == pytest.approx(expected, abs=1e-6)


def test_a_small_pulse_at_one_place_is_followed_while_another_has_a_flood():
    t = np.linspace(0, 1, 2001)
    flood = 1e3 * np.sin(3 * t)
    pulse = np.exp(-(((t - 0.3) / 0.005) ** 2))
    table = Table(np.c_[flood, pulse], t=t, x=[0.25, 0.5])
    problem = ring(4, 0, source="g", parameters={"g": table}, direction=[0])
    found = solve(problem, HDG(1), 1, courant=0.8).at([0.8])[0]
    assert found == pytest.approx(0.005 * math.sqrt(math.pi), rel=0.005)


@pytest.mark.parametrize("rows", [101, 5001])
@pytest.mark.parametrize(
    ("source", "mass"), [("g > 0.99", 0.01), ("max(0, g - 0.99)", 5e-5), ("g*(t > 0.75)", 0.0625)]
)
def test_thresholds_and_switches_on_a_table_are_followed(source, mass, rows):
    t = np.linspace(0, 1, rows)
    table = Table(np.minimum(2 * t, 2 - 2 * t), t=t)
    assert filled(table, source, courant=0.8).mass == pytest.approx(mass, rel=0.01)


def test_the_source_that_follows_from_an_exact_table_jumps_at_its_rows():
    table = Table([0, 1, 1.1, 0.5], t=[0, 0.3137, 0.6, 1])
    problem = ring(4, 0.01, exact="g", parameters={"g": table}, direction=[0])
    assert solve(problem, HDG(1), 1, courant=0.8).mass == pytest.approx(0.5, abs=1e-9)


def test_a_map_finds_a_pulse_that_only_its_input_has():
    t = [0, 0.3, 0.3001, 0.3002, 0.8, 0.9, 1]
    problem = ring(4, 0.01, source="g", parameters={"g": Table(0, t=t)}, direction=[0])
    with SolutionMap(problem, HDG(1), 1, courant=0.8, times=[0.6, 1], points=[0.3]) as f:
        found = f(g=np.array([0, 0, 1, 0, 0, 1e3, 0.0]))
    np.testing.assert_allclose(found[:, 0], [1e-4, 100.0001], rtol=1e-9)


def test_a_run_that_is_extended_from_within_a_pulse_gets_all_of_it(folder):
    t = np.linspace(0, 1, 2001)
    table = Table(np.exp(-(((t - 0.3) / 0.005) ** 2)), t=t)
    output = Output(folder, picture=False)
    filled(table, end=0.298, courant=0.8, output=output)
    resumed = filled(table, courant=0.8, output=output, restart=True)
    assert resumed.mass == pytest.approx(0.005 * math.sqrt(math.pi), rel=0.005)


@parallel
def test_steps_of_first_order_say_what_they_miss_of_a_pulse():
    gauge = Table([0, 0, 1, 0, 0], t=[0, 0.3, 0.301, 0.35, 1])
    problem = ring(4, 1, source="gauge", parameters={"gauge": gauge})
    solution, (message,) = caught(LongStepWarning, lambda: solve(problem, HDG(2), 1, 10, "euler"))
    assert "integral by 24%" in message and "dirk23" in message
    assert solution.mass == pytest.approx(0.76 * 0.025, rel=0.01)
