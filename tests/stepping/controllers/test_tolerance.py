"""Steps keep to a tolerance, in runs and in data sets."""

import math

from mpi4py import MPI

import numpy as np
import pytest
from helpers import box, cole_hopf, made, ring

from hdg_burgers import (
    HDG,
    Problem,
    Simulation,
    solve,
)

parallel = pytest.mark.parallel


def sines(comm=MPI.COMM_WORLD, **parameters):
    mesh = box(32, "interval", comm)
    initial = "a*sin(2*pi*n*x + 1)"
    return Problem(mesh, 0.1 / math.pi, initial=initial, periodic=["x"], parameters=parameters)


@parallel
def test_a_tolerance_leaves_only_the_error_in_space():
    x = np.linspace(0, 1, 50)
    true = cole_hopf(x, 0.2, a=0.3, n=3, phase=1, Nu=0.1)

    def error(**time):
        found = solve(sines(a=0.3, n=3), HDG(4), 0.2, **time).at(x)
        return np.linalg.norm(found - true) / np.linalg.norm(true)

    in_space = error(courant=0.05)
    assert error(courant=0.9) > 10 * in_space
    assert error(courant=0.9, tolerance=1e-7) < 1.5 * in_space
    assert error(tolerance=1e-7, scheme="imex4") < 1.5 * in_space


def test_stability_still_limits_a_loose_tolerance():
    ways = ({"courant": 0.5}, {"courant": 0.5, "tolerance": 0.1})
    alone, both = (solve(sines(a=1, n=1), HDG(4), 0.2, **time).steps for time in ways)
    assert alone <= both < alone + 10


def test_samples_take_the_steps_of_their_single_runs(tmp_path):
    time = {"courant": 0.9, "tolerance": 1e-4}
    vary = {"a": {"uniform": [0.1, 1]}, "n": {"integers": [1, 3]}}
    settings = {"samples": 5, "frames": 2, "grid": 20, "vary": vary}
    u, drawn = made(tmp_path / "u.h5", sines(), HDG(4), 0.2, **settings, **time)
    for frames, a, n in zip(u, drawn["a"], drawn["n"], strict=True):
        single = solve(sines(a=a, n=n), HDG(4), 0.2, **time)
        np.testing.assert_allclose(frames[-1], single.at((np.arange(20) + 0.5) / 20), atol=1e-7)


def test_an_unstable_attempt_from_rest_does_not_loosen_the_tolerance():
    """The first attempt is far too long for the sink. u = tanh(k t) solves u' = k (1 - u²)."""
    problem = ring(4, 0, reaction="1e5*(1 - u^2)", direction=[0])
    with Simulation(problem, HDG(1), 1, courant=0.8, tolerance=1e-7) as run:
        while run.time < 1e-5:
            run.step()
        assert run.solution.mass == pytest.approx(math.tanh(1e5 * run.time), rel=1e-6)
