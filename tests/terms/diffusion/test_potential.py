"""A viscosity that switches on or degenerates, against exact solutions."""

import re
from functools import partial

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, GROWING, box, caught, orders, scrambled, slow
from scipy.optimize import brentq
from scipy.special import erf

from hdg_burgers import (
    HDG,
    Dirichlet,
    Flux,
    InputError,
    Neumann,
    Problem,
    Robin,
    Simulation,
    UnderResolvedWarning,
    dataset,
    solve,
    steady,
)

pytestmark = pytest.mark.parallel
IMEX = {"courant": 0.8}
IMPLICIT = {"steps": 40}  # A step must not move the front by much more than a cell.
WAYS = pytest.mark.parametrize("time", [IMPLICIT, IMEX], ids=["implicit", "imex"])
KIRCHHOFF = HDG(2, diffusion="kirchhoff")
END = 0.6
X = (np.arange(400) + 0.5) / 400


def neumanns_solution(x, threshold=3.0):
    """u at the end, for ν = 1 above the threshold, u = 4 at x = 0, and u = 0 at first."""
    stefan = (4 - threshold) / threshold
    root = brentq(lambda s: np.sqrt(np.pi) * s * np.exp(s * s) * erf(s) - stefan, 0.01, 2)
    u = 4 - (4 - threshold) * erf(x / np.sqrt(4 * END)) / erf(root)
    return np.where(u > threshold, u, 0.0)


def melting(mesh, viscosity="u > 3", hot=4, cold=0, **data):
    boundary = {"xmin": Dirichlet(hot), "default": Neumann(0)}
    direction = [0] * mesh.geometry.dim
    return Problem(mesh, viscosity, direction=direction, initial=cold, boundary=boundary, **data)


def warned(action):
    """The text of the warnings of a lack of resolution."""
    return " ".join(caught(UnderResolvedWarning, action)[1])


def distance(values, exact):
    return np.abs(values - exact).mean() / exact.mean()


@pytest.mark.parametrize(
    ("method", "time"),
    [
        (HDG(2), IMEX),
        (HDG(2), IMEX | {"scheme": "imex4"}),
        (HDG(2, shock_capturing=True), IMEX),
        (HDG(3, trace_degree=2, lumped_mass=True), IMEX),
        (HDG(2), IMPLICIT),
        (HDG(1), {"tolerance": 1e-2}),
    ],
)
def test_a_melting_front_follows_neumanns_solution(method, time):
    solution = solve(melting(box(40, "interval")), method, END, **time)
    exact = neumanns_solution(X)
    assert distance(solution.at(X), exact) < 0.02
    assert solution.mass == pytest.approx(exact.mean(), rel=0.01)
    assert -solution.outflow["xmin"] == pytest.approx(solution.mass, rel=1e-7)


@WAYS
@pytest.mark.parametrize(
    "cell_type", ["triangle", *map(slow, ["quadrilateral", "tetrahedron", "hexahedron"])]
)
def test_it_crosses_cells_of_any_shape(cell_type, time):
    mesh = scrambled(8 if CELL_DIMENSIONS[cell_type] == 2 else 4, cell_type)
    run = partial(solve, melting(mesh), HDG(1), END, **time)
    solution, messages = caught(UnderResolvedWarning, run)
    assert solution.mass == pytest.approx(neumanns_solution(X).mean(), rel=0.03)
    if cell_type == "triangle" and time is IMPLICIT:
        (message,) = messages
        dip = -float(re.search(r"left its bounds: .* is (\S+), but", message)[1])
        assert 0.05 < dip / 4 < 0.06, "a mean ahead of the front dips just far enough for a warning"
    elif cell_type in ("triangle", "tetrahedron"):
        assert not messages
    else:  # A cell ahead of the front dips below zero.
        assert all("shock_capturing" in message for message in messages)


def test_shock_capturing_keeps_the_bounds_on_distorted_squares():
    problem = melting(scrambled(8, "quadrilateral"))
    solution = solve(problem, HDG(1, shock_capturing=True), END, **IMEX)
    assert solution.mass == pytest.approx(neumanns_solution(X).mean(), rel=0.01)
    assert solution.min > -0.01 and solution.max < 4.01


