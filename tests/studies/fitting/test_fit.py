"""A fit finds what made its data, knows how well, and says when it cannot."""

import json
import shutil

import numpy as np
import pytest
from helpers import ROOT, box, caught, cole_hopf, command, complaint, slow, summary, write
from scipy.special import erfc, erfcx

from hdg_burgers import (
    HDG,
    Dirichlet,
    FitWarning,
    Flux,
    InputError,
    Neumann,
    Problem,
    SolutionMap,
    Table,
    fit,
)
from hdg_burgers.studies.datasets.store import claimed
from hdg_burgers.studies.gradients.propagator import Propagator

T, X = (
    each.ravel()
    for each in np.meshgrid([0.1, 0.2, 0.3], np.linspace(0.03, 0.97, 10), indexing="ij")
)
U = np.concatenate([cole_hopf(X[:10], t, 0.8, 1, 0, 0.1) for t in (0.1, 0.2, 0.3)])
DATA = {"t": T, "x": X, "u": U}
TRUTH = {"nu": 0.1 / np.pi, "a": 0.8}
CASE = """
[problem]
viscosity = "Nu/pi"
initial = "a*sin(2*pi*x)"
[parameters]
Nu = 0.3
a = 0.3
[mesh]
box = [[0], [1]]
cells = 12
[method]
degree = 5
[time]
end = 0.3
courant = 0.8
[fit]
data = "measured.csv"
unknowns = ["Nu", "a"]
"""


def fitted(unknowns=("nu", "a"), data=DATA, stepping=None, **changes):
    settings = {key: changes.pop(key) for key in ("bounds", "smoothing") if key in changes}
    stated = {"viscosity": 0.1, "initial": "a*sin(2*pi*x)", "parameters": {"a": 0.3}} | changes
    problem = Problem(box(12, "interval"), **stated)
    stepping = stepping or {"courant": 0.8}
    return fit(problem, HDG(5), 0.3, **stepping, data=data, unknowns=unknowns, **settings)


@pytest.mark.parallel
@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"steps": 30, "scheme": "esdirk4"}])
def test_two_numbers_from_the_exact_solution(stepping):
    found = fitted(stepping=stepping)
    assert found.converged and found.misfit < 2e-5
    assert found.values == pytest.approx(TRUTH, rel=2e-4)
    assert found.problem.viscosity == found.values["nu"]


@pytest.mark.parametrize("knows_sigma", [True, False])
def test_standard_errors_cover_the_truth_as_often_as_they_claim(knows_sigma):
    random = np.random.default_rng(0)
    sigma = np.where(X < 0.5, 0.005, 0.02) if knows_sigma else 0.01
    scores = []
    for _ in range(40):
        data = DATA | {"u": U + sigma * random.standard_normal(len(U))}
        found = fitted(
            data=data | {"sigma": sigma} if knows_sigma else data,
            viscosity=0.04,
            parameters={"a": 0.7},
        )
        scores.append([(found.values[k] - TRUTH[k]) / found.standard_errors[k] for k in TRUTH])
    # For 80 draws, these are about three standard deviations either way.
    assert 0.53 < np.mean(np.abs(scores) < 1) < 0.84
    assert np.mean(np.abs(scores) < 2) > 0.87
    assert np.std(scores) == pytest.approx(1, abs=0.25)


@pytest.mark.parallel
def test_unknowns_that_the_data_cannot_tell_apart_are_named():
    settings = {"initial": "a*b*sin(2*pi*x)", "parameters": {"a": 0.3, "b": 2}}
    found, (message,) = caught(FitWarning, lambda: fitted(["nu", "a", "b"], **settings))
    assert "of a and b:" in message and found.converged
    assert found.values["a"] * found.values["b"] == pytest.approx(0.8, rel=1e-4)
    assert found.standard_errors["a"] == np.inf > found.standard_errors["nu"]


def test_smoothing_determines_what_the_data_does_not_see():
    x = np.linspace(0, 1, 41)
    settings = {
        "initial": "u0",
        "parameters": {"u0": Table(0, x=x, interpolation="cubic")},
        "viscosity": TRUTH["nu"],
    }
    _, messages = caught(FitWarning, lambda: fitted(["u0"], **settings))
    assert "values of u0" in messages[-1]
    found = fitted(["u0"], smoothing={"u0": 1e-4}, **settings)
    assert np.abs(found.values["u0"] - 0.8 * np.sin(2 * np.pi * x))[2:-2].max() < 0.01


@pytest.mark.parallel
def test_the_search_backs_off_from_values_that_break_the_solve():
    settings = {"viscosity": "d - 0.5", "parameters": {"a": 0.8, "d": 0.8}}
    assert fitted(["d"], **settings).values["d"] == pytest.approx(0.5 + TRUTH["nu"], rel=1e-5)
    settings = {"viscosity": TRUTH["nu"], "reaction": "r*u^3", "parameters": {"a": 0.8, "r": -60}}
    assert abs(fitted(["r"], **settings).values["r"]) < 1e-3


