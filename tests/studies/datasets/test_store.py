"""A data set's file never loses or mixes data, and has the layout that others expect."""

import json
import os
import resource
import shutil
import threading

import h5py
import numpy as np
import pytest
import ufl
from helpers import ROOT, box, command, complaint, write

from hdg_burgers import (
    HDG,
    Dirichlet,
    FailedSampleWarning,
    InputError,
    Output,
    Problem,
    Robin,
    SolveError,
    dataset,
    solve,
)
from hdg_burgers.studies.datasets import store


@pytest.fixture
def make(tmp_path):
    def run(samples=2, method=None, time=None, viscosity=0.1, options=None, **data):
        data = {"initial": "sin(pi*x)"} | data
        settings = {"file": tmp_path / "set.h5", "frames": 2, "check": 0, "picture": False}
        settings |= {"restart": True, **(time or {"courant": 0.8}), **(options or {})}
        problem = Problem(box(16, "interval"), viscosity, **data)
        return dataset(problem, method or HDG(2), 0.1, samples=samples, **settings)

    return run


def test_an_input_is_never_an_output(make, tmp_path):
    path = make().file
    before = path.read_bytes()
    os.link(path, tmp_path / "link.h5")
    for options in ({"overwrite": True, "restart": False}, {}):
        with pytest.raises(InputError, match=r"also an input \(initial.file\)"):
            make(initial={"file": tmp_path / "link.h5"}, options=options)
    assert path.read_bytes() == before
    table = write(tmp_path / "history.csv", "x,u\n0,0\n1,1")
    problem = Problem(box(4, "interval"), 1, initial={"file": table})
    with pytest.raises(InputError, match="also an input"):
        solve(problem, HDG(2), 1, 1, output=Output(tmp_path, overwrite=True))


CHANGES = {
    "initial": lambda a: {"initial": lambda x: a * ufl.sin(ufl.pi * x[0])},
    "source": lambda a: {"source": lambda x, t: np.where(t > 0.05 * a, 0 * x[0], 1.0)},
    "reaction": lambda a: {"reaction": lambda u, x, t: -ufl.max_value(u, 0.5 * a)},
    "flux": lambda a: {"flux": lambda u, x, t: [a * u]},
    "boundary": lambda a: {"boundary": {"xmin": Dirichlet(lambda x, t: a * t)}},
    "the parts": lambda a: {"boundary": {lambda x: x[0] == round(a - 0.55): Dirichlet(0.1)}},
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_changed_function_is_refused_by_name(make, name):
    make(2, **CHANGES[name](1.0))
    with pytest.raises(InputError, match=f"other values of {name}"):
        make(4, **CHANGES[name](1.1))
    assert make(4, **CHANGES[name](1.0)).samples == 4


def test_a_changed_file_is_refused_but_more_rows_are_not(make, tmp_path):
    rows = np.outer([1, 0.5, 0.2], np.sin(np.pi * (np.arange(32) + 0.5) / 32))
    initial = {"file": tmp_path / "u0.npy"}
    np.save(tmp_path / "u0.npy", rows[:2])
    make(2, initial=initial)
    np.save(tmp_path / "u0.npy", rows[[0, 2, 1]])
    with pytest.raises(InputError, match="other values of initial.file"):
        make(3, initial=initial)
    np.save(tmp_path / "u0.npy", rows)
    with h5py.File(make(3, initial=initial).file) as file:
        np.testing.assert_allclose(file["tensor"][:, 0], rows, atol=1e-3)


def test_what_a_user_added_survives_an_extension(make):
    with h5py.File(make().file, "r+") as file:
        file.attrs["owner"] = "lab é"
        file["tensor"].attrs["units"] = "m/s"
        file["splits/train"] = [0, 1]
        file["parameters/mine"] = 2.5
        file["u"] = h5py.SoftLink("/tensor")
        file["x-coordinate"].make_scale("x")
        file["tensor"].dims[2].attach_scale(file["x-coordinate"])
        with pytest.raises(InputError, match="is open in this process"):
            make(4)
    with h5py.File(make(4).file) as file:
        assert (file.attrs["owner"], file["tensor"].attrs["units"]) == ("lab é", "m/s")
        assert file["splits/train"][:].tolist() == [0, 1] and file["parameters/mine"][()] == 2.5
        assert len(file["u"]) == 4 and file["tensor"].dims[2][0].name == "/x-coordinate"


@pytest.mark.parametrize("values", [[0.05, 0], [0, 0.05]])
def test_a_condition_with_no_meaning_fails_its_sample_alone(make, values):
    options = {"vary": {"nu": {"values": values}}}
    with pytest.warns(FailedSampleWarning, match="needs a viscosity above zero"):
        path = make(boundary={"xmax": Robin(1, 0.1)}, options=options).file
    with h5py.File(path) as file:
        assert file["status"][:].tolist() == [1 if nu else 2 for nu in values]


def test_a_failed_check_is_reported(make):
    """Only the finer mesh has a point in the sliver where the source is NaN."""
    source = "if(abs(x - 1/64) < 1e-4, sqrt(-x), 0)"
    with pytest.warns(FailedSampleWarning, match="finer solve.*samples 0, 1.*source"):
        summary = make(method=HDG(2, quadrature_degree=4), source=source, options={"check": 2})
    assert summary.estimated_error is None and summary.failed == 0


@pytest.mark.parametrize(
    ("time", "convection"), [({"courant": 0.8}, "conservative"), ({"steps": 2}, "skew")]
)
def test_the_file_has_the_method_that_ran(make, time, convection):
    with h5py.File(make(time=time).file) as file:
        assert json.loads(file.attrs["settings"])["method"]["convection"] == convection


def test_a_lost_write_is_noticed_at_the_end(make, monkeypatch):
    finish = store.Writer.finish
    monkeypatch.setattr(store.Writer, "finish", lambda w, n, r, e: finish(w, n[1:], r[1:], e))
    with pytest.raises(SolveError, match="1 samples were solved, but are not in"):
        make()


def test_a_failed_write_is_one_message(tmp_path):
    text = "[problem]\nviscosity = 1\ninitial = 0\n[mesh]\nbox = [[0], [1]]\ncells = 16\n"
    case = write(
        tmp_path / "c.toml", f"{text}[time]\nend = 1\ncourant = 0.8\n[dataset]\nsamples = 9999"
    )

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**7, 10**7))

    assert "dataset.h5" in complaint("dataset", case, status=1, preexec_fn=small_disk)
    assert [path.name for path in tmp_path.iterdir()] == ["c.toml"]


