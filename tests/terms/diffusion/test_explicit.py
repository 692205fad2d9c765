"""Explicit diffusion has the order of the hybridised one, and needs no trace solve."""

import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, SMOOTH, box, orders, scrambled, slow
from term_pullbacks import TermTest

from hdg_burgers import (
    HDG,
    Dirichlet,
    Flux,
    InputError,
    Neumann,
    Output,
    Problem,
    Robin,
    Simulation,
    SolutionMap,
)
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.spaces.neighbours import Neighbours
from hdg_burgers.terms.diffusion.explicit import ExplicitDiffusion, explicit_diffusion_pullback

pytestmark = pytest.mark.parallel
MIXED = HDG(2, diffusion="mixed")
HUMP = "sin(pi*x)*sin(pi*y)"
WAVE = "1 + 0.5*sin(3*x + 2*y - t)*cos(2*y)"


def run(problem, method, end, courant=0.8, **options):
    """The solution, and whether any step made matrices for a trace solve."""
    with Simulation(problem, method, end, courant=courant, **options) as simulation:
        while simulation.time < end:
            simulation.step()
        return simulation.solution, simulation.statistics()["jacobians"] > 0


def test_the_hump_needs_no_solve_and_stays_within_the_schemes_error():
    def hump(cells, diffusion="auto"):
        method = HDG(2, shock_capturing=True, diffusion=diffusion)
        return run(Problem(box(cells), 1e-4, initial=HUMP), method, 0.3)

    points = np.random.default_rng(0).random((4000, 2))
    explicit, has_solved = hump(44)
    assert not has_solved
    fine = hump(88)[0].at(points)
    implicit, has_solved = hump(44, "implicit")
    assert has_solved
    moved = np.abs(explicit.at(points) - implicit.at(points)).mean()
    assert moved < np.abs(implicit.at(points) - fine).mean()


@pytest.mark.parametrize(
    ("cell", "equation"), [("triangle", "scalar"), slow("quadrilateral", "vector")]
)
def test_full_order_with_a_source_and_moving_boundary_values(cell, equation):
    exact = WAVE if equation == "scalar" else [WAVE, "1 + 0.3*cos(x - 2*y + t)"]
    errors = []
    for cells in (6, 12):
        problem = Problem(scrambled(cells, cell), 2e-3, exact=exact, equation=equation)
        solution, has_solved = run(problem, MIXED, 0.3)
        assert not has_solved
        errors.append(solution.errors()[0])
    assert orders(*errors) > 2.7


@pytest.mark.parametrize("cell", CELL_DIMENSIONS)
@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_it_is_stable_and_conservative_up_to_its_limit(cell):
    """The flow carries a rough u round, and ν is doubled until the steps become implicit."""
    dim = CELL_DIMENSIONS[cell]
    data = {"initial": "1 + 0.1*sin(9000*x^2)", "flux": dim * ["u"], "periodic": list("xyz"[:dim])}
    mesh = box(12 if dim < 3 else 3, cell)
    energies = []
    for nu in 1e-3 * 2 ** np.arange(2, 10, 0.5):
        solution, has_solved = run(Problem(mesh, nu, **data), MIXED, 1, courant=1)
        if has_solved:
            break
        assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-12)
        energies.append(solution.energy)
    assert has_solved
    assert len(energies) > 1
    assert (np.diff(energies) < 1e-12).all()


@pytest.mark.parametrize(
    ("viscosity", "diffusion"), [(0.05, "explicit"), ("4*h^2*slope", "auto")], ids=str
)
def test_the_longest_step_is_stable_where_the_diffusion_dominates(viscosity, diffusion):
    problem = Problem(box(32, "interval"), viscosity, initial="sin(2*pi*x)", periodic=["x"])
    long, short = (run(problem, HDG(2, diffusion=diffusion), 0.1, each)[0] for each in (1, 0.3))
    assert long.energy == pytest.approx(short.energy, rel=1e-5)


def test_walls_keep_the_mass():
    problem = Problem(box(8), 1e-3, initial=HUMP, boundary={"default": Flux(0)})
    solution, has_solved = run(problem, HDG(2, shock_capturing=True, diffusion="mixed"), 0.2)
    assert not has_solved
    assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-12)


