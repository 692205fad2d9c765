"""The problem and the settings alone choose a result, at every entry point."""

import json

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import WORLD, box, caught

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Output,
    Problem,
    Simulation,
    SolutionMap,
    Solver,
    Table,
    UnusedOptionWarning,
    dataset,
    fit,
    solve,
)
from hdg_burgers.data import choices

pytestmark = pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
X = np.linspace(0.03, 0.96, 7)
END = 0.2
COURANT = {"courant": 0.8}


def wave(viscosity=0.02, comm=WORLD, **parameters):
    return Problem(
        box(12, "interval", comm),
        viscosity,
        initial="a*sin(pi*x)",
        boundary={"xmin": Dirichlet("0.3*sin(9*t)")},
        parameters={"a": 1} | parameters,
    )


def made(path, problem, method, samples=2, **settings):
    """The last frames and the recorded method of a set whose first sample has a = 1."""
    settings = {"points": X[:, None], "frames": 2, "check": 0, "picture": False} | settings
    vary = {"a": {"values": [1, 0.5]}}
    dataset(problem, method, END, file=path, samples=samples, vary=vary, **settings)
    with h5py.File(path, locking=False) as file:
        return file["tensor"][:, -1], json.loads(file.attrs["settings"])["method"]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("viscosity", "method", "stepping"),
    [
        (0.02, HDG(2), COURANT),
        (0.02, HDG(2), {"tolerance": 1e-4}),
        (0.02, HDG(2, tau="3/h", lumped_mass=True), COURANT),
        (0, HDG(2, shock_capturing=True), {"steps": 20}),
        ("0.01 + 0.02*u^2", HDG(2), {"steps": 30, "scheme": "imex2"}),
        ("0.01 + 0.1*h^2*slope", HDG(2), COURANT),
    ],
    ids=["imex", "dirk", "tau", "capturing", "nonlinear", "eddy"],
)
def test_solve_dataset_map_and_restart_agree(folder, viscosity, method, stepping):
    problem = wave(viscosity)
    expected = solve(problem, method, END, **stepping).at(X)

    output = Output(folder / "run", checkpoint_every=1, picture=False)
    with Simulation(problem, method, END, **stepping, output=output) as broken:
        for _ in range(3):
            broken.step()
    resumed = solve(problem, method, END, **stepping, output=output, restart=True)
    np.testing.assert_allclose(resumed.at(X), expected, atol=1e-8)

    recorded = json.loads((folder / "run/run.json").read_text("utf-8"))["method"]
    assert recorded["tau"] and recorded["diffusion"] != "auto"
    with SolutionMap(problem, HDG(**recorded), END, **stepping, points=X) as f:
        np.testing.assert_allclose(f()[0], expected, atol=1e-8)
        np.testing.assert_allclose(f(a=[0.5, 1, 0.2])[1, 0], expected, atol=1e-8)

    frames, in_file = made(folder / "set.h5", wave(viscosity, MPI.COMM_SELF), method, **stepping)
    np.testing.assert_allclose(frames[0], expected, atol=1e-7)  # The file has single precision.
    assert in_file == recorded


@pytest.mark.parallel
@pytest.mark.parametrize("is_table", [False, True])
def test_a_maps_result_does_not_depend_on_its_earlier_calls(is_table):
    """Where ν vanishes, the convection is conservative, and elsewhere it is skew."""
    values = [np.zeros(2), np.full(2, 0.02)] if is_table else [0.0, 0.02]
    stated = [Table(each, x=[0, 1]) if is_table else each for each in values]
    problems = [wave("b*(1 + x)", b=each) for each in stated]
    expected = [solve(problem, HDG(2), END, 10).at(X) for problem in problems]
    for order in ([0, 1, 0], [1, 0, 1]):
        with SolutionMap(problems[1], HDG(2), END, 10, points=X) as f:
            for n in order:
                np.testing.assert_allclose(f(b=values[n])[0], expected[n], atol=1e-8)


def entry_points(path, problem, solver):
    data = {"t": END, "x": X, "u": X}
    settings = COURANT | {"solver": solver}

    def mapped():
        with SolutionMap(problem, HDG(2), END, **settings) as f:
            f(a=[1, 0.5])

    return {
        "solve": lambda: solve(problem, HDG(2), END, **settings),
        "dataset": lambda: made(path, problem, HDG(2), **settings),
        "accuracy": lambda: made(path, problem, HDG(2), 1, accuracy=0.3, **settings),
        "map": mapped,
        "fit": lambda: fit(problem, HDG(2), END, data=data, unknowns=["a"], **settings),
    }


EVERYWHERE = pytest.mark.parametrize("entry", ["solve", "dataset", "accuracy", "map", "fit"])


@EVERYWHERE
def test_petscs_options_reach_the_trace_system(tmp_path, entry):
    solver = Solver(petsc_options={"pc_type": "nonsense"})
    with pytest.raises(InputError, match="PETSc refused"):
        entry_points(tmp_path / "set.h5", wave(), solver)[entry]()


@EVERYWHERE
def test_petscs_options_without_a_trace_system_are_warned_of(tmp_path, entry):
    solver = Solver(petsc_options={"pc_type": "lu"})
    action = entry_points(tmp_path / "set.h5", wave(0), solver)[entry]
    _, messages = caught(UnusedOptionWarning, action)
    assert len(messages) == 1 and "no trace system" in messages[0]


@pytest.mark.parallel
def test_a_map_says_that_it_does_not_use_oseens_iteration():
    solver = Solver(iteration="oseen")
    f, messages = caught(
        UnusedOptionWarning, lambda: SolutionMap(wave(), HDG(2), END, 4, solver=solver)
    )
    f.close()
    assert len(messages) == 1 and "Newton" in messages[0]


def test_a_set_goes_on_with_the_diffusion_that_it_was_begun_with(tmp_path, monkeypatch):
    path = tmp_path / "set.h5"
    whole, _ = made(tmp_path / "whole.h5", wave(1e-3), HDG(2), **COURANT)
    made(path, wave(1e-3), HDG(2), 1, **COURANT)
    with h5py.File(path, "r+") as file:  # Release 1.1 recorded only what was asked for.
        settings = json.loads(file.attrs["settings"])
        del settings["method"]["diffusion"], settings["method"]["explicit_tau"]
        settings["method"]["tau"] = None
        file.attrs["settings"] = json.dumps(settings)
    monkeypatch.setitem(choices._CHEAP_TO_SOLVE, 1, 0)
    for other in (HDG(2, diffusion="explicit"), HDG(2, tau=3)):
        with pytest.raises(InputError, match="was made with method"):
            made(path, wave(1e-3), other, restart=True, **COURANT)
    for samples in (2, 3):
        frames, method = made(path, wave(1e-3), HDG(2), samples, restart=True, **COURANT)
        assert method["diffusion"] == "implicit"
        np.testing.assert_array_equal(frames[:2], whole)
