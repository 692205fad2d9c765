"""A weak constant viscosity is explicit in large runs, with the same order and no trace solve."""

import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, box, orders, scrambled, slow

from hdg_burgers import HDG, Flux, Neumann, Output, Problem, Robin, Simulation, wiring

pytestmark = pytest.mark.parallel
HUMP = "sin(pi*x)*sin(pi*y)"
WAVE = "1 + 0.5*sin(3*x + 2*y - t)*cos(2*y)"


@pytest.fixture
def any_size(monkeypatch):
    monkeypatch.setattr(wiring, "is_small", lambda spaces: False)


def run(problem, method, end, courant=0.8, **options):
    """The solution, and whether any step made matrices for a trace solve."""
    with Simulation(problem, method, end, courant=courant, **options) as simulation:
        while simulation.time < end:
            simulation.step()
        return simulation.solution, simulation.statistics()["jacobians"] > 0


def test_the_hump_needs_no_solve_and_stays_within_the_schemes_error(monkeypatch):
    def hump(cells):
        return run(Problem(box(cells), 1e-4, initial=HUMP), HDG(2, shock_capturing=True), 0.3)

    points = np.random.default_rng(0).random((4000, 2))
    explicit, has_solved = hump(44)
    assert not has_solved
    fine = hump(88)[0].at(points)
    monkeypatch.setattr(wiring, "is_small", lambda spaces: True)
    implicit, has_solved = hump(44)
    assert has_solved
    moved = np.abs(explicit.at(points) - implicit.at(points)).mean()
    assert moved < np.abs(implicit.at(points) - fine).mean()


@pytest.mark.parametrize(
    ("cell", "equation"), [("triangle", "scalar"), slow("quadrilateral", "vector")]
)
def test_full_order_with_a_source_and_moving_boundary_values(any_size, cell, equation):
    exact = WAVE if equation == "scalar" else [WAVE, "1 + 0.3*cos(x - 2*y + t)"]
    errors = []
    for cells in (6, 12):
        problem = Problem(scrambled(cells, cell), 2e-3, exact=exact, equation=equation)
        solution, has_solved = run(problem, HDG(2), 0.3)
        assert not has_solved
        errors.append(solution.errors()[0])
    assert orders(*errors) > 2.7


@pytest.mark.parametrize("cell", CELL_DIMENSIONS)
@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_it_is_stable_and_conservative_up_to_its_limit(any_size, cell):
    """The flow carries a rough u round, and ν is doubled until the steps become implicit."""
    dim = CELL_DIMENSIONS[cell]
    data = {"initial": "1 + 0.1*sin(9000*x^2)", "flux": dim * ["u"], "periodic": list("xyz"[:dim])}
    mesh = box(12 if dim < 3 else 3, cell)
    energies = []
    for nu in 1e-3 * 2 ** np.arange(2, 10, 0.5):
        solution, has_solved = run(Problem(mesh, nu, **data), HDG(2), 1, courant=1)
        if has_solved:
            break
        assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-12)
        energies.append(solution.energy)
    assert has_solved
    assert len(energies) > 1
    assert (np.diff(energies) < 1e-12).all()


def test_walls_keep_the_mass(any_size):
    problem = Problem(box(8), 1e-3, initial=HUMP, boundary={"default": Flux(0)})
    solution, has_solved = run(problem, HDG(2, shock_capturing=True), 0.2)
    assert not has_solved
    assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-12)


@pytest.mark.parametrize("condition", [Neumann(1e-3), Robin(1.0, 0.0)])
def test_a_condition_that_needs_the_trace_keeps_it_implicit(any_size, condition):
    problem = Problem(box(4), 1e-3, initial=HUMP, boundary={"xmax": condition})
    assert run(problem, HDG(2), 0.1)[1]


def test_a_flow_that_dies_down_turns_implicit_and_restarts_exactly(any_size, folder):
    problem = Problem(box(8), 2e-3, initial=HUMP, reaction="-3*u")
    method = HDG(2, shock_capturing=True)

    def settings(name):
        return {"output": Output(folder / name, checkpoint_every=5, picture=False)}

    assert not run(problem, method, 0.2)[1]
    whole, has_solved = run(problem, method, 4)
    assert has_solved
    with Simulation(problem, method, 4, courant=0.8, **settings("broken")) as broken:
        for _ in range(7):
            broken.step()
    resumed, _ = run(problem, method, 4, restart=True, **settings("broken"))
    assert resumed.steps == whole.steps
    assert resumed.energy == pytest.approx(whole.energy, rel=1e-7)
