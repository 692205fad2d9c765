"""outflow, fluxes and produced, against exact fluxes and against the change of the mass."""

import json
import pickle

from mpi4py import MPI

import numpy as np
import pytest
from helpers import bent, box, read_history, ring, scrambled, summary, write

from hdg_burgers import (
    HDG,
    Dirichlet,
    Flux,
    InputError,
    Neumann,
    Output,
    Problem,
    Robin,
    SemiDiscrete,
    Simulation,
    Solver,
    solve,
    steady,
)
from hdg_burgers.single_run import SingleRun

CONSERVATIVE = HDG(2, convection="conservative")
IMEX = {"courant": 0.8}
SIDES = {"xmin": Dirichlet(None), "xmax": Robin(2, None)}


def defect(solution):
    gained = np.subtract(solution.mass, solution.initial_mass)
    return np.abs(gained - solution.produced + np.sum([*solution.outflow.values()], 0)).max()


def ramp(boundary=SIDES, comm=MPI.COMM_WORLD):
    """u = 1 + x + t, whose flux is u²/2 - 0.1."""
    mesh = box(7, "interval", comm)
    return Problem(mesh, 0.1, exact="1 + x + t", reaction="-u", boundary=boundary)


def ramp_outflow(t):
    through = [((x + t) ** 3 - x**3) / 6 - 0.1 * t for x in (1, 2)]
    return {"default": 0, "xmin": -through[0], "xmax": through[1]}


def ramp_fluxes(t):
    return {"default": 0, "xmin": 0.1 - (1 + t) ** 2 / 2, "xmax": (2 + t) ** 2 / 2 - 0.1}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("method", "time"),
    [
        pytest.param(HDG(2), {"steps": 20}, id="skew"),
        pytest.param(CONSERVATIVE, {"steps": 20}, id="dirk"),
        pytest.param(CONSERVATIVE, {"tolerance": 1e-7}, id="esdirk4"),
        pytest.param(HDG(2), {"steps": 400, "scheme": "imex2"}, id="imex2"),
        pytest.param(HDG(2), {"courant": 0.2}, id="imex3"),
        pytest.param(HDG(2), {"tolerance": 1e-7, "scheme": "imex4"}, id="imex4"),
    ],
)
def test_the_budget_of_an_exact_solution(method, time):
    solution = solve(ramp(), method, 0.5, **time)
    assert solution.outflow == pytest.approx(ramp_outflow(0.5), abs=1e-4)
    assert solution.fluxes == pytest.approx(ramp_fluxes(0.5), abs=1e-3)
    assert solution.produced == pytest.approx(2.5 * 0.5 + 0.5**2 / 2, abs=1e-4)
    assert defect(solution) < (1e-6 if method.convection is None and "steps" in time else 1e-9)


def mixed_sides(mesh, viscosity=0.1):
    boundary = {"xmin": Dirichlet("1 + t"), "ymin": Flux(0), "ymax": Flux("0.1*sin(5*x)")}
    boundary["xmax"] = Neumann(0)
    return Problem(mesh, viscosity, initial="1 - x*x/2", source="x*cos(t)", boundary=boundary)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("viscosity", "settings", "time"),
    [
        (0.1, {"diffusion": "implicit", "trace_degree": 1}, IMEX),
        (0.1, {"diffusion": "explicit", "lumped_mass": True}, IMEX),
        (0.01, {"diffusion": "mixed", "shock_capturing": True}, IMEX),
        ("0.1*u + h*h*slope", {"diffusion": "mixed"}, IMEX),
        ("0.1*u", {"shock_capturing": True}, {"steps": 5}),
    ],
    ids=["implicit", "explicit", "limited", "eddy", "dirk"],
)
def test_it_closes_with_every_diffusion_and_every_side(viscosity, settings, time):
    problem = mixed_sides(scrambled(3, "triangle"), viscosity)
    solution = solve(problem, HDG(2, **settings), 0.1, **time)
    assert defect(solution) < 1e-9
    through_wall = 0.02 * (1 - np.cos(5))
    assert solution.fluxes["ymax"] == pytest.approx(through_wall, rel=1e-4)
    assert solution.outflow["ymax"] == pytest.approx(0.1 * through_wall, rel=1e-4)
    assert solution.outflow["ymin"] == solution.fluxes["ymin"] == 0
    assert solution.produced == pytest.approx(np.sin(0.1) / 2, rel=1e-5)