def breakthrough(x, t, speed, nu):
    """The exact solution for a column that is fed through a flux inlet from t = 0 on."""
    t = np.maximum(t, 1e-9)
    behind, ahead = ((x + sign * speed * t) / np.sqrt(4 * nu * t) for sign in (-1, 1))
    tail = speed * np.sqrt(t / np.pi / nu) - (1 + speed * (x + speed * t) / nu) * erfcx(ahead) / 2
    return erfc(behind) / 2 + np.exp(-(behind**2)) * tail


@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_a_guess_whose_front_arrives_too_late_does_not_run_away():
    t = np.linspace(2, 7.5, 30)
    problem = Problem(
        box(40, "interval", ends=(0, 18)),
        0.08,
        flux=["V*u"],
        initial=0,
        parameters={"V": 0.8},
        boundary={"xmin": Flux("-V"), "xmax": Neumann(0)},
    )
    data = {"t": t, "x": 10, "u": breakthrough(10, t, 2, 0.12)}
    found = fit(problem, HDG(3), 7.5, courant=0.8, data=data, unknowns=["V", "nu"])
    assert found.values == pytest.approx({"V": 2, "nu": 0.12}, rel=1e-3)
    assert found.converged and found.evaluations < 60


@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_a_guess_of_zero_leads_to_no_solve_with_far_more_steps(monkeypatch):
    """A small inflow hardly reaches the gauge, so the first Gauss-Newton step is enormous."""
    steps = []
    solve = Propagator.solve

    def counted(*arguments):
        outcome = solve(*arguments)
        steps.append(outcome.steps)
        return outcome

    def problem(inflow):
        boundary = {"xmin": Dirichlet("a"), "xmax": Neumann(0)}
        stated = {"initial": 0, "boundary": boundary, "parameters": {"a": inflow}}
        return Problem(box(12, "interval"), 0.03, **stated)

    with SolutionMap(problem(2), HDG(3), 0.5, courant=0.8, times=[0.4, 0.5], points=[0.6]) as f:
        data = {"t": f.times, "x": 0.6, "u": f()[:, 0]}
    monkeypatch.setattr(Propagator, "solve", counted)
    found = fit(problem(0), HDG(3), 0.5, courant=0.8, data=data, unknowns=["a"])
    assert found.values["a"] == pytest.approx(2, rel=1e-3)
    assert max(steps) < 2e4


@pytest.mark.parallel
def test_the_time_at_which_a_feed_is_switched_off():
    t = np.linspace(0.1, 1.2, 23)
    problem = Problem(
        box(20, "interval"),
        0.015,
        flux=["u"],
        initial=0,
        parameters={"t0": 0.25},
        boundary={"xmin": Flux("-(t < t0)"), "xmax": Neumann(0)},
    )
    u = breakthrough(0.4, t, 1, 0.015) - breakthrough(0.4, t - 0.35, 1, 0.015)
    found = fit(problem, HDG(3), 1.2, courant=0.8, data={"t": t, "x": 0.4, "u": u}, unknowns="t0")
    assert found.converged and found.values["t0"] == pytest.approx(0.35, abs=1e-4)


def test_a_fit_from_a_uniform_flow():
    data = {"t": 1, "x": X[:10], "u": 1 + 0.924e-4 * np.sin(2 * np.pi * X[:10])}
    stated = {"initial": "1 + a*sin(2*pi*x)", "periodic": ["x"], "parameters": {"a": 0}}
    problem = Problem(box(6, "interval"), 0.002, **stated)
    found = fit(problem, HDG(4), 1, tolerance=1e-6, data=data, unknowns="a")
    assert found.converged and found.values["a"] == pytest.approx(1e-4, rel=3e-3)


@pytest.mark.parametrize("guess", [2, 5, 50])
def test_a_guess_at_which_u_has_decayed_is_never_taken_for_a_minimum(guess):
    stated = {"viscosity": guess, "parameters": {"a": 0.8}}
    stepping = {"steps": 30, "scheme": "esdirk4"}
    found, messages = caught(FitWarning, lambda: fitted(["nu"], stepping=stepping, **stated))
    is_found = found.values["nu"] == pytest.approx(TRUTH["nu"], rel=1e-3)
    assert found.converged == is_found == (not messages)
    assert is_found or guess > 2


@pytest.mark.parallel
def test_an_unknown_without_any_effect_is_named():
    stated = {"source": "t > b", "parameters": {"a": 0.3, "b": 1}}
    found, (message,) = caught(FitWarning, lambda: fitted(["nu", "a", "b"], **stated))
    assert "does not respond to b " in message and not found.converged
    assert found.standard_errors["b"] == np.inf
    assert found.values["a"] == pytest.approx(0.8, rel=1e-3)


def test_a_switching_time_that_ends_before_the_start_is_no_minimum():
    t = np.linspace(0.1, 1, 10)
    data = {"t": t, "x": 0.3, "u": 2 * np.maximum(t - 0.43, 0)}
    stated = {"flux": ["0*u"], "initial": 0, "source": "a*(t > c)", "periodic": ["x"]}
    problem = Problem(box(4, "interval"), 0.1, parameters={"c": 0, "a": 1}, **stated)
    found, (message,) = caught(
        FitWarning, lambda: fit(problem, HDG(2), 1, courant=0.8, data=data, unknowns=["c", "a"])
    )
    assert found.values["c"] < 0 and found.standard_errors["c"] == np.inf
    assert "does not respond to c " in message and not found.converged


