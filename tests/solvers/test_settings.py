"""Every way of solving gives the same answer, or says that it failed."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
from dolfinx.mesh import GhostMode
from helpers import BUMP, CELL_DIMENSIONS, CELL_TYPES, SMOOTH, box, front, scrambled

from hdg_burgers import HDG, InputError, Problem, Simulation, SolveError, Solver, solve
from hdg_burgers.solvers import coarse, cycle

parallel = pytest.mark.parallel


def hump(n=8, nu=0.05):
    return Problem(box(n), nu, initial="sin(pi*x) * sin(pi*y)")


def run(problem, method, *time, **solver):
    simulation = Simulation(problem, method, *time, solver=Solver(**solver))
    return simulation.run(), simulation.statistics()


@parallel
@pytest.mark.parametrize("ghost_mode", [GhostMode.none, GhostMode.shared_facet])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_the_partition_changes_nothing(cell_type, ghost_mode):
    results = []
    for mesh in (
        scrambled(3, cell_type, ghost_mode=ghost_mode),
        scrambled(3, cell_type, comm=MPI.COMM_SELF),
    ):
        solution = solve(
            Problem(mesh, 0.5, exact=SMOOTH[CELL_DIMENSIONS[cell_type]]), HDG(2), 0.3, 6
        )
        results.append(
            [*solution.errors(), solution.mass, solution.energy, solution.min, solution.max]
        )
    np.testing.assert_allclose(*results, atol=1e-9)


@parallel
@pytest.mark.parametrize(
    "settings",
    [
        {"iteration": "oseen"},
        {"linear": "direct"},
        {"petsc_options": {"pc_type": "jacobi", "ksp_type": "gmres", "ksp_max_it": 999}},
        {"petsc_options": {"ksp_rtol": 1e-12, "coarse_pc_type": "gamg"}},
    ],
)
def test_all_solvers_agree(settings):
    problem = hump()
    default, other = (run(problem, HDG(2), 0.5, 5, **chosen)[0] for chosen in ({}, settings))
    np.testing.assert_allclose(other.u.x.array, default.u.x.array, atol=1e-8)
    assert not [name for name in PETSc.Options().getAll() if name.startswith("hdg_burgers")]


@pytest.mark.parametrize(("scheme", "steps"), [("euler", 512), ("dirk23", 100)])
def test_a_hundredfold_tighter_tolerance_changes_no_error(scheme, steps):
    problem = Problem(box(16), 0.05, exact=front(2), source=0)
    usual, tight = (run(problem, HDG(2), 1, steps, scheme, tolerance=t)[0] for t in (1e-10, 1e-12))
    assert usual.errors() == pytest.approx(tight.errors(), rel=1e-5)


@parallel
@pytest.mark.parametrize("largest_factored", [10**6, 0])
def test_krylov_iterations_do_not_grow_with_the_mesh(largest_factored, monkeypatch):
    monkeypatch.setitem(coarse._LARGEST_FACTORED, 2, largest_factored)
    for n in (8, 64):
        _, counts = run(hump(n, 1.0), HDG(2), 1, 1, "euler", petsc_options={"ksp_rtol": 1e-8})
        assert counts["krylov_iterations"] / counts["iterations"] <= 14
        assert counts["fallbacks"] == 0


def test_a_smooth_problem_keeps_its_jacobian():
    _, counts = run(Problem(box(8), 0.5, exact=SMOOTH[2]), HDG(2), 1, 200)
    assert counts["jacobians"] < 20 and counts["iterations"] < 1.5 * counts["stages"]


@parallel
@pytest.mark.filterwarnings("ignore:.*has left its bounds")  # One long step overshoots.
def test_a_stalled_preconditioner_is_replaced(monkeypatch):
    problem = hump(16, 1.0)
    expected, _ = run(problem, HDG(2), 1, 1)
    monkeypatch.setattr(cycle.TwoLevelCycle, "apply", lambda self, pc, x, y: x.copy(y))
    solution, counts = run(problem, HDG(2), 1, 1)
    assert counts["fallbacks"] > 0
    np.testing.assert_allclose(solution.u.x.array, expected.u.x.array, atol=1e-9)


@parallel
@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
@pytest.mark.parametrize("convection", ["skew", "conservative"])
def test_long_steps_with_dominant_convection(convection):
    problem, method = Problem(box(16), 1e-5, initial=BUMP), HDG(2, convection=convection)
    iterative, direct = (
        run(problem, method, 0.6, 2, "euler", linear=how)[0] for how in ("iterative", "direct")
    )
    np.testing.assert_allclose(iterative.u.x.array, direct.u.x.array, atol=1e-6)


@parallel
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_iterations": 1}, "t = 0 to 0.5.*max_iterations"),
        ({"petsc_options": {"ksp_max_it": 1, "pc_type": "none"}}, "t = 0 to 0.5.*DIVERGED.*Try"),
    ],
)
def test_failure_to_converge_is_an_error(settings, message):
    with pytest.raises(SolveError, match=message):
        run(hump(), HDG(2), 1, 2, **settings)


@parallel
@pytest.mark.parametrize("time", [{"steps": 4, "scheme": "euler"}, {"tolerance": 1e-3}])
def test_nan_is_an_error_that_gives_the_time(time):
    problem = Problem(box(4, "interval"), 0.1, initial=0, source="sqrt(0.6 - t)")
    with pytest.raises(SolveError, match=r"t = 0\.[56].*NaN"):
        solve(problem, HDG(2), 1, **time)


@parallel
def test_options_that_petsc_refuses_are_bad_input():
    with pytest.raises(InputError, match="nonsense"):
        run(hump(), HDG(2), 1, 1, petsc_options={"pc_type": "nonsense"})


@parallel
def test_thousands_of_snapshots_can_be_kept():
    kept, problem = [], Problem(box(4, "interval"), 1.0, initial=1.0)
    solve(problem, HDG(2), 1.0, 2100, "euler", callbacks=[lambda s: kept.append(s.u)])
    assert len(kept) == 2100 and kept[0].x.array.sum() > kept[-1].x.array.sum()
