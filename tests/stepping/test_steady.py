"""`steady` finds exact steady states from poor guesses, or says that it has not."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import box, caught, complaint, orders, summary, write

from hdg_burgers import (
    HDG,
    Dirichlet,
    Flux,
    InputError,
    Neumann,
    Problem,
    SemiDiscrete,
    SolveError,
    Solver,
    SteadyStateWarning,
    steady,
)

CONSERVATIVE = HDG(3, convection="conservative")
CASE = """
[problem]
viscosity = 0.05
exact = "tanh((1 - x)/(2*nu))"
initial = 0
[mesh]
box = [[0], [1]]
cells = 32
[method]
degree = 3
[time]
steady = true
[output]
picture = false
"""


def layer(guess, length=1.0, speed=1.0, cells=32):
    exact = "U*tanh(U*(L - x)/(2*nu))"
    parameters = {"U": speed, "L": length, "a": guess}
    mesh = box(cells, "interval", ends=(0, length))
    initial = "a*U*cos(7*x/L)"
    nu = 0.05 * speed * length
    return Problem(mesh, nu, exact=exact, source=0, initial=initial, parameters=parameters)


@pytest.mark.parallel
@pytest.mark.parametrize("method", [CONSERVATIVE, HDG(3)])
def test_a_layer_is_the_same_from_any_guess_and_in_any_units(method):
    first = steady(layer(0), method).errors().u
    assert orders(first, steady(layer(0, cells=64), method).errors().u) > 3.8
    for problem in (layer(-30), layer(1, length=1e-9, speed=1e7), layer(1, length=1e8)):
        assert steady(problem, method).errors().u == pytest.approx(first, rel=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "viscosity", "data"),
    [
        ("tetrahedron", 0.1, {"exact": "1 + x*y - z^2"}),
        ("triangle", 0.1, {"exact": ["1 + x*y", "x - y^2"], "equation": "vector"}),
        ("interval", "0.1 + u^2", {"exact": "1 + x"}),
        ("interval", 0, {"exact": "1 + x", "reaction": "-u"}),
    ],
)
def test_a_polynomial_is_found_exactly(cell_type, viscosity, data):
    problem = Problem(box(2, cell_type), viscosity, initial=0.3, **data)
    assert steady(problem, HDG(2, flux_degree=2)).errors().u < 1e-8


def test_a_closed_domain_keeps_its_mass_and_zero_is_reached():
    walls = {"default": Flux(0)}
    column = Problem(box(8, "interval"), 0.2, flux="-u", initial="6*x*(1 - x)", boundary=walls)
    found = steady(column, HDG(4))
    assert found.mass == pytest.approx(1, rel=1e-8)
    assert found.at([0.0])[0] == pytest.approx(5 / (1 - np.exp(-5)), rel=1e-4)
    decayed = steady(Problem(box(8, "interval"), 0.2, initial="sin(pi*x)"), HDG(3))
    assert decayed.max == decayed.min == 0


@pytest.mark.parametrize(
    "data", [{"periodic": ["x"]}, {"boundary": {"default": Neumann(0)}}], ids=["ring", "open"]
)
@pytest.mark.parametrize("tolerance", [1e-10, 1e-2])
def test_a_source_that_nothing_balances_has_no_steady_state(data, tolerance):
    problem = Problem(box(4, "interval"), 0.1, initial=0, source=1, **data)
    with pytest.raises(SolveError, match="^no steady state was found"):
        steady(problem, CONSERVATIVE, solver=Solver(tolerance=tolerance))


@pytest.mark.parametrize(
    ("viscosity", "cells", "method", "boundary"),
    [
        (0.1, 8, HDG(3), {"default": Neumann(0)}),
        (0.1, 8, CONSERVATIVE, {"default": Neumann(0)}),
        (0.005, 200, HDG(6), {"xmin": Dirichlet(1), "xmax": Dirichlet(-1)}),
        (0.015, 64, HDG(2), {"xmin": Dirichlet(1), "xmax": Dirichlet(-1)}),
    ],
    ids=["any constant", "any constant, conservative", "a layer anywhere", "a layer in any cell"],
)
def test_a_state_that_the_guess_decides_is_warned_of(viscosity, cells, method, boundary):
    guess = "tanh(30*(0.4 - x))" if "xmin" in boundary else "1 + sin(3*x)"
    problem = Problem(box(cells, "interval"), viscosity, initial=guess, boundary=boundary)
    _, messages = caught(SteadyStateWarning, lambda: steady(problem, method))
    assert len(messages) == 1 and "depends on the first guess" in messages[0]


def test_a_slow_mode_that_the_mesh_resolves_is_followed_to_its_end():
    boundary = {"xmin": Dirichlet(1), "xmax": Dirichlet(-1)}
    problem = Problem(box(60, "interval"), 0.04, initial="tanh(30*(0.4 - x))", boundary=boundary)
    assert abs(steady(problem, HDG(6)).mass) < 1e-7


def test_the_result_is_a_zero_of_the_system_that_starts_from_it():
    found = steady(layer(-30), CONSERVATIVE)
    system = SemiDiscrete(replace(layer(0), mesh=found.mesh, initial=found), CONSERVATIVE)
    assert abs(system.residual(0, system.state(found))).max() < 1e-10


def test_what_has_no_steady_state_by_its_nature_is_refused():
    with pytest.raises(InputError, match="does not depend on t"):
        steady(Problem(box(4, "interval"), 0.1, initial=0, source="t"), HDG(3))
    with pytest.raises(InputError, match="shock_capturing"):
        steady(layer(0), HDG(3, shock_capturing=True))


def test_a_case_file(tmp_path):
    case = write(tmp_path / "case.toml", CASE)
    assert summary(case, ranks=2)["error_u"] == pytest.approx(
        steady(layer(0), HDG(3)).errors().u, 1e-4
    )
    assert json.loads((tmp_path / "results/run.json").read_text())["time"] == {"steady": True}
    assert "takes the place of time.end" in complaint("run", case, "--set", "time.end=1")