def test_a_bound_and_a_sigma_that_is_too_small_are_reported():
    data = DATA | {"sigma": 1e-3}
    found, messages = caught(FitWarning, lambda: fitted(data=data, bounds={"a": [0, 0.7]}))
    assert found.values["a"] == 0.7 and found.converged
    assert "a bound of a" in messages[0] and "times as large as sigma" in messages[1]


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_a_fit_does_not_depend_on_the_units(scale):
    problem = Problem(
        box(12, "interval"), 0.1 * scale, initial="a*sin(2*pi*x)", parameters={"a": 0}
    )
    data = {"t": T / scale, "x": X, "u": U * scale}
    found = fit(problem, HDG(5), 0.3 / scale, courant=0.8, data=data, unknowns=["nu", "a"])
    assert {k: v / scale for k, v in found.values.items()} == pytest.approx(TRUTH, rel=2e-4)


@pytest.mark.parallel
def test_one_component_of_a_vector_in_2d(folder):
    def problem(c):
        initial = ["sin(pi*x)*sin(pi*y)", "c*x*(1 - x)*sin(pi*y)"]
        return Problem(box(3), 0.2, initial=initial, equation="vector", parameters={"c": c})

    points = np.array([[0.3, 0.3], [0.7, 0.4], [0.5, 0.8]])
    with SolutionMap(problem(2), HDG(3), 0.1, 3, points=points) as f:
        data = {"t": 0.1, "x": points[:, 0], "y": points[:, 1], "u": f()[0, :, 0]}
    found = fit(problem(0.5), HDG(3), 0.1, 3, data=data, unknowns=["c"])
    assert found.values["c"] == pytest.approx(2, rel=1e-5)
    found.plot(folder / "fit.png")
    assert (folder / "fit.png").stat().st_size > 10_000


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unknowns": ["b"]}, "unknowns names 'b'"),
        ({"unknowns": []}, "one or more"),
        ({"initial": "sin(2*pi*x)"}, "a cannot be an input"),
        ({"bounds": {"a": [1, 2]}}, "a starts outside"),
        ({"smoothing": {"a": 1}}, "smoothing.a"),
        ({"data": {"x": X, "u": U}}, "it has no t"),
        ({"data": DATA | {"t": T + 0.1}}, "t = 0.4, which lies outside"),
        ({"data": DATA | {"x": X + 1}}, "outside the mesh"),
        ({"data": DATA | {"sigma": 0}}, "sigma must be above zero"),
        ({"data": {"t": X, "x": X, "u": np.outer(X, X)}}, "do not tell which is which"),
        ({"data": "nowhere.csv"}, "does not exist"),
        ({"unknowns": ["a"], "parameters": {"a": Table(0, x=np.arange(2001))}}, "up to 2,000"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        fitted(**changes)


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_the_command_writes_a_case_that_runs(tmp_path, ranks):
    case = write(tmp_path / "case.toml", CASE)
    np.savetxt(tmp_path / "measured.csv", np.c_[T, X, U], delimiter=",", header="t,x,u")
    found = json.loads(command("fit", case, "--json", ranks=ranks)[0])
    assert found["values"] == pytest.approx({"Nu": 0.1, "a": 0.8}, rel=2e-4) and found["converged"]
    assert 0 < found["standard_errors"]["a"] < 1e-4 and (tmp_path / "fitted.png").exists()
    probes = summary(tmp_path / "fitted.toml", "--set", f"output.probes=[[{X[2]}]]")["probes"]
    assert probes[0] == pytest.approx(U[22], rel=1e-4)
    assert "--overwrite" in complaint("fit", case, ranks=ranks)
    assert "time.end depends on it" in complaint("fit", case, "--set", "time.end=a", ranks=ranks)


def test_a_second_fit_in_one_folder_is_refused(tmp_path):
    case = write(tmp_path / "case.toml", CASE)
    np.savetxt(tmp_path / "measured.csv", np.c_[T, X, U], delimiter=",", header="t,x,u")
    with claimed(tmp_path / "fitted.toml"):
        assert "another run is writing" in complaint("fit", case, "--overwrite")
    assert not (tmp_path / "fitted.toml").exists()


def test_the_inverse_problem_of_raissi_and_others(tmp_path):
    shutil.copytree(ROOT / "demos/raissi", tmp_path, dirs_exist_ok=True)
    found = json.loads(command("fit", tmp_path / "case.toml", "--json", "--overwrite")[0])
    assert found["values"]["l1"] == pytest.approx(1, rel=5e-4)
    assert found["values"]["nu"] == pytest.approx(0.01 / np.pi, rel=5e-4)
    assert summary(tmp_path / "fitted.toml")["max"] == pytest.approx(0.73, abs=0.03)