@WAYS
def test_units_and_origins_do_not_matter(time):
    plain = solve(melting(box(20, "interval")), HDG(2), END, **time)
    mesh = box(20, "interval", ends=(5e3, 5e3 + 0.01))
    problem = melting(mesh, "1e-7*(u > 2.03e8)", hot=2.04e8, cold=2e8)
    scaled = solve(problem, HDG(2), 1e3 * END, **time)
    assert distance((scaled.at(5e3 + 0.01 * X) - 2e8) / 1e6, plain.at(X)) < 1e-3


@WAYS
@pytest.mark.parametrize(
    ("viscosity", "potential"),
    [
        ("2*max(u - 3, 0)", lambda u: np.maximum(u - 3, 0) ** 2),
        (
            "if(abs(u) < 2, 0.2, if(u < 3, 0.01, 1))",
            lambda u: np.interp(u, [0, 2, 3, 4], [0, 0.4, 0.41, 1.41]),
        ),
    ],
    ids=["kink", "two phases"],
)
def test_it_agrees_with_finite_differences(viscosity, potential, time):
    cells = 100
    u = np.zeros(cells)
    steps = 20 * cells**2 // 10
    for _ in range(steps):
        w = potential(u)
        w = np.concatenate([[2 * potential(4.0) - w[0]], w, w[-1:]])
        u += 0.3 / steps * cells**2 * np.diff(w, 2)
    solution = solve(melting(box(40, "interval"), viscosity), HDG(2), 0.3, **time)
    assert distance(solution.at((np.arange(cells) + 0.5) / cells), u) < 0.03


@WAYS
@pytest.mark.parametrize("method", [HDG(2), KIRCHHOFF], ids=["default", "kirchhoff"])
def test_a_porous_medium_fills_from_its_side(method, time):
    problem = melting(box(40, "interval"), "u^4", hot="(4*t)^0.25")
    exact = np.maximum(4 * (END - X), 0) ** 0.25
    assert distance(solve(problem, method, END, **time).at(X), exact) < 0.015


@WAYS
def test_a_sediment_settles_and_is_compressed(time):
    """The values are from Engquist and Osher's finite volumes, on 800 cells."""
    data = {"flux": "u*(1 - u)^2", "initial": 0.12, "boundary": {"default": Flux(0)}}
    problem = Problem(box(50, "interval"), "0.04*(u > 0.25)", **data)
    time = {"steps": 400} if time is IMPLICIT else time
    solution = solve(problem, HDG(2, shock_capturing=True), 1, **time)
    assert solution.at([0.3, 0.9, 0.97]) == pytest.approx([0, 0.563, 0.689], abs=0.005)
    assert solution.mass == pytest.approx(0.12, rel=1e-7)


@pytest.mark.parametrize(
    "time", [{"steps": 8, "scheme": "esdirk4"}, {"courant": 0.3}], ids=["implicit", "imex"]
)
@pytest.mark.parametrize("cell_type", ["interval", slow("triangle")])
def test_a_smooth_solution_keeps_the_order(cell_type, time):
    errors = []
    for n in (8, 16):
        exact = GROWING[CELL_DIMENSIONS[cell_type]]
        problem = Problem(box(n, cell_type), "(1 + x*t)*(0.5 + u^2)", exact=exact)
        errors.append(solve(problem, KIRCHHOFF, 0.1, **time).errors().u)
    assert orders(*errors) > 2.8


def test_a_steady_state_has_a_linear_potential():
    solution = steady(melting_between(4, 0), HDG(2))
    potential = 1.3 * (1 - X)
    assert distance(solution.at(X), np.interp(potential, [0, 0.3, 1.3], [0, 3, 4])) < 0.005


def melting_between(left, right):
    boundary = {"xmin": Dirichlet(left), "xmax": Dirichlet(right)}
    data = {"direction": [0], "initial": 0, "boundary": boundary}
    return Problem(box(20, "interval"), "if(u > 3, 1, 0.1)", **data)