@pytest.mark.parallel
@pytest.mark.parametrize("time", [IMEX, {"steps": 4}], ids=["imex", "dirk"])
def test_it_closes_for_a_vector_on_curved_cells(time):
    problem = Problem(
        bent(3, "quadrilateral"),
        0.1,
        equation="vector_conservative",
        exact=["1 + x*y*(1 + t)", "1 - x/2"],
        boundary={"ymax": Neumann(None)},
    )
    solution = solve(problem, HDG(2), 0.1, **time)
    assert defect(solution) < 1e-9
    assert solution.fluxes["ymax"] == pytest.approx([67 / 120 - 0.055, 7 / 24], abs=1e-4)


@pytest.mark.parallel
@pytest.mark.parametrize("time", [IMEX, {"steps": 10}], ids=["imex", "dirk"])
def test_noise_counts_as_produced(time):
    noise = {"interval": 0.02, "gaussian": {"modes": 2, "scale": 1, "shift": 1, "power": 1}}
    problem = Problem(box(9, "interval"), 0.1, initial=0, noise=noise)
    solution = solve(problem, CONSERVATIVE, 0.1, **time)
    assert defect(solution) < 1e-8 * abs(solution.produced)


@pytest.mark.parametrize("scheme", ["esdirk4", "imex4"])
def test_rejected_steps_do_not_count(scheme):
    problem = Problem(box(8, "interval"), 0.1, initial=1e-3, reaction="30*u*(1 - u)")
    simulation = Simulation(problem, CONSERVATIVE, 1, scheme=scheme, tolerance=1e-3)
    assert defect(simulation.run()) < 1e-8
    assert simulation.statistics()["rejected_steps"] > 0


