"""A run that is stopped, in any way, resumes to the end of an unbroken one."""

import errno
import os
import shutil
import signal
import time

import numpy as np
import psutil
import pytest
from helpers import (
    BUMP,
    ROOT,
    SMOOTH,
    WORLD,
    box,
    launched,
    read_history,
    scrambled,
    summary,
    write,
)
from hypothesis import assume, given, settings
from mutations import EDITS, mutated

from hdg_burgers import HDG, InputError, Output, Problem, Simulation, SolveError
from hdg_burgers.output import checkpoint, files
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.support.parallel import on_root

parallel = pytest.mark.parallel
CASE = """
[problem]
viscosity = 0.05
initial = "sin(pi*x) * sin(pi*y)"
[mesh]
box = [[0, 0], [1, 1]]
cells = 6
[time]
end = 1
steps = 500
[output]
every = 7
checkpoint_every = 10
probes = [[0.4, 0.4]]
picture = false
"""


def assert_same_results(directory, unbroken):
    ours, theirs = read_history(directory), read_history(unbroken)
    for name in theirs.dtype.names:
        if "iterations" not in name:
            np.testing.assert_allclose(ours[name], theirs[name], atol=1e-8)
    assert (directory / "solution.pvd").read_text() == (unbroken / "solution.pvd").read_text()
    listed = [
        sorted(path.name for path in folder.glob("frames/*.pvtu"))
        for folder in (directory, unbroken)
    ]
    assert listed[0] == listed[1]


def start(folder, restart=False, problem=None, method=None, **time):
    output = Output(folder, every=2, checkpoint_every=10, picture=False)
    problem = problem or Problem(box(4), 0.5, exact=SMOOTH[2])
    return Simulation(
        problem, method or HDG(2), 0.5, **time or {"steps": 20}, output=output, restart=restart
    )


def stop_at(simulation, steps):
    with simulation:
        for _ in range(steps):
            simulation.step()


@parallel
@pytest.mark.parametrize("stop", [0, 5, 15, 20])
def test_no_frame_or_row_is_lost_or_doubled(folder, stop):
    start(folder / "whole").run()
    stop_at(start(folder / "broken"), stop)
    resumed = start(folder / "broken", restart=True)
    assert resumed.time == pytest.approx(stop // 10 * 0.25)
    resumed.run()
    assert_same_results(folder / "broken", folder / "whole")


@parallel
def test_adaptive_steps_with_shock_capturing_restart_exactly(folder):
    problem = Problem(box(8), 1e-4, initial=BUMP, periodic=["x"])
    settings = {"problem": problem, "method": HDG(2, shock_capturing=True), "tolerance": 1e-5}
    start(folder / "whole", **settings).run()
    stop_at(start(folder / "broken", **settings), 13)
    start(folder / "broken", restart=True, **settings).run()
    assert_same_results(folder / "broken", folder / "whole")


@parallel
def test_two_cells_restart_on_more_ranks_than_that(folder):
    problem = Problem(box(1), 0.5, exact=SMOOTH[2])
    start(folder / "whole", problem=problem).run()
    stop_at(start(folder / "broken", problem=problem), 12)
    start(folder / "broken", restart=True, problem=problem).run()
    assert_same_results(folder / "broken", folder / "whole")


@parallel
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda: {"method": HDG(1)}, "degree = 2, and this run has 1"),
        (lambda: {"method": HDG(2, 1)}, "trace_degree"),
        (lambda: {"problem": Problem(box(3), 1, initial=0)}, "cells = 32"),
        (
            lambda: {"problem": Problem(scrambled(4, "triangle"), 1, initial=0)},
            "cells lie elsewhere",
        ),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(folder, change, reason):
    stop_at(start(folder), 12)
    with pytest.raises(InputError, match=reason):
        start(folder, restart=True, **change())
    assert len(read_history(folder)) == 13


