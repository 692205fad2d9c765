"""A run starts from a solution or a checkpoint on another mesh, from every entry point."""

import json
import pickle

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import ROOT, WORLD, bent, box, complaint, scrambled, summary, write

from hdg_burgers import HDG, InputError, Output, Problem, Simulation, SolutionMap, dataset, solve

SELF = MPI.COMM_SELF
X = np.array([0.13, 0.42, 0.77])


def start(mesh, initial, method=None, stepping=None, **settings):
    problem = Problem(mesh, 0.1, initial=initial, **settings)
    with Simulation(problem, method or HDG(2), 1, **stepping or {"steps": 1}) as simulation:
        return simulation.solution


@pytest.mark.parallel
@pytest.mark.parametrize("comms", [(WORLD, WORLD), (SELF, WORLD), (WORLD, SELF)], ids=range(3))
def test_a_vector_keeps_its_values_and_its_mass_on_any_ranks(comms):
    initial = ["x*y", "if(x + y < 0.7, 1, 0)"]
    old = start(scrambled(3, "triangle", comm=comms[0]), initial, equation="vector")
    new = start(box(4, comm=comms[1]), old, equation="vector")
    np.testing.assert_allclose(new.at(np.column_stack([X, X]))[:, 0], X**2, atol=1e-13)
    assert new.mass == pytest.approx(old.mass, abs=1e-14)


@pytest.mark.parallel
@pytest.mark.parametrize(("stepping", "slack"), [({"courant": 0.8}, 0), ({"steps": 1}, 0.015)])
def test_a_captured_shock_gets_no_new_extremes(stepping, slack):
    """With implicit steps the limiter lets any u leave its bounds by 1.5% of their range."""
    method = HDG(2, shock_capturing=True)
    old = start(box(8, "interval"), "if(x < 3/8, 1, 0)", periodic=["x"])
    new = start(box(11, "interval"), old, method, stepping, periodic=["x"])
    assert new.mass == pytest.approx(3 / 8, abs=1e-14)
    assert new.min > -slack - 1e-9 and new.max < 1 + slack + 1e-9


@pytest.mark.parallel
def test_a_checkpoint_holds_its_curved_mesh(folder):
    output = Output(folder / "old", picture=False)
    old = solve(Problem(bent(3, "triangle"), 0.1, initial="x*y"), HDG(2), 0.1, 1, output=output)
    table = {"checkpoint": folder / "old/checkpoint.hdg"}
    for comm in WORLD, SELF:
        new = start(box(4, comm=comm), table)
        assert new.mass == pytest.approx(old.mass, abs=1e-14)
        assert new.distance_from(start(box(4, comm=comm), old)).u < 1e-12


@pytest.mark.parallel
def test_an_older_checkpoint_needs_its_mesh():
    table = {"checkpoint": ROOT / "tests/fixtures/results3/checkpoint.hdg"}
    same = start(box(8, "interval"), table, HDG(3))
    history = np.genfromtxt(ROOT / "tests/fixtures/results3/history.csv", delimiter=",", names=True)
    assert same.energy == pytest.approx(history["energy"][-1], rel=1e-9)
    with pytest.raises(InputError, match="Give the mesh that it was written on as initial.mesh"):
        start(box(16, "interval"), table)
    finer = start(box(16, "interval"), table | {"mesh": {"box": [0, 1], "cells": 8}}, HDG(3))
    np.testing.assert_allclose(finer.at(X), same.at(X), atol=1e-12)


@pytest.mark.parallel
def test_what_cannot_be_projected_is_named(folder):
    old = start(box(2), "x")
    with pytest.raises(InputError, match="at t = 0 on 8 cells.* does not cover the mesh"):
        start(box(2, ends=(0, 1.1)), old)
    with pytest.raises(InputError, match="has 1 components, and this equation's u has 2"):
        start(box(2), old, equation="vector")
    with pytest.raises(InputError, match="initial.checkpoint .* cannot be read"):
        start(box(2), {"checkpoint": folder / "none.hdg"})
    with pytest.raises(InputError, match="is damaged"):
        start(box(2), {"checkpoint": write(folder / "text.hdg", "text")})


@pytest.mark.parametrize("settings", [{"courant": 0.8}, {"steps": 2}, {"accuracy": 1e-4}])
def test_a_data_set_starts_from_it_and_notices_another(tmp_path, settings):
    def made(initial, samples):
        old = pickle.loads(pickle.dumps(start(box(3, "interval", SELF), initial)))
        problem = Problem(box(5, "interval", SELF), 0.1, initial=old)
        usual = {"file": tmp_path / "u.h5", "points": X, "frames": 2, "picture": False}
        dataset(problem, HDG(2), 0.01, samples=samples, restart=True, **usual, **settings)
        with h5py.File(tmp_path / "u.h5") as file:
            return file["tensor"][:, 0]

    made("x*(1 - x)", 1)
    np.testing.assert_allclose(made("x*(1 - x)", 2), [X * (1 - X)] * 2, atol=1e-7)
    with pytest.raises(InputError, match="other values of initial"):
        made("x*(1 - x)/2", 3)


def test_a_solution_map_starts_from_it():
    mesh = box(5, "interval")
    old = start(box(3, "interval"), "x*(1 - x)")
    maps = [
        SolutionMap(Problem(mesh, 0.1, initial=initial), HDG(2), 0.1, 2)
        for initial in (old, "x*(1 - x)")
    ]
    np.testing.assert_allclose(*(f(nu=0.2) for f in maps), atol=1e-12)


def test_a_case_file_records_it_and_never_overwrites_it(tmp_path):
    text = """
    problem = { viscosity = 0.1, initial = "if(x < 0.4, 1, 0)" }
    mesh = { box = [0, 1], cells = 7 }
    boundary = { periodic = ["x"] }
    time = { end = 0.01, courant = 0.8 }
    output = { directory = "old", picture = false }
    """
    case = write(tmp_path / "case.toml", text)
    old = summary(case)
    going_on = ['--set=problem.initial={ checkpoint = "old/checkpoint.hdg" }', "--set=mesh.cells=9"]
    assert "is also an input (initial)" in complaint("run", case, *going_on, "--overwrite")
    new = summary(case, *going_on, "--set=output.directory=new", ranks=2)
    assert new["initial_mass"] == pytest.approx(old["mass"], abs=1e-14)
    recorded = json.loads((tmp_path / "new/run.json").read_text())["problem"]["initial"]
    assert recorded == {"checkpoint": str(tmp_path / "old/checkpoint.hdg")}
