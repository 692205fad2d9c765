"""PETSc's options never make a run silently wrong, or fail it falsely."""

import pytest
from helpers import SMOOTH, box, caught

from hdg_burgers import (
    HDG,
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