@parallel
def test_a_damaged_checkpoint_is_refused(folder):
    stop_at(start(folder), 10)
    path = folder / "checkpoint.hdg"
    whole = path.read_bytes()
    flipped = [
        whole[:i] + bytes([whole[i] ^ 4]) + whole[i + 1 :]
        for i in (3, 23, 28, 60, 900, len(whole) - 1)
    ]
    for damaged in (b"", whole[:30], whole[:-8], whole + b"\0", *flipped):
        WORLD.barrier()
        on_root(WORLD, lambda damaged=damaged: path.write_bytes(damaged))
        with pytest.raises(InputError, match="damaged"):
            start(folder, restart=True)


@parallel
def test_a_checkpoint_of_format_1_still_opens(folder):
    on_root(
        WORLD, lambda: shutil.copy(ROOT / "tests/fixtures/format1.hdg", folder / "checkpoint.hdg")
    )
    resumed = start(folder, restart=True)
    assert resumed.time == 0.25
    assert resumed.run().errors() == pytest.approx(start(folder / "whole").run().errors(), rel=1e-6)


@parallel
def test_a_full_disk_leaves_the_last_checkpoint_whole(folder, monkeypatch):
    def full(file):
        if "checkpoint" in file.name and WORLD.rank == WORLD.size - 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    simulation = start(folder)
    for _ in range(10):
        simulation.step()
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space.*checkpoint"):
        patch.setattr(files, "sync", full)
        simulation.run()
    with start(folder, restart=True) as resumed:
        assert resumed.time == 0.25 and not list(folder.glob("*.partial"))


@parallel
def test_a_failed_solve_keeps_its_last_good_step(folder):
    failing = Problem(box(4), 0.5, exact=SMOOTH[2], source="sqrt(0.1 - t)")
    with pytest.raises(SolveError):
        start(folder, problem=failing).run()
    with start(folder, restart=True) as resumed:
        assert resumed.time == pytest.approx(0.1)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    summary(write(folder / "case.toml", CASE))
    return folder / "results"


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.001)


def ranks_of(case):
    """The processes that run a case, without their launcher."""
    for process in psutil.process_iter(["cmdline"]):
        words = process.info["cmdline"] or [""]
        if "python" in words[0].lower() and str(case) in words and words[1] == "-m":
            yield process.pid


@pytest.mark.parametrize(
    ("how", "before", "after"),
    [(signal.SIGKILL, 2, 3), (signal.SIGTERM, 2, 1), (signal.SIGINT, 1, 2)],
)
def test_a_signalled_run_resumes_on_other_ranks(tmp_path, unbroken, how, before, after):
    case, results = write(tmp_path / "case.toml", CASE), tmp_path / "results"
    # The same steps, towards an end that the run cannot reach before the signal does.
    endless = ("--set", "time.end=1000", "--set", "time.dt=0.002")
    with launched("-m", "hdg_burgers", "run", case, *endless, ranks=before) as process:
        wait_for(results / "run.json", process)
        victim = max(ranks_of(case))
        wait_for(results / "frames/step_00000014.pvtu", process)
        os.kill(victim, how)
        _, err = process.communicate(timeout=60)
    if how != signal.SIGKILL:
        assert process.returncode == 128 + how and err.count("with a checkpoint") == 1
    summary(case, "--restart", ranks=after)
    assert_same_results(results, unbroken)


@settings(max_examples=100)
@given(edits=EDITS)
def test_mutated_checkpoints(tmp_path_factory, edits):
    path = tmp_path_factory.getbasetemp() / "mutated.hdg"
    problem = Problem(box(4), 0.5, exact=SMOOTH[2])
    whole = (ROOT / "tests/fixtures/format1.hdg").read_bytes()
    changed = mutated(whole[:400], edits) + whole[400:]
    assume(changed != whole)
    path.write_bytes(changed)
    with pytest.raises(InputError, match="damaged"):
        checkpoint.read(
            path,
            spaces_for(problem.mesh, Layout.of(problem, HDG(2))),
            "scalar",
        )
