"""Convergence studies."""

import dolfinx.mesh
import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, GROWING, SMOOTH, box, caught

from hdg_burgers import (
    HDG,
    InputError,
    Neumann,
    Problem,
    Simulation,
    UnderResolvedWarning,
    converge,
    solve,
)
from hdg_burgers.data import choices

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "quadrilateral", "tetrahedron"])
def test_convergence_study_in_space_keeps_the_groups(cell_type):
    mesh, dim = box(3, cell_type), CELL_DIMENSIONS[cell_type]
    groups = {
        "outlet": dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] > 0.999)
    }
    problem = Problem(
        mesh, 0.5, exact=GROWING[dim], boundary={"outlet": Neumann(None)}, groups=groups
    )
    study = converge(problem, HDG(2), 0.5, 3, "esdirk4", levels=2)
    assert study.levels[1].cells == 2**dim * study.levels[0].cells
    assert study.levels[1].order_u > 2.5 and study.levels[1].order_q > 1.6


def test_convergence_study_in_time(folder):
    problem = Problem(box(4, "interval"), 0.01, exact="cos(3*t) * x * (1 - x)")
    study = converge(problem, HDG(2), 1.0, 20, refine="time", levels=3)
    assert [level.steps for level in study.levels] == [20, 40, 80]
    assert study.levels[-1].order_u == pytest.approx(3, abs=0.2)
    assert float(study.table("csv").splitlines()[-1].split(",")[4]) == study.levels[-1].error_u
    assert study.table("latex").count(r"\\") == 4
    study.plot(folder / "orders.png")
    assert (folder / "orders.png").read_bytes().startswith(b"\x89PNG")


def test_the_error_of_q_in_time_weighs_each_step():
    problem = Problem(box(4, "interval"), 0.5, exact="exp(-3*t)*sin(2*x + 1)")
    study = converge(problem, HDG(1), 1, 4, levels=2, step_factor=1, in_time=True)
    steps = list(Simulation(problem, HDG(1), 1, 4))
    weights = [np.exp(-6 * each.time) for each in steps]
    expected = np.average([each.errors().q ** 2 for each in steps], weights=weights) ** 0.5
    assert study.more["error_q_in_time"][0] == pytest.approx(expected, rel=1e-9)
    header = "cells,h,steps,dt,error_u,order_u,error_q,order_q,error_q_in_time,order_q_in_time"
    assert study.table("csv").splitlines()[0] == header
    with pytest.raises(InputError, match="need the problem's exact"):
        converge(Problem(problem.mesh, 1, initial=1), HDG(1), 1, 4, in_time=True)


def test_every_level_runs_the_scheme_of_the_first(monkeypatch):
    monkeypatch.setitem(choices._CHEAP_TO_SOLVE, 1, 6)
    problems = [Problem(box(n, "interval"), 1e-3, exact=SMOOTH[1]) for n in (4, 8)]
    study = converge(problems, HDG(1), 0.2, courant=0.5, step_factor=2)
    held, left = (
        solve(problems[1], HDG(1, diffusion=diffusion), 0.2, courant=0.5).errors().u
        for diffusion in ("implicit", "auto")
    )
    assert study.levels[1].error_u == pytest.approx(held, rel=1e-9)
    assert left != pytest.approx(held, rel=1e-4)


def test_levels_at_rest_give_no_estimate(folder):
    problem = Problem(box(4, "interval"), 1, initial=0)
    study, messages = caught(
        UnderResolvedWarning, lambda: converge(problem, HDG(1), 1, 2, levels=3)
    )
    assert "no estimate" in messages[0]
    assert all(np.isnan(level.error_u) and level.order_u is None for level in study.levels)
    study.plot(folder / "errors.png")


def test_steady_states_converge():
    problem = Problem(box(8, "interval"), 0.5, exact="sin(2*x + 1)")
    study = converge(problem, HDG(2), None, levels=2, steady=True)
    assert study.levels[1].order_u == pytest.approx(3, abs=0.2)
    with pytest.raises(InputError, match="no steps to refine"):
        converge(problem, HDG(2), None, refine="time", steady=True)
