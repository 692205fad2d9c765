"""Never silently wrong, never falsely failed: PETSc's options, long steps, overshoots."""

import pytest
from helpers import SMOOTH, box, caught

from hdg_burgers import (
    HDG,
    Dirichlet,
    LongStepWarning,
    Problem,
    SolveError,
    Solver,
    UnusedOptionWarning,
    solve,
)

pytestmark = pytest.mark.parallel


def with_options(time=None, **options):
    problem = Problem(box(8), 0.5, exact=SMOOTH[2])
    return solve(problem, HDG(2), 0.1, **time or {"steps": 2}, solver=Solver(petsc_options=options))


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "gamg"},
        {"pc_type": "lu", "pc_factor_mat_solver_type": "superlu_dist"},
        {"PC_TYPE": "BJacobi", "-hdg_burgers_sub_pc_type": "ILU"},
        {"ksp_type": "preonly"},
        {"ksp_rtol": 0.5, "ksp_atol": 1e-3},
        {"ksp_type": "bcgs", "pc_type": "sor", "mat_type": "aij"},
    ],
    ids=str,
)
def test_options_change_no_answer(options):
    assert with_options(**options).errors() == pytest.approx(with_options().errors(), rel=1e-5)


def test_options_reach_the_imex_schemes():
    ours, gamg = (with_options({"courant": 0.8}, **o).errors() for o in ({}, {"pc_type": "gamg"}))
    assert gamg == pytest.approx(ours, rel=1e-5)


@pytest.mark.parametrize("options", [{"ksp_atol": 1e3}, {"ksp_type": "preonly", "pc_type": "none"}])
def test_options_that_solve_nothing_are_named(options):
    with pytest.raises(SolveError, match=next(iter(options))):
        with_options(**options)


def test_only_unread_options_are_reported():
    options = {"ksp_typ": "bcgs", "ksp_gmres_restart": 20, "coarse_pc_typ": "lu"}
    _, messages = caught(UnusedOptionWarning, lambda: with_options(**options))
    assert ["ksp_typ." in messages[0], "coarse_pc_typ" in messages[1]] == [True, True]
    assert len(messages) == 2 and "restart" not in "".join(messages)


def layer(delta):
    boundary = {"xmin": Dirichlet(1 + delta), "xmax": Dirichlet(-1)}
    initial = {"initial": "-x + d*(1 - x)/2", "parameters": {"d": delta}}
    return Problem(box(64, "interval", ends=(-1, 1)), 0.05, boundary=boundary, **initial)


def test_long_steps_reach_a_steady_state_that_round_off_can_move():
    """The layer lies at x = 0.389702, and a change of 1e-10 in the data would move it visibly."""
    assert abs(solve(layer(1e-5), HDG(4), 1e7, 100).at([0.389702])) < 1e-3


def test_long_steps_say_when_they_have_not_settled():
    _, messages = caught(LongStepWarning, lambda: solve(layer(0.01), HDG(4), 1e7, 20, "euler"))
    assert len(messages) == 1 and "steady state" in messages[0]
    solution, messages = caught(
        LongStepWarning, lambda: solve(layer(0.01), HDG(4), 1e7, 20, "esdirk4")
    )
    assert not messages and abs(solution.at([0.737460])) < 1e-3


def test_long_steps_may_follow_slow_data():
    problem = Problem(box(4, "interval"), 1, exact="(1 + t/1e4) * x")
    solution, messages = caught(LongStepWarning, lambda: solve(problem, HDG(2), 1e4, 4))
    assert not messages and solution.errors().u < 1e-8


@pytest.mark.parametrize("steps", [5, 60])
def test_an_overshoot_names_the_step(steps):
    problem = Problem(
        box(32, "interval"), 1e-4, initial="x < 0.25", boundary={"xmin": Dirichlet(1)}
    )
    solution, messages = caught(
        LongStepWarning, lambda: solve(problem, HDG(2, shock_capturing=True), 1, steps)
    )
    assert len(messages) == (solution.max > 1.02) == (steps == 5)
    assert all("step of 0.2" in text and "[0, 1]" in text for text in messages)