@pytest.mark.parametrize("condition", [Neumann(1e-3), Robin(1.0, 0.0)])
def test_a_condition_that_needs_the_trace_keeps_it_implicit(condition):
    problem = Problem(box(44), 1e-4, initial=HUMP, boundary={"xmax": condition})
    assert run(problem, HDG(2), 0.002)[1]
    for diffusion in ("explicit", "mixed"):
        with pytest.raises(InputError, match=f'"{diffusion}" is not defined with a Robin'):
            run(problem, HDG(2, diffusion=diffusion), 0.002)


@pytest.mark.parametrize(
    ("viscosity", "cell", "settings"),
    [
        (0.05, "triangle", {"trace_degree": 1, "explicit_tau": "(1 + 30*x^2)/h"}),
        ("0.05*(1 + x*u^2)", "interval", {"tau": "10/h"}),
        slow("0.05*(1 + x*y)", "quadrilateral", {"trace_degree": 1}),
    ],
)
def test_full_order_when_the_diffusion_sets_the_step(viscosity, cell, settings):
    errors = []
    for cells in (4, 8) if cell != "interval" else (8, 16):
        problem = Problem(box(cells, cell), viscosity, exact=SMOOTH[CELL_DIMENSIONS[cell]])
        solution, has_solved = run(problem, HDG(2, diffusion="explicit", **settings), 0.05, 1)
        assert not has_solved
        errors.append(solution.errors().u)
    assert orders(*errors) > 2.7


def test_a_flow_that_dies_down_turns_implicit_and_restarts_exactly(folder):
    problem = Problem(box(8), 2e-3, initial=HUMP, reaction="-3*u")
    method = HDG(2, shock_capturing=True, diffusion="mixed")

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


@pytest.mark.parametrize(
    ("viscosity", "cell", "trace_degree"),
    [(0.3, "triangle", 1), ("u^2 + h^2*slope", "interval", 2)],
)
def test_the_dot_product_of_its_pullback(viscosity, cell, trace_degree):
    sides = {"xmin": Dirichlet(1), "xmax": Neumann(0)}
    problem = Problem(
        box(3 if cell == "triangle" else 9, cell), viscosity, initial=0, boundary=sides
    )
    test = TermTest(problem, trace_degree=trace_degree, diffusion="explicit", tau="(1 + x)/h")
    neighbours = Neighbours(test.spaces, [])
    diffusion = ExplicitDiffusion(test.problem, neighbours)
    diffusion.begin()

    def moments(u):
        stage = ArrayPointer(u)
        for action in (*neighbours.exchange(stage), *diffusion.actions(stage, None)):
            action()
        return diffusion.load

    u = test.random()
    w = test.random()
    by_u = np.zeros_like(u)
    moments(u)
    arrays = ArrayPointer(u), ArrayPointer(w), by_u
    shared = diffusion, test.sensitivities, test.boundary
    for action in explicit_diffusion_pullback(*shared, *arrays):
        action()
    test.require_transposed(moments, u, w, by_u)


@pytest.mark.parametrize("viscosity", ["a/20", "a*(1 + x + t)/20"])
def test_the_gradient_by_its_viscosity_and_its_boundary_values(viscosity):
    data = {"initial": "1 + x*(1 - x)", "boundary": {"default": Dirichlet("b + t")}}
    problem = Problem(box(8, "interval"), viscosity, parameters={"a": 1, "b": 1}, **data)
    with SolutionMap(problem, HDG(2, diffusion="explicit"), 0.05, courant=0.8) as f:
        assert f.check(a=1.0) == pytest.approx(2, abs=0.1)
        assert f.check(b=1.0) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("cell_type", "cells", "method", "viscosities"),
    [
        ("interval", 16, MIXED, np.geomspace(2e-3, 2e-2, 13)),
        ("tetrahedron", 3, HDG(1, diffusion="explicit", lumped_mass=True), [1.0]),
    ],
    ids=["mixed", "lumped"],
)
def test_its_longest_step_is_stable(cell_type, cells, method, viscosities):
    """The scan passes through the greatest ν that is still explicit."""
    mesh = box(cells, cell_type)
    axes = ["x", "y", "z"][: mesh.geometry.dim]
    initial = "1 + 1e-3*sin(97*x^2" + "".join(f" + 31*x*{axis}" for axis in axes) + ")"
    for nu in viscosities:
        problem = Problem(mesh, nu, initial=initial, periodic=axes)
        with Simulation(problem, method, 0.3 if len(axes) > 1 else 2, courant=1) as simulation:
            solution = simulation.run()
        assert solution.max - solution.min < 2e-3
