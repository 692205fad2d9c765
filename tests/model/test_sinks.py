"""Sinks that saturate or dry out, against exact solutions."""

import numpy as np
import pytest
from helpers import box, caught, made, ring, slow
from scipy.special import lambertw

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, SolveError, UnderResolvedWarning, solve

STEPS = [pytest.param({"courant": 0.8}, id="imex"), pytest.param({"steps": 40}, id="implicit")]
FED = {"xmin": Dirichlet(1), "xmax": Neumann(0)}


def saturating(u, elapsed, K):
    """The solution of u' = -u/(u + K), for which u + K ln u falls at the rate 1."""
    return K * lambertw(u / K * np.exp((u - elapsed) / K)).real


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("sink", ["u/(u + K)", "sqrt(u)", "tanh(u/K)", slow("u^2/(u^2 + K^2)")])
def test_a_sink_ends_at_zero(sink, steps):
    problem = ring(4, 0, initial=1, direction=[0], reaction=f"-2*{sink}", parameters={"K": 1e-3})
    solution = solve(problem, HDG(1), 2, **steps)
    assert [solution.min, solution.max] == pytest.approx([0, 0], abs=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("cell_type", ["interval", slow("triangle")])
def test_a_saturating_sink_eats_an_inflow(cell_type, steps):
    mesh = box(24, cell_type)
    across = [0] * (mesh.geometry.dim - 1)
    problem = Problem(
        mesh,
        0,
        initial=0,
        flux=["u", *across],
        reaction="-2*u/(u + 0.005)",
        boundary={"xmin": Dirichlet(1), "default": Neumann(0)},
    )
    solution = solve(problem, HDG(2, shock_capturing=True), 1.5, **steps)
    x = np.array([0.1, 0.3, 0.45, 0.7, 0.95])
    points = np.column_stack([x, *(np.full(5, 0.5) for _ in across)])
    assert solution.at(points) == pytest.approx(saturating(1, 2 * x, 0.005), abs=2e-3)


@pytest.mark.parametrize("steps", STEPS)
def test_a_root_leaves_a_dead_core(steps):
    data = {"direction": [0], "reaction": "-48*u^0.5", "boundary": FED}
    solution = solve(Problem(box(20, "interval"), 1, initial=1, **data), HDG(2), 1, **steps)
    x = np.linspace(0.01, 0.99, 30)
    assert solution.at(x[:, None]) == pytest.approx(np.maximum(1 - 2 * x, 0) ** 4, abs=2e-3)


def test_a_root_starts_from_rest():
    data = {"direction": [0], "reaction": "-48*u^0.5", "boundary": FED}
    solution = solve(Problem(box(40, "interval"), 1, initial=0, **data), HDG(1), 0.3, courant=0.8)
    assert solution.mass == pytest.approx(0.1, rel=0.01)


def test_each_sample_keeps_to_its_own_side_of_the_pole(tmp_path):
    problem = ring(4, 0, initial="a", direction=[0], reaction="-u/(u + 0.01)", parameters={"a": 1})
    vary = {"a": {"values": [0.5, 1.5, -1]}}
    settings = {"samples": 3, "vary": vary, "points": [[0.3]], "frames": 2, "courant": 0.8}
    values, _ = made(tmp_path / "set.h5", problem, HDG(1), 1, **settings)
    beyond = -2.0069663  # The root of u + 0.01 ln|u| = -2
    assert values[:, -1, 0] == pytest.approx([0, saturating(1.5, 1, 0.01), beyond], abs=1e-3)


def test_data_that_drives_u_through_the_pole_is_refused():
    problem = ring(4, 0, initial=1, direction=[0], reaction="-u/(u + 0.3)", source=-3)
    with pytest.raises(SolveError, match="cannot be followed below zero"):
        solve(problem, HDG(1), 2, courant=0.8)


def test_a_quotient_with_no_pole_nearby_is_left_alone():
    exact = "1 - 2*t"
    problem = ring(4, 0, initial=1, exact=exact, direction=[0], reaction="-u/(u + 2)")
    assert solve(problem, HDG(1), 1, steps=40, scheme="imex4").errors().u < 1e-6


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [{"steps": 20}, {"tolerance": 1e-3}], ids=str)
@pytest.mark.parametrize(("zero", "sign", "K"), [(100, 1, 0.01), (1, -1, 0.01), (1, 1, 1e-5)])
def test_a_step_over_any_zero_of_a_reaction_is_reported(zero, sign, K, steps):
    data = {"reaction": "-(u - b)/(K + s*(u - b))", "parameters": {"b": zero, "s": sign, "K": K}}
    problem = ring(4, 0, initial="b + s", direction=[0], **data)
    _, (message,) = caught(UnderResolvedWarning, lambda: solve(problem, HDG(1), 2, **steps))
    assert "zero of the reaction, set courant" in message


@pytest.mark.parametrize("steps", STEPS)
def test_a_sink_that_switches_off_names_the_steps_that_can_follow_it(steps):
    problem = ring(4, 0, initial=1, direction=[0], reaction="-1.1*(u > 0)")
    with pytest.raises(SolveError, match="switches with u.*tolerance alone"):
        solve(problem, HDG(1), 2, **steps)
