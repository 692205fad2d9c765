"""The half of an IMEX pair that takes the diffusion, from every entry point, and Picard on ν."""

import h5py
import numpy as np
import pytest
from helpers import box, caught

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Problem,
    Simulation,
    SolutionMap,
    SolveError,
    Solver,
    UnusedOptionWarning,
    dataset,
    solve,
)
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.stepping.schedule import Schedule

pytestmark = pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
parallel = pytest.mark.parallel
POINTS = (np.arange(10) + 0.5) / 10
# With mixed diffusion the first is explicit throughout, the last never, and the others in part.
VISCOSITIES = [2e-4, 2e-3, 4e-3, 0.1]
MIXED = HDG(2, diffusion="mixed")


def decaying(viscosity, **parameters):
    data = {"initial": "1 + a*sin(3*x)", "reaction": "-2*u", "parameters": {"a": 0.3} | parameters}
    return Problem(box(8, "interval"), viscosity, boundary={"xmin": Dirichlet("a/(1 + t)")}, **data)


@parallel
@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 60}], ids=str)
def test_mixed_diffusion_is_explicit_while_it_is_not_stiff(time):
    def run(viscosity, method):
        with Simulation(decaying(viscosity), method, 0.5, scheme="imex3", **time) as simulation:
            return simulation.run().energy, simulation.statistics()["jacobians"]

    energy, matrices = run(2e-4, MIXED)
    assert matrices == 0 and energy == pytest.approx(run(2e-4, HDG(2))[0], rel=0.02)
    assert run(1, MIXED) == run(1, HDG(2))


def test_a_constant_viscosity_cannot_switch_under_a_tolerance():
    with pytest.raises(InputError, match="not defined for a constant viscosity with a tolerance"):
        solve(decaying(0.1), MIXED, 0.5, courant=0.8, tolerance=1e-5)


@pytest.mark.parametrize("diffusion", ["mixed", "explicit"])
def test_every_entry_point_gives_each_sample_its_single_run(tmp_path, diffusion):
    method = HDG(2, diffusion=diffusion, explicit_tau="(1 + x)/h")
    singles = [solve(decaying(nu), method, 1, courant=0.8).at(POINTS) for nu in VISCOSITIES]
    with SolutionMap(decaying(0.1), method, 1, courant=0.8, points=POINTS) as f:
        np.testing.assert_allclose(f(nu=np.array(VISCOSITIES))[:, -1], singles, atol=1e-10)
    settings = {"samples": 4, "frames": 2, "grid": 10, "check": 0, "picture": False}
    vary = {"viscosity": {"values": VISCOSITIES}}
    dataset(decaying(0.1), method, 1, courant=0.8, file=tmp_path / "u.h5", vary=vary, **settings)
    with h5py.File(tmp_path / "u.h5") as file:
        np.testing.assert_allclose(file["tensor"][:, -1], singles, atol=2e-7)


@parallel
@pytest.mark.parametrize("nu", [np.array(VISCOSITIES), 4e-3], ids=["samples", "single"])
def test_the_gradient_follows_the_choice_of_each_step(nu):
    with SolutionMap(decaying(0.1), MIXED, 1, courant=0.8) as f:
        assert f.check(nu=nu, a=0.3) == pytest.approx(2, abs=0.1)


@parallel
def test_the_spelling_of_an_eddy_viscosity_changes_nothing():
    spellings = ["0.05 + 0.04*h^2*slope", "0.04*(1.25 + h^2*slope)", "0.05 + 0.04*h^p*slope"]
    first, *others = (solve(decaying(nu, p=2), HDG(2), 0.2, courant=0.8) for nu in spellings)
    assert first.steps < 3 * solve(decaying(0.05), HDG(2), 0.2, courant=0.8).steps
    for other in others:
        assert other.steps == first.steps
        assert other.energy == pytest.approx(first.energy, rel=1e-12)


@pytest.mark.parametrize(
    "viscosity", ["0.02*(1 + u^2)/(1 + h)", "max(0.01, h^2*slope)", "u^2/h/400"]
)
def test_the_two_halves_add_up_to_the_viscosity(viscosity):
    problem = Problem(box(16, "interval"), viscosity, initial="1 + sin(2*pi*x)/3", periodic=["x"])
    split, whole = (
        solve(problem, HDG(2, diffusion=each), 0.1, courant=0.5) for each in ("auto", "implicit")
    )
    assert split.energy - 0.5 == pytest.approx(whole.energy - 0.5, rel=1e-3)


@parallel
def test_the_solvers_settings_act_on_the_iteration():
    def energy(**settings):
        problem = Problem(box(8, "interval"), "0.01 + 0.1*u^2", initial="sin(pi*x)")
        return solve(problem, HDG(2), 0.1, 20, "imex3", solver=Solver(**settings)).energy

    converged = energy(tolerance=1e-13)
    assert 1e-7 < abs(energy(tolerance=1e-2) / converged - 1) < 1e-2
    assert energy() == pytest.approx(converged, rel=1e-8)
    with pytest.raises(SolveError, match="max_iterations = 1"):
        energy(max_iterations=1)


@parallel
@pytest.mark.parametrize(
    ("viscosity", "settings", "message"),
    [
        (0.1, {"explicit_tau": 3}, "explicit_tau has no effect"),
        (0, {"tau": 3}, "tau has no effect, since there is no diffusion"),
        (0, {"diffusion": "explicit"}, '"explicit" has no effect'),
        ("0.1 + x", {"diffusion": "mixed"}, '"mixed" has no effect'),
        (0.1, {"diffusion": "explicit", "tau": 2, "explicit_tau": 3}, "takes its place"),
    ],
)
def test_a_setting_without_effect_is_warned_of_but_not_in_a_record(viscosity, settings, message):
    def resolved(method):
        problem = Problem(box(8, "interval"), viscosity, initial="x")
        spaces = Spaces(problem.mesh, Layout.of(problem, method))
        return DiscreteProblem(problem, method, spaces, Schedule(1, courant=0.8)).method

    recorded, messages = caught(UnusedOptionWarning, lambda: resolved(HDG(2, **settings)))
    assert len(messages) == 1 and message in messages[0]
    assert resolved(recorded) == recorded
