"""Other people's settings, pipes, signals and job launchers."""

import json
import shutil
import signal
import sys
import time

import pytest
from helpers import ROOT, command, complaint, launched, python, summary, write

from hdg_burgers.kernels import compiler
from hdg_burgers.spaces.memory import cgroup_limits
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


def test_ffcx_options_of_other_work_are_ignored(case):
    write(case.parent / "ffcx_options.json", '{"part": "diagonal", "sum_factorization": true}')
    # A formula that no other test has, so that FFCx must run.
    extra = f"--set=problem.initial=sin(2*x + 1) + {time.time() % 1}e-30*x"
    assert summary(case, extra, cwd=case.parent)["error_u"] < 1e-2


def test_each_compiler_has_its_own_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("HDG_BURGERS_CACHE", str(tmp_path))
    for answer in (1, 2):
        monkeypatch.setenv("CC", f"cc -DANSWER={answer}")
        assert compiler.load("same", lambda: "int f(void) { return ANSWER; }", False).f() == answer
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path))
    assert compiler.load("same", str, False).f() in (1, 2), "a node with no compiler uses the cache"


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


@pytest.mark.parametrize("under_nohup", [False, True])
def test_a_hang_up_saves_the_run_and_harmless_signals_do_nothing(case, under_nohup):
    def start():
        signal.signal(signal.SIGHUP, signal.SIG_IGN if under_nohup else signal.SIG_DFL)

    def wait_for_more_steps():
        before = history.stat().st_size if history.exists() else 0
        while not history.exists() or history.stat().st_size < before + 2000:
            assert process.poll() is None, process.communicate()
            time.sleep(0.01)

    history = case.parent / "results/history.csv"
    endless = ("--set=time.steps=10000000", "--set=output.picture=false", "--quiet")
    with launched("-m", "hdg_burgers", "run", case, *endless, preexec_fn=start) as process:
        for number in (
            signal.SIGURG,
            signal.SIGWINCH,
            signal.SIGHUP,
            *[signal.SIGTERM] * under_nohup,
        ):
            wait_for_more_steps()
            process.send_signal(number)
        _, err = process.communicate(timeout=60)
    assert process.returncode == 128 + number and "with a checkpoint" in err and "PETSC" not in err


def test_doctor_stops_a_job_whose_tasks_are_not_joined():
    assert "64 tasks are not joined" in complaint("doctor", env={"SLURM_STEP_NUM_TASKS": "64"})


def test_the_tightest_memory_limit_on_the_path_counts(tmp_path):
    files = {
        "proc/self/cgroup": "4:cpu:/other\n0::/slurm/job/step",
        "sys/fs/cgroup/slurm/memory.max": "900",
        "sys/fs/cgroup/slurm/job/memory.max": "500",
        "sys/fs/cgroup/slurm/job/step/memory.max": "max",
        "sys/fs/cgroup/other/memory.max": "100",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_limits(tmp_path)) == 500


def test_changed_code_has_another_digest(tmp_path):
    shutil.copytree(ROOT / "hdg_burgers", tmp_path / "hdg_burgers")
    script = "from mpi4py import MPI; from hdg_burgers.support import environment as e"
    script += "; print(e.code_digest())"
    with (tmp_path / "hdg_burgers/kernels/form.c").open("a") as file:
        file.write("\n")
    assert python("-c", script, cwd=tmp_path)[0].strip() != environment.code_digest()
