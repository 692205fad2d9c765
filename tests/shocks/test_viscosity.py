"""Shock capturing, and the warning that it is needed."""

import warnings

from mpi4py import MPI

import numpy as np
import pytest
from helpers import BUMP, WORLD, box

from hdg_burgers import HDG, Dirichlet, Problem, Simulation, UnderResolvedWarning, solve

M = 24
ALONG = np.linspace(0.01, 0.99, 1961)
CASES = [(1, 1e-3), (1, 1e-6), (2, 1e-3), (2, 1e-6), (3, 1e-3), (3, 1e-6)]


def bump_shock_at(time):
    """On the diagonal the bump solves the 1D equation, whose inviscid limit is Hopf's minimum."""
    start = np.linspace(0, 1, 4001)
    radius = 2**0.5 * np.abs(start - 0.3)
    potential = np.cumsum(np.where(radius < 0.25, np.cos(2 * np.pi * radius) ** 2, 0)) / 4000
    foot = start[(potential + (ALONG[:, None] - start) ** 2 / (2 * time)).argmin(1)]
    return ALONG[np.diff(foot).argmax()]


def capture(problem, k, end):
    """The final solution, after checking the overshoot at every step."""
    for solution in Simulation(problem, HDG(k, shock_capturing=True), end, 60):
        assert solution.min > -0.02 and solution.max < 1.02
    return solution


def place_and_width(values):
    def last_above(share):
        return ALONG[np.flatnonzero(values > share * values.max())[-1]]

    return last_above(0.5), last_above(0.05) - last_above(0.95)


@pytest.mark.parametrize(("k", "nu"), CASES)
def test_bump(k, nu):
    solution = capture(Problem(box(M), nu, initial=BUMP), k, 0.45)
    place, width = place_and_width(solution.at(np.c_[ALONG, ALONG]))
    assert abs(place - bump_shock_at(0.45)) < 1 / M and width < 3 / M
    assert solution.mass == pytest.approx(solution.initial_mass, rel=2e-4)


@pytest.mark.parametrize(("k", "nu"), CASES)
def test_oblique_step(k, nu):
    step = "if(0.8*x + 0.35*y - 1.15*t/2 < 0.31, 1, 0)"
    solution = capture(
        Problem(box(M), nu, initial=step, boundary={"default": Dirichlet(step)}), k, 0.5
    )
    for y in (0.21, 0.5, 0.83):
        place, width = place_and_width(solution.at(np.c_[ALONG, np.full_like(ALONG, y)]))
        assert abs(place - (0.31 + 1.15 / 4 - 0.35 * y) / 0.8) < 1 / M and width < 3 / M


@pytest.mark.parallel
@pytest.mark.parametrize("time", [{"steps": 12}, {"tolerance": 1e-3}])
def test_a_periodic_shock_keeps_its_mass_on_any_partition(time):
    results = []
    for comm in (WORLD, MPI.COMM_SELF):
        data = {"initial": "0.5 + sin(2*pi*(x + y))", "periodic": ["x", "y"]}
        solution = solve(
            Problem(box(8, comm=comm), 1e-5, **data), HDG(2, shock_capturing=True), 0.15, **time
        )
        assert solution.mass == pytest.approx(solution.initial_mass, abs=1e-9)
        results.append([solution.steps, solution.energy, solution.min, solution.max])
    np.testing.assert_allclose(*results, atol=1e-7)


@pytest.mark.parametrize(("k", "n"), [(1, 8), (1, 16), (2, 8), (3, 4)])
def test_capturing_is_off_on_resolved_solutions(k, n):
    problem = Problem(box(n), 1e-4, exact="exp(-t) * sin(pi*x) * sin(pi*y)")
    plain, captured = (
        solve(problem, HDG(k, convection="conservative", shock_capturing=on), 0.2, 10)
        for on in (False, True)
    )
    np.testing.assert_allclose(captured.u.x.array, plain.u.x.array, atol=1e-12)


@pytest.mark.parallel
def test_the_skew_scheme_warns_once_when_it_loses_mass():
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = solve(Problem(box(M), 1e-4, initial=BUMP), HDG(2), 0.45, 60, "euler")
    messages = [str(w.message) for w in caught if w.category is UnderResolvedWarning]
    assert len(messages) == 3 * (WORLD.rank == 0), "each check speaks once"
    for finding in ("can lose mass", "has lost", "has left its bounds"):
        assert sum(finding in text for text in messages) == (WORLD.rank == 0)
    assert all("conservative" in text and "shock_capturing" in text for text in messages[:1])
    assert solution.mass / solution.initial_mass == pytest.approx(0.581, abs=0.002)
