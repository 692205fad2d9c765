"""The check of the mass budget stays silent in sound runs, and catches a scheme that leaks."""

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from dolfinx import fem
from helpers import box, caught, ring

from hdg_burgers import (
    HDG,
    ConservationWarning,
    Dirichlet,
    FailedSampleWarning,
    Output,
    Problem,
    Simulation,
    SolutionMap,
    UnderResolvedWarning,
    dataset,
    solve,
    steady,
)
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.model.equations import Burgers

CONSERVATIVE = HDG(2, convection="conservative")


@pytest.fixture
def leaking(monkeypatch):
    """Fluxes that depend on the side from which a facet is seen, unless u = 1."""
    upwind = Burgers.upwind
    hybridised = Burgers.hybridised

    def leaking_hybridised(self, u, u_hat, n, smoothing):
        to_cell, to_trace = hybridised(self, u, u_hat, n, smoothing)
        return to_cell + 0.05 * (u - 1) ** 2, to_trace

    monkeypatch.setattr(Burgers, "upwind", lambda *a: upwind(*a) + 0.05 * (a[1] - 1) ** 2)
    monkeypatch.setattr(Burgers, "hybridised", leaking_hybridised)


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [{"courant": 0.8}, {"steps": 10}], ids=["imex", "dirk"])
def test_a_leak_is_reported_once_with_its_time(leaking, steps):
    problem = ring(8, 0.1, initial="1 + 0.2*sin(2*pi*x)")
    _, [message] = caught(ConservationWarning, lambda: solve(problem, CONSERVATIVE, 0.2, **steps))
    assert message.startswith("at t = 0.0") and "has lost" in message


@pytest.mark.parallel
def test_the_place_is_where_the_flux_jumps(monkeypatch):
    def from_inside_alone(self, equation, u, other, w):
        return -(equation.leaving(u + other, self.n) / 2) * w

    monkeypatch.setattr(Forms, "explicit_on_facets", from_inside_alone)
    mesh = box(8, "interval")
    speed = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    speed.interpolate(lambda x: np.where(x[0] < 0.625, 1, 0.5))
    problem = Problem(mesh, 0.1, initial="sin(pi*x)", flux=[lambda u, x, t: speed * u])
    _, [message] = caught(ConservationWarning, lambda: solve(problem, HDG(2), 0.1, courant=0.8))
    assert "facet at (0.625)" in message


def test_a_steady_state_must_balance_its_rates(leaking):
    problem = Problem(box(8, "interval"), 0.5, initial=0, boundary={"xmin": Dirichlet(1)})
    with pytest.warns(ConservationWarning, match="in the steady state.* in each unit of time"):
        steady(problem, CONSERVATIVE)


def test_a_restart_goes_on_checking(tmp_path, request):
    problem = ring(8, 0.1, initial="1 + 0.2*sin(2*pi*x)")
    output = Output(tmp_path, picture=False)
    solve(problem, HDG(2), 0.1, courant=0.8, output=output)
    request.getfixturevalue("leaking")
    with pytest.warns(ConservationWarning, match="at t = 0.1"):
        Simulation(problem, HDG(2), 0.2, courant=0.8, output=output, restart=True).run()


@pytest.mark.parametrize("how", [{"courant": 0.8}, {"steps": 4}, {"accuracy": 0.03}], ids=str)
def test_a_sample_that_leaks_is_not_marked_as_sound(leaking, tmp_path, how):
    problem = ring(8, 0.1, MPI.COMM_SELF, initial="1 + a/5*sin(2*pi*x)", parameters={"a": 1})
    settings = {"samples": 6, "vary": {"a": {"integers": [0, 1]}}, "frames": 3, "check": 0}
    with pytest.warns(FailedSampleWarning, match="mass budget does not close"):
        dataset(problem, CONSERVATIVE, 0.05, file=tmp_path / "a.h5", **settings, **how)
    with h5py.File(tmp_path / "a.h5") as file:
        a = file["parameters/a"][:]
        assert 0 < a.sum() < 6 and file["status"][:].tolist() == (1 + a).tolist()


def test_a_map_warns_of_any_of_its_samples(leaking):
    problem = ring(8, 0.1, initial="1 + a/5*sin(2*pi*x)", parameters={"a": 1})
    with SolutionMap(problem, HDG(2), 0.1, courant=0.8, points=[[0.5]]) as solution_map:
        solution_map(a=[0.0, 0.0])
        with pytest.warns(ConservationWarning):
            solution_map(a=[0.0, 1.0])


def test_the_skew_form_warns_only_when_its_defect_matters():
    def run(nu):
        problem = ring(16, nu, initial="0.5 + sin(2*pi*x)")
        solution, messages = caught(UnderResolvedWarning, lambda: solve(problem, HDG(1), 0.5, 50))
        return abs(solution.mass - 0.5), [each for each in messages if "mass budget" in each]

    defect, messages = run(0.05)
    assert 1e-9 < defect < 1e-3 and not messages
    defect, messages = run(0.001)
    assert defect > 0.01 and len(messages) == 1


@pytest.mark.parametrize("size", [0, 1e-30, 1e30])
def test_the_size_of_u_and_the_unit_of_time_do_not_matter(size):
    unit = 1 / (size or 1)
    problem = ring(8, 0.1 / unit, initial=f"{size}*sin(2*pi*x)")
    assert abs(solve(problem, HDG(2), 0.1 * unit, courant=0.8).mass) <= 1e-14 * size