def test_the_well_gets_one_name_one_type_and_no_clash(tmp_path):
    mesh = box(2)
    mesh.geometry.x[:, 0] += 1e6
    data = {"initial": [0, 0], "equation": "vector", "parameters": {"velocity": 2, "case": 3}}
    settings = {"samples": 1, "format": "well", "grid": 7, "check": 0, "picture": False}
    for file, name in (("a.h5", None), ("b.h5", None), ("c.h5", "mine")):
        dataset(Problem(mesh, 1, **data), HDG(1), 1, 1, file=tmp_path / file, name=name, **settings)
    with h5py.File(tmp_path / "a.h5") as a, h5py.File(tmp_path / "b.h5") as b:
        assert a.attrs["dataset_name"] == b.attrs["dataset_name"]
        assert a["dimensions/time"].attrs["time_varying"]
        assert {axis.dtype for axis in a["dimensions"].values()} == {np.dtype(float)}
        assert dict(a["scalars"]).keys() == {"parameter_velocity", "parameter_case"}
    with h5py.File(tmp_path / "c.h5") as c:
        assert c.attrs["dataset_name"] == "mine"


def test_the_pdebench_case_has_its_statistics(tmp_path):
    """PDEBench's generator gives 0.60 for the root mean square of the mean, and 0.79 for u's."""
    shutil.copy(ROOT / "demos/pdebench.toml", tmp_path)
    changes = ["samples=4000", "frames=2", "grid=128", "check=0", "picture=false", "file=s.h5"]
    overrides = [f"--set=dataset.{each}" for each in changes]
    command("dataset", tmp_path / "pdebench.toml", *overrides, "--set=time.end=1e-6")
    with h5py.File(tmp_path / "s.h5") as file:
        u = file["tensor"][:, 0]
    assert [np.mean(u.mean(1) ** 2) ** 0.5, np.mean(u**2) ** 0.5] == pytest.approx(
        [0.60, 0.79], abs=0.025
    )


def test_a_run_that_waited_for_a_file_keeps_a_third_away(tmp_path):
    first = store.claimed(tmp_path / "a.h5")
    first.__enter__()
    threading.Timer(0.3, first.__exit__, (None, None, None)).start()
    with store.claimed(tmp_path / "a.h5"), pytest.raises(InputError, match="another run"):
        store.claimed(tmp_path / "a.h5").__enter__()