def test_each_sample_has_its_own_threshold(tmp_path):
    thresholds = [3.0, 2.5, 3.5]
    problem = melting(box(40, "interval", MPI.COMM_SELF), "u > a", parameters={"a": 3})
    settings = {"samples": 3, "frames": 2, "grid": len(X), "check": 0, "picture": False}
    path = MPI.COMM_WORLD.bcast(tmp_path / "u.h5")
    dataset(problem, HDG(2), END, file=path, vary={"a": {"values": thresholds}}, **IMEX, **settings)
    with h5py.File(path, locking=False) as file:
        for values, threshold in zip(file["tensor"][:, -1], thresholds, strict=True):
            assert distance(values, neumanns_solution(X, threshold)) < 0.02


def test_a_steep_smooth_viscosity_names_the_setting_that_mends_it():
    problem = melting(box(40, "interval"), "(1 + tanh((u - 3)/0.02))/2")
    assert 'Set diffusion = "kirchhoff"' in warned(lambda: solve(problem, HDG(2), END, **IMEX))
    assert distance(solve(problem, KIRCHHOFF, END, **IMEX).at(X), neumanns_solution(X)) < 0.02


def test_a_steep_part_that_the_potential_misses_is_warned_of():
    problem = melting(box(10, "interval"), "0.5 + max(u, 0)^40/(3^40 + u^2 + max(u, 0)^40)")
    assert "cannot integrate" in warned(lambda: solve(problem, HDG(2), 0.05, **IMEX))


@pytest.mark.parametrize(
    ("viscosity", "data", "reason"),
    [
        (0.1, {}, "ν is constant"),
        ("1 + x", {}, "does not depend on u"),
        ("u > x", {}, "a function of u times a function of the place"),
        ("slope*(u > 1)", {}, "depends on the slope"),
        ("sin(u) > 0.5", {}, "as plain as u > c"),
        ("u > 1", {"boundary": {"xmin": Robin(1, 2)}}, "needs implicit steps"),
    ],
)
def test_what_has_no_potential_is_refused(viscosity, data, reason):
    problem = Problem(box(4, "interval"), viscosity, initial=0, **data)
    with pytest.raises(InputError, match=reason):
        Simulation(problem, KIRCHHOFF, 1, **IMEX)


def test_a_threshold_that_has_no_potential_is_warned_of_at_once():
    problem = melting(box(4, "interval"), "u > 3 - x")
    assert "a front may stall" in warned(lambda: Simulation(problem, HDG(2), 1, **IMEX).close())


def test_postprocessing_its_solution_is_warned_of():
    method = HDG(2, flux_degree=2, tau=1.0)
    solution = solve(melting(box(4, "interval"), cold=4), method, 0.01, **IMEX)
    assert 'diffusion = "implicit"' in warned(solution.postprocessed)


@pytest.mark.parametrize("steps", [{"steps": 4}, {"courant": 0.8, "max_dt": 0.05}])
def test_rest_stays_at_rest(steps):
    problem = Problem(box(6, "interval"), "0.05 + max(u, 0)/20", initial=0)
    solution = solve(problem, HDG(2), 0.2, **steps)
    assert solution.min == solution.max == 0


@pytest.mark.parametrize("viscosity", ["max(u, 0)^20/(3^20 + max(u, 0)^20)", "1/(1 + (3/u)^20)"])
def test_the_potential_of_a_hill_function_is_right(viscosity):
    """At the steady state, the flux through a unit length is the integral of ν between the ends."""
    boundary = {"xmin": Dirichlet(6), "xmax": Dirichlet(3)}
    data = {"direction": [0], "initial": "6 - 3*x", "boundary": boundary}
    solution = solve(Problem(box(16, "interval"), viscosity, **data), KIRCHHOFF, 2, steps=20)
    u = 3 + 3 * X
    assert solution.fluxes["xmax"] == pytest.approx(3 * np.mean(1 / (1 + (3 / u) ** 20)), rel=2e-4)