@pytest.mark.parametrize("time", [IMEX, {"steps": 20}], ids=["imex", "dirk"])
def test_each_solution_keeps_its_own_budget_and_asking_changes_nothing(time):
    kept = list(Simulation(ramp(), CONSERVATIVE, 0.5, **time))
    asked = solve(ramp(), CONSERVATIVE, 0.5, callbacks=[lambda each: each.fluxes], **time)
    assert np.array_equal(asked.u.x.array, kept[-1].u.x.array)
    assert asked.outflow == kept[-1].outflow
    early = kept[len(kept) // 2]
    assert early.outflow == pytest.approx(ramp_outflow(early.time), abs=1e-3)
    assert early.fluxes == pytest.approx(ramp_fluxes(early.time), abs=1e-2)


def test_parts_keep_the_users_keys():
    def top(x):
        return x[1] > 0.99

    boundary = {"XMIN": Flux(1), top: Flux(2), lambda x: x[0] > 0.99: Flux(3)}
    boundary |= {lambda x: x[1] < 0.01: Flux(4)}
    problem = Problem(box(2), 1, initial=1, boundary=boundary)
    with Simulation(problem, HDG(1), 1, **IMEX) as simulation:
        expected = {"default": 0, "XMIN": 1, "top": 2, "<lambda>": 3, "<lambda>_4": 4}
        assert simulation.solution.fluxes == pytest.approx(expected)
        assert simulation.solution.outflow == dict.fromkeys(expected, 0)


@pytest.mark.parallel
@pytest.mark.parametrize(
    "time", [{"dt": 0.01, "scheme": "imex3"}, {"dt": 0.05}], ids=["imex", "dirk"]
)
def test_a_restart_goes_on_with_the_sums(folder, time):
    output = Output(folder, picture=False, fluxes=True, integrals={"twice": "2*u"})
    solve(ramp(), CONSERVATIVE, 0.2, output=output, **time)
    resumed = solve(ramp(), CONSERVATIVE, 0.5, output=output, restart=True, **time)
    unbroken = solve(ramp(), CONSERVATIVE, 0.5, **time)
    assert resumed.outflow == pytest.approx(unbroken.outflow, abs=1e-9)
    assert resumed.produced == pytest.approx(unbroken.produced, abs=1e-9)
    history = read_history(folder)
    assert history.dtype.names[-4:] == ("flux_default", "flux_xmin", "flux_xmax", "twice")
    assert history["flux_xmax"] == pytest.approx(ramp_fluxes(history["time"])["xmax"], abs=1e-2)
    assert history["twice"] == pytest.approx(2 * history["mass"])


def test_a_restart_with_other_parts_and_other_initial_data_keeps_the_identity(tmp_path):
    output = Output(tmp_path, picture=False)
    solve(ramp(), HDG(2), 0.2, output=output, **IMEX)
    other = Problem(box(7, "interval"), 0.1, initial=0, boundary={"default": Neumann(0)})
    resumed = solve(other, HDG(2), 0.3, output=output, restart=True, **IMEX)
    assert resumed.outflow["xmax"] == pytest.approx(ramp_outflow(0.2)["xmax"], abs=1e-3)
    assert defect(resumed) < 1e-12


def test_a_checkpoint_without_sums_gives_no_totals(tmp_path, monkeypatch):
    output = Output(tmp_path, picture=False)
    with monkeypatch.context() as patch:
        patch.setattr(SingleRun, "_totals", lambda self, sums: None)
        solve(ramp(), HDG(2), 0.1, output=output, **IMEX)
    for end in (0.2, 0.3):
        resumed = solve(ramp(), HDG(2), end, output=output, restart=True, **IMEX)
        assert resumed.fluxes == pytest.approx(ramp_fluxes(end), abs=1e-2)
        with pytest.raises(InputError, match="outflow is not known: .* checkpoint that has no"):
            resumed.outflow  # noqa: B018


def test_a_pickle_holds_the_budget():
    solution = solve(ramp(comm=MPI.COMM_SELF), HDG(2), 0.1, **IMEX)
    copy = pickle.loads(pickle.dumps(solution))
    for name in ("outflow", "fluxes", "produced"):
        assert getattr(copy, name) == getattr(solution, name)


@pytest.mark.parallel
def test_a_steady_state_and_a_semidiscrete_one_have_fluxes_but_no_totals():
    problem = Problem(box(7, "interval"), 0.1, exact="1 + x", boundary=SIDES)
    system = SemiDiscrete(problem, CONSERVATIVE)
    found = steady(problem, CONSERVATIVE, solver=Solver(tolerance=1e-12))
    for solution in (found, system.solution(0, system.initial())):
        assert solution.fluxes == pytest.approx(ramp_fluxes(0), abs=1e-9)
        with pytest.raises(InputError, match="produced is not known"):
            solution.produced  # noqa: B018


def test_an_equation_that_conserves_nothing_says_so(tmp_path):
    problem = ring(4, 0.1, equation="vector", initial=[1])
    with pytest.raises(InputError, match="conserves nothing"):
        solve(problem, HDG(1), 0.1, **IMEX).fluxes  # noqa: B018
    with pytest.raises(InputError, match="output.fluxes .* conserves nothing"):
        solve(problem, HDG(1), 0.1, output=Output(tmp_path, fluxes=True), **IMEX)


def test_the_program_prints_the_budget(tmp_path):
    text = """
    problem = { viscosity = 0.1, exact = "1 + x + t", reaction = "-u" }
    mesh = { box = [[0], [1]], cells = 7 }
    boundary = { xmin = { dirichlet = "1 + t" }, xmax = { dirichlet = "2 + t" } }
    time = { end = 0.5, courant = 0.2 }
    output = { picture = false, fluxes = true, integrals = { dissipation = "nu*slope^2" } }
    """
    result = summary(write(tmp_path / "case.toml", text))
    assert result["outflow"] == pytest.approx(ramp_outflow(0.5), abs=1e-3)
    assert result["fluxes"] == pytest.approx(ramp_fluxes(0.5), abs=1e-2)
    assert result["integrals"] == pytest.approx({"dissipation": 0.1}, abs=1e-4)
    assert json.loads((tmp_path / "results/run.json").read_text())["output"]["fluxes"]
