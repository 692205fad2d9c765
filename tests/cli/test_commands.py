"""The command line, in processes of its own."""

import csv
import json

import numpy as np
import pytest
from helpers import ROOT, command, complaint, launched, summary, write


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
    write(case, case.read_text().replace("box = [[0], [1]]\ncells = 4", 'file = "absent.msh"'))
    assert "absent.msh" in complaint("run", case, ranks=2)


def test_doctor():
    out, _ = command("doctor", ranks=2)
    assert out.count("dolfinx") == 1 and "compiler" in out and "correct" in out


def test_petsc_options_from_the_environment(case):
    env = {"PETSC_OPTIONS": "-hdg_burgers_PC_TYPE jacobi -hdg_burgers_ksp_typ cg -options_left"}
    out, err = command("run", case, "--json", env=env)
    assert json.loads(out.splitlines()[0])["error_u"] < 1e-2
    unused = [line for line in (out + err).splitlines() if line.startswith("Option left")]
    assert len(unused) == 1 and "ksp_typ" in unused[0]


def test_a_task_farm_without_mpi(case):
    out, err = command(
        "run", case, "--json", env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "1"}
    )
    assert json.loads(out)["steps"] == 4 and "Slurm" in err


def test_closed_pipes_lose_no_work(case):
    plot = case.with_suffix(".png")
    with launched("-m", "hdg_burgers", "converge", case, "--levels", 2, "--plot", plot) as process:
        process.stdout.close()
        process.stderr.close()
        assert process.wait(timeout=100) == 0 and plot.exists()


def test_doctor_stops_a_job_whose_tasks_are_not_joined():
    assert "64 tasks are not joined" in complaint("doctor", env={"SLURM_STEP_NUM_TASKS": "64"})
