"""The command line, in processes of its own."""

import csv
import json
import os
import shutil
import signal
import tempfile
import time
from contextlib import ExitStack

from petsc4py import PETSc

import numpy as np
import pytest
from helpers import ROOT, command, complaint, launched, python, summary, write

from hdg_burgers import InputError
from hdg_burgers.kernels import compiler
from hdg_burgers.support import environment

CASE = """
[problem]
viscosity = 0.5
exact = "exp(-t) * sin(2*x + 1)"
[mesh]
box = [[0], [1]]
cells = 4
[time]
end = 0.1
steps = 4
"""


@pytest.fixture
def case(tmp_path):
    return write(tmp_path / "case.toml", CASE)


def test_a_new_case_runs_and_is_never_replaced(tmp_path):
    command("new", cwd=tmp_path)
    assert "exists" in complaint("new", cwd=tmp_path)
    out, err = command(
        "run", "case.toml", "--timings", "--set", "time.end=0.1", cwd=tmp_path, ranks=2
    )
    assert out.count("trace_dofs") == 1 and "krylov_iterations" in out and "100%" in err
    assert (tmp_path / "results/solution.png").exists()
    assert "--overwrite" in complaint("run", "case.toml", cwd=tmp_path)


def test_json_is_the_same_on_any_ranks_and_nothing_is_written(case):
    serial, parallel = summary(case), summary(case, ranks=3)
    assert (serial["time"], serial["steps"], serial["cells"], serial["trace_dofs"]) == (
        0.1,
        4,
        4,
        5,
    )
    assert serial["mass"] == pytest.approx(np.exp(-0.1) * (np.cos(1) - np.cos(3)) / 2, rel=1e-3)
    for key in ("mass", "initial_mass", "energy", "min", "max", "error_u", "error_q"):
        assert parallel[key] == pytest.approx(serial[key], abs=1e-9)
    assert list(case.parent.iterdir()) == [case]


def test_converge(case):
    plot = case.with_suffix(".png")
    out, _ = command("converge", case, "--levels", 3, "--format", "csv", "--plot", plot, ranks=2)
    rows = list(csv.DictReader(out.splitlines()))
    assert [row["cells"] for row in rows] == ["4", "8", "16"] and plot.exists()
    assert float(rows[-1]["order_u"]) > 2.7


def test_mesh():
    out, _ = command("mesh", ROOT / "tests/fixtures/triangle_41_binary.msh", ranks=2)
    assert out.count("12 triangle cells") == 1
    assert ["outlet", "5", "2"] in [line.split() for line in out.splitlines()]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--set", "time.stpes=3"], 2, "Did you mean 'steps'"),
        (["--sett"], 2, "unrecognized arguments"),
        (["--restart"], 2, "[output]"),
        (["--set", "problem.source=sqrt(0.05 - t)"], 1, "t = 0.05"),
    ],
)
def test_one_message_on_two_ranks(case, arguments, status, message):
    assert message in complaint("run", case, *arguments, status=status, ranks=2)


def test_one_cell_on_two_ranks(case):
    alone, together = (summary(case, "--set", "mesh.cells=1", ranks=ranks) for ranks in (1, 2))
    assert together["mass"] == pytest.approx(alone["mass"], rel=1e-8)


def test_missing_files_on_two_ranks(case):
    assert "absent.toml" in complaint("run", "absent.toml", ranks=2)
    write(case, CASE.replace("box = [[0], [1]]\ncells = 4", 'file = "absent.msh"'))
    assert "absent.msh" in complaint("run", case, ranks=2)


def test_doctor():
    out, _ = command("doctor", ranks=2)
    assert out.count("dolfinx") == 1 and "compiler" in out and "correct" in out


def test_the_launcher_of_another_mpi_is_refused(case):
    ours_is_open_mpi = "Open MPI" in environment.mpi_library()
    prefix = "PMI" if ours_is_open_mpi else "OMPI_COMM_WORLD"
    for arguments in (["doctor"], ["run", case]):
        message = complaint(*arguments, env={f"{prefix}_RANK": "0", f"{prefix}_SIZE": "2"})
        assert "another MPI" in message


def test_a_missing_dolfinx_is_explained(case):
    script = "import sys; sys.modules['dolfinx'] = None; import hdg_burgers.__main__"
    _, err = python("-c", script, "run", case, status=2)
    assert "[binary]" in err and "Traceback" not in err


def test_a_complex_petsc_is_explained(monkeypatch):
    monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    with pytest.raises(InputError, match="complex128"):
        environment.require_dolfinx()


def test_a_missing_compiler_is_explained(case):
    env = {"CC": "no-such-cc", "HDG_BURGERS_CACHE": str(case.parent / "cache")}
    assert "no C compiler" in complaint("run", case, env=env, ranks=2)


def test_the_cache_survives_kills_races_and_damage(case):
    cache = case.parent / "cache"
    arguments, env = ("-m", "hdg_burgers", "run", case, "--json"), {"HDG_BURGERS_CACHE": str(cache)}
    with launched(*arguments, env=env) as process:
        while process.poll() is None and not list(cache.glob("*/kernel.c")):
            time.sleep(0.002)
        os.killpg(process.pid, signal.SIGKILL)
    with ExitStack() as stack:
        jobs = [stack.enter_context(launched(*arguments, env=env)) for _ in range(2)]
        errors = [json.loads(job.communicate(timeout=200)[0])["error_u"] for job in jobs]
    assert errors[0] == errors[1] < 1e-2

    libraries = sorted(cache.glob("*.so"))
    libraries[0].write_bytes(b"")
    changes = ("problem.viscosity=0.4", "time.steps=5", "mesh.cells=7")
    summary(case, *(f"--set={change}" for change in changes), env=env)
    assert sorted(cache.glob("*.so")) == libraries, "ν, Δt and the mesh size need no new kernel"


def test_the_cache_key_includes_the_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("HDG_BURGERS_CACHE", str(tmp_path))
    for name in ("one", "another"):
        monkeypatch.setattr(compiler, "processor", lambda name=name: name)
        assert (
            compiler.load("same", lambda: "int answer(void) { return 42; }", False).answer() == 42
        )
    assert len(list(tmp_path.glob("*.so"))) == 2


def test_a_wheel_solves_a_case_outside_the_checkout(case):
    source, target = case.parent / "source", case.parent / "site"
    shutil.copytree(ROOT / "hdg_burgers", source / "hdg_burgers")
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    python("-c", "from setuptools.build_meta import build_wheel; build_wheel('.')", cwd=source)
    python("-m", "zipfile", "-e", next(source.glob("*.whl")), target)
    shipped, needed = (
        {p.relative_to(top) for p in top.glob("hdg_burgers/**/*.*") if p.suffix != ".pyc"}
        for top in (target, ROOT)
    )
    assert shipped == needed
    assert summary(case, cwd=target)["error_u"] < 1e-2


@pytest.mark.parametrize("is_taken", [False, True])
def test_a_cache_that_cannot_be_written_gives_way_to_a_private_one(tmp_path, monkeypatch, is_taken):
    (tmp_path / "cache").touch()
    monkeypatch.delenv("HDG_BURGERS_CACHE", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    usual = tmp_path / f"hdg_burgers-{os.geteuid()}"
    if is_taken:  # Others could put libraries there.
        usual.mkdir()
        usual.chmod(0o777)
    assert compiler.load("some", lambda: "int answer(void) { return 7; }", False).answer() == 7
    (library,) = tmp_path.glob("*/*.so")
    assert (library.parent == usual) != is_taken
    assert library.parent.stat().st_mode & 0o777 == 0o700
