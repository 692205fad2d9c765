"""What has been released keeps working. Entries are added here, and never changed."""

import inspect
import pickle
import shutil

import h5py
import numpy as np
import pytest
import ufl
from helpers import (
    BUMP,
    ROOT,
    SMOOTH,
    WORLD,
    box,
    caught,
    cole_hopf,
    command,
    read_history,
    summary,
    write,
)

import hdg_burgers
from hdg_burgers import (
    HDG,
    Dirichlet,
    Neumann,
    Output,
    Problem,
    Simulation,
    UnderResolvedWarning,
    dataset,
    solve,
)
from hdg_burgers.case.case import KEYS
from hdg_burgers.cli.arguments import parse
from hdg_burgers.support.parallel import on_root

# The positional parameters in their order, then the keyword-only ones. Defaults are as released.
SIGNATURES = {
    "Dirichlet": "value=0.0",
    "Neumann": "value=0.0",
    "Robin": "a g=0.0",
    "Flux": "value=0.0",
    "Table": "values=None * t x y z interpolation='linear' file column",
    "Problem": "mesh viscosity * initial=None source=None exact=None boundary groups=None "
    "periodic=() parameters equation='scalar' direction=None flux=None reaction=None "
    "noise=None",
    "HDG": "degree=2 trace_degree=None flux_degree=None quadrature_degree=None tau=None "
    "convection=None shock_capturing=False * lumped_mass=False",
    "read_mesh": "path comm ghost_mode",
    "Solver": "* iteration='newton' tolerance=1e-10 max_iterations=100 linear='iterative' "
    "petsc_options",
    "Tableau": "A b c=None embedded=None",
    "Tableau.order_of": "self weights",
    "Solution.at": "self points allow_outside=False",
    "Solution.errors": "self quadrature=None",
    "Solution.postprocessed": "self",
    "Solution.spectrum": "self",
    "Simulation": "problem method end_time steps=None scheme=None * dt=None tolerance=None "
    "times=() solver=None output=None restart=False courant=None start_time=0.0 "
    "max_dt=None",
    "Simulation.run": "self callbacks=() progress=False",
    **dict.fromkeys(("Simulation.statistics", "Simulation.step", "Simulation.close"), "self"),
    "Output": "directory='results' * every=None interval=None times=() checkpoint_every=None "
    "probes=() picture=True overwrite=False spectrum=None",
    "Output.frame_times": "self end_time",
    "plot": "solution path title=None",
    "solve": "problem method end_time steps=None scheme=None * callbacks=() progress=False",
    "converge": "problem method end_time steps=None scheme=None * refine='space' levels=4 "
    "step_factor=None dt=None tolerance=None solver=None progress=False courant=None "
    "start_time=0.0 max_dt=None",
    "dataset": "problem method end_time steps=None scheme=None * file='dataset.h5' samples "
    "format='pdebench' seed=0 grid=None points=None frames=21 vary=None mass_matrix=False check=4 "
    "picture=True dt tolerance courant start_time solver restart overwrite progress case comm "
    "max_dt=None name",
}
RELEASED_KEYS = {
    "problem": "viscosity initial source exact equation direction flux reaction noise",
    "mesh": "file box cells cell_type diagonal",
    "method": "degree trace_degree flux_degree quadrature_degree tau convection shock_capturing "
    "lumped_mass",
    "time": "end scheme steps dt tolerance start courant max_dt",
    "solver": "iteration tolerance max_iterations linear petsc_options",
    "output": "directory every interval times checkpoint_every probes picture spectrum",
    "dataset": "file format samples seed grid points frames vary mass_matrix check picture name",
}
COMMAND_LINES = [
    "new a.toml",
    "run a.toml --set a.b=1 --restart --overwrite --json --timings --quiet",
    "converge a.toml --set a.b=1 --refine time --levels 3 --meshes a b --step-factor 2 "
    "--format latex --plot a.png",
    "dataset a.toml --set a.b=1 --restart --overwrite --json --quiet",
    "mesh a.msh",
    "paper --table 1 --max-mesh 4 --directory a --overwrite --format markdown --json",
    "doctor",
]


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    function = hdg_burgers
    for part in name.split("."):
        function = getattr(function, part)
    parameters = inspect.signature(function).parameters
    positional, _, keywords = (part.split() for part in SIGNATURES[name].partition("*"))
    in_order = [p.name for p in parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert in_order[: len(positional)] == [word.partition("=")[0] for word in positional]
    for word in positional + keywords:
        key, _, default = word.partition("=")
        assert not default or repr(parameters[key].default) == default
        assert key in parameters


def test_errors_keys_and_flags():
    bases = {"InputError": ValueError, "SolveError": RuntimeError}
    for name in ("UnderResolved", "LongStep", "UnusedOption", "FailedSample"):
        bases[f"{name}Warning"] = UserWarning
    assert all(issubclass(getattr(hdg_burgers, name), base) for name, base in bases.items())
    assert all(set(keys.split()) <= set(KEYS[table]) for table, keys in RELEASED_KEYS.items())
    assert all(parse(line.split()).command == line.split()[0] for line in COMMAND_LINES)
    assert HDG().convection == "skew" and HDG(shock_capturing=True).convection == "conservative"


def test_json_keys_and_history_columns(tmp_path):
    text = f'[problem]\nviscosity = 0.5\nexact = "{SMOOTH[2]}"\n[mesh]\nbox = [[0, 0], [1, 1]]\n'
    text += (
        "cells = 4\n[time]\nend = 0.5\nsteps = 5\n[output]\nprobes = [[0.5, 0.5]]\npicture = false"
    )
    result = summary(write(tmp_path / "case.toml", text), "--timings")
    keys = "time steps cells trace_dofs h mass initial_mass energy min max error_u error_q"
    assert list(result) == [
        *keys.split(),
        "probes",
        "seconds",
        "timings",
        "outflow",
        "fluxes",
        "produced",
    ]
    assert all(isinstance(result[key], int | float) for key in keys.split())
    phases = "set_up kernels condensation trace_solve output other"
    counts = "stages iterations krylov_iterations jacobians fallbacks rejected_steps"
    assert {f"{p}_seconds" for p in phases.split()} | set(counts.split()) <= set(result["timings"])
    columns = "step time mass energy min max iterations krylov_iterations probe_1"
    assert read_history(tmp_path / "results").dtype.names == tuple(columns.split())


def smooth():
    return Problem(box(4), 0.5, exact=SMOOTH[2])


def bump():
    return Problem(box(8), 1e-4, initial=BUMP)


def inflow():
    boundary = {"xmin": Dirichlet(1), "xmax": Neumann(0)}
    return Problem(box(16, "interval"), 0.002, initial=0, boundary=boundary)


CONSERVATIVE, CAPTURING = HDG(2, convection="conservative"), HDG(2, shock_capturing=True)


@pytest.mark.parametrize(
    ("problem", "method", "time", "expected"),
    [
        (smooth, HDG(2), (0.5, 5), [0.3903049201, 0.08670680399, 0.6059316383]),
        (smooth, HDG(2, 1), (0.5, 5, "euler"), [0.3942037953, 0.08834118925, 0.6072213861]),
        (smooth, CONSERVATIVE, (0.5, 5, "esdirk4"), [0.3905268804, 0.08680015438, 0.6061637625]),
        (bump, CAPTURING, (0.3, 20), [0.05827527374, 0.008833102069, 0.5026419428]),
        (inflow, CONSERVATIVE, (1, 50), [0.5028231689, 0.2496147146, 1.090181529]),
    ],
)
def test_results_of_the_first_release(problem, method, time, expected):
    solution, warned = caught(UnderResolvedWarning, lambda: solve(problem(), method, *time))
    assert bool(warned) == (problem is inflow), "its shock is 30 times thinner than a cell"
    assert [solution.mass, solution.energy, solution.max] == pytest.approx(expected, rel=1e-8)


def test_errors_unpack_and_parameters_keep_their_names():
    parameters = {"u": 1, "v": 2, "start": 3, "floor": 4, "sech": 5, "e": 6}
    exact = "u + v + start + floor + sech + e + floor(2.5) + x"
    solution = solve(
        Problem(box(4, "interval"), 1, exact=exact, parameters=parameters), HDG(2), 1, 1
    )
    u, q = solution.errors()
    assert solution.mass == pytest.approx(23.5) and max(u, q) < 1e-8


def test_a_result_folder_of_the_first_release_goes_on(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/results1", tmp_path / "results")
    output = Output(tmp_path / "results", every=2, picture=False)
    problem = Problem(box(4, "interval"), 0.5, exact=SMOOTH[1])
    with Simulation(
        problem, HDG(2), 0.6, tolerance=1e-5, output=output, restart=True
    ) as simulation:
        assert simulation.time == 0.3
        solution = simulation.run()
    assert solution.errors().u == pytest.approx(
        solve(problem, HDG(2), 0.6, 60).errors().u, rel=0.01
    )
    assert read_history(tmp_path / "results")["step"].tolist() == list(range(solution.steps + 1))
    listed = (tmp_path / "results/solution.pvd").read_text().count("<DataSet")
    assert listed == len(list(tmp_path.glob("results/frames/*.pvtu"))) > 4


def test_a_result_folder_of_the_second_release_takes_its_old_steps(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/results2", tmp_path / "results")
    output = Output(tmp_path / "results", every=6, checkpoint_every=6, picture=False)
    boundary = {"xmin": Dirichlet(1), "xmax": Neumann(0)}
    problem = Problem(box(8, "interval"), 0, initial="x < 0.3", boundary=boundary)
    method = HDG(1, shock_capturing=True)
    with Simulation(problem, method, 0.8, courant=0.8, output=output, restart=True) as simulation:
        assert simulation.solution.steps == 6
        solution = simulation.run()
    assert solution.steps == 18
    assert solution.mass == pytest.approx(0.6847222222222197, rel=1e-12)
    assert solution.energy == pytest.approx(0.33098173202136927, rel=1e-12)
    assert read_history(tmp_path / "results")["step"].tolist() == list(range(19))


@pytest.mark.parallel
def test_a_checkpoint_of_format_2_takes_its_old_steps(folder):
    on_root(
        WORLD, lambda: shutil.copy(ROOT / "tests/fixtures/format2.hdg", folder / "checkpoint.hdg")
    )
    initial = ["sin(pi*x)*sin(pi*y)", "x*y*(1-x)*(1-y)"]
    problem = Problem(box(2), 0.1, initial=initial, equation="vector")
    output = Output(folder, picture=False)
    with Simulation(problem, HDG(2), 0.5, tolerance=1e-4, output=output, restart=True) as run:
        assert run.time == 0.12989225389831843
        solution = run.run()
    assert solution.steps == 8
    assert solution.energy == pytest.approx(0.017660620102875516, rel=1e-8)


def forcing(x, t):
    return 0.1 * ufl.cos(2 * ufl.pi * x[0])


def test_an_unfinished_data_set_of_the_second_release_resumes_and_extends(tmp_path):
    stored = ROOT / "tests/fixtures/unfinished1.h5"
    initial = {"file": ROOT / "tests/fixtures/unfinished1_initial.npy"}
    problem = Problem(box(8, "interval"), "Nu", initial=initial, source=forcing, periodic=["x"])

    def made(name, samples):
        settings = {"grid": 8, "frames": 3, "vary": {"Nu": {"uniform": [0.05, 0.1]}}}
        settings |= {"file": tmp_path / name, "samples": samples, "picture": False}
        dataset(problem, HDG(3), 0.2, courant=0.8, restart=True, **settings)
        with h5py.File(tmp_path / name) as file:
            assert file["status"][:].tolist() == [1] * samples
            return file["tensor"][:]

    shutil.copy(stored, tmp_path / "old.h5")
    resumed = made("old.h5", 10)
    extended = made("old.h5", 12)
    with h5py.File(stored) as file:
        assert file["status"][:].tolist() == [1] * 4 + [0] * 6
        np.testing.assert_array_equal(resumed[:4], file["tensor"][:4])
    np.testing.assert_array_equal(extended[:10], resumed)
    np.testing.assert_allclose(extended, made("new.h5", 12), atol=1e-4)


def test_a_run_of_the_third_release_goes_on_with_its_noise_and_its_spectrum(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/results3", tmp_path / "results")
    gaussian = {"scale": 0.02, "shift": 0, "power": 0.5, "modes": 4, "mean": 0}
    noise = {"gaussian": gaussian, "interval": 0.01, "seed": 3}
    problem = Problem(box(8, "interval"), 0.02, initial="sin(2*pi*x)", periodic=["x"], noise=noise)
    output = Output(tmp_path / "results", every=100, picture=False, spectrum={"start": 0.05})
    solution = solve(problem, HDG(3), 0.2, courant=0.8, output=output, restart=True)
    assert solution.steps == 20
    assert solution.energy == pytest.approx(0.16496241344224702, rel=1e-10)
    spectrum = np.genfromtxt(tmp_path / "results/spectrum.csv", delimiter=",", names=True)
    assert spectrum["energy"][1:3] == pytest.approx([0.1911798554004, 0.01639579580549], rel=1e-9)


def test_a_pickled_solution_of_the_third_release_loads():
    solution = pickle.loads((ROOT / "tests/fixtures/solution3.pickle").read_bytes())
    assert solution.errors(quadrature=14) == pytest.approx((1.5815471058e-3, 3.5186415656e-3))
    assert solution.at([[0.3, 0.4]]) == pytest.approx([0.5576178706757967])
    assert solution.mass == pytest.approx(0.39028985079706646)
    assert solution.initial_mass == pytest.approx(0.6438493371957903)
    for function in (solution.q, solution.trace, solution.postprocessed()):
        assert function.x.array.any()


def test_an_unfinished_set_of_the_third_release_resumes_to_its_accuracy(tmp_path):
    stored = ROOT / "tests/fixtures/unfinished3.h5"
    shutil.copy(stored, tmp_path / "dataset.h5")
    case = shutil.copy(stored.with_suffix(".toml"), tmp_path)
    command("dataset", case, "--restart", "--set=dataset.samples=8")
    with h5py.File(stored) as old, h5py.File(tmp_path / "dataset.h5") as new:
        assert old["status"][:].tolist() == [1] * 3 + [0] * 3
        assert new["status"][:].tolist() == [1] * 8
        np.testing.assert_array_equal(new["tensor"][:3], old["tensor"][:3])
        np.testing.assert_array_equal(new["parameters/a"][:6], old["parameters/a"])
        x = new["x-coordinate"][:].astype(float)
        for a, frames in zip(new["parameters/a"], new["tensor"], strict=True):
            exact = cole_hopf(x, 0.3, a, n=1, phase=0, Nu=0.02 * np.pi)
            assert np.linalg.norm(frames[-1] - exact) < 2e-4 * np.linalg.norm(frames)
