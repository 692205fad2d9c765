"""Programs that live long: many solutions, many values of a parameter, many frames."""

import gc
import pickle

from mpi4py import MPI

import numpy as np
import psutil
import pytest
import ufl
from helpers import SMOOTH, WORLD, box, python, scrambled

from hdg_burgers import HDG, Dirichlet, InputError, Output, Problem, Simulation, solve
from hdg_burgers.analysis import context
from hdg_burgers.kernels import compiler


@pytest.mark.slow
def test_thousands_of_solutions_on_their_own_meshes_can_be_kept():
    """MPICH has about 2,000 communicators, and none of them may stay with a solution."""
    kept = []
    for count in range(2100):
        kept.append(
            solve(Problem(box(4, "interval"), 1.0, initial=1.0 + count), HDG(2), 0.1, 1, "euler")
        )
        if count == 500:
            early = resident_bytes()
    assert resident_bytes() - early < 30e6, (
        "a solution is a few kilobytes, and a solve leaves nothing"
    )
    assert [solution.initial_mass for solution in kept] == pytest.approx(1.0 + np.arange(2100))
    assert all(kept[i].u.x.array.max() == pytest.approx(kept[i].max, rel=0.05) for i in (0, 999))


def resident_bytes():
    return psutil.Process().memory_info().rss


def observed(solution):
    on_cells = [
        WORLD.allreduce(f.x.array[: f.x.index_map.size_local].sum())
        for f in (solution.u, solution.trace)
    ]
    return [*solution.errors(), *solution.at([[0.3, 0.6]]), *on_cells]


@pytest.mark.parallel
def test_a_solution_builds_its_mesh_again(monkeypatch):
    monkeypatch.setattr(context, "_MOST_SPACES", 1)
    mesh = scrambled(4, "triangle")
    mine, dropped = (
        solve(Problem(m, 0.5, exact=SMOOTH[2]), HDG(2), 0.1, 1)
        for m in (mesh, scrambled(4, "triangle"))
    )
    expected = observed(mine)
    gc.collect()
    assert observed(dropped) == pytest.approx(expected, rel=1e-9)
    assert mine.mesh is mesh and dropped._context.workspace().spaces.mesh is not mesh


@pytest.mark.parametrize(
    "exact",
    [SMOOTH[2], lambda x, t: ufl.exp(-t) * ufl.sin(2 * x[0] + 1) * ufl.cos(x[1])],
    ids=["text", "function"],
)
def test_a_pickled_solution_works_in_another_process(tmp_path, exact):
    solution = solve(Problem(scrambled(4, "triangle"), 0.5, exact=exact), HDG(2), 0.1, 1)
    (tmp_path / "solution").write_bytes(pickle.dumps(solution))
    script = "import pickle; s = pickle.load(open('solution', 'rb')); "
    script += "print(*s.errors(), *s.at([[0.3, 0.6]]), s.u.x.array.sum(), s.trace.x.array.sum())"
    out, _ = python("-c", script, cwd=tmp_path)
    assert list(map(float, out.split())) == pytest.approx(observed(solution), rel=1e-9)


@pytest.mark.parallel
def test_only_a_whole_solution_can_be_pickled():
    alone, spread = (
        solve(Problem(box(4, comm=c), 0.5, exact=SMOOTH[2]), HDG(2), 0.1, 1)
        for c in (MPI.COMM_SELF, WORLD)
    )
    assert pickle.loads(pickle.dumps(alone)).mass == pytest.approx(spread.mass)
    if WORLD.size > 1:
        with pytest.raises(InputError, match="COMM_SELF"):
            pickle.dumps(spread)


def test_new_numbers_compile_nothing(monkeypatch):
    load, identities = compiler.load, []
    monkeypatch.setattr(
        compiler,
        "load",
        lambda *arguments, **named: identities[-1].add(arguments[0]) or load(*arguments, **named),
    )
    for a in (1.5, 1.5, 0, 2, -7e9):
        identities.append(set())
        data = {"exact": "a*exp(-t)*sin(x) + x^2", "boundary": {"xmin": Dirichlet(1 + abs(a))}}
        problem = Problem(
            box(4, "interval"), 1 + abs(a), **data, parameters={"a": a}, direction=[a]
        )
        Simulation(problem, HDG(2), 1, 1).close()
    assert identities[1] and all(each == identities[1] for each in identities[2:])


@pytest.mark.skipif(not psutil.LINUX, reason="only Linux counts the bytes that are written")
def test_a_frame_costs_the_same_however_many_there_are(tmp_path):
    written = []

    def count(solution):
        written.append(psutil.Process().io_counters().write_chars)

    output = Output(tmp_path, every=1, checkpoint_every=1, picture=False)
    solve(
        Problem(box(4, "interval"), 1.0, initial=1.0),
        HDG(2),
        1,
        201,
        "euler",
        output=output,
        callbacks=[count],
    )
    assert written[199] - written[198] < 1.05 * (written[10] - written[9])


def test_a_lost_list_of_frames_is_made_anew(tmp_path):
    arguments = Problem(box(4, "interval"), 1.0, initial=1.0), HDG(2), 1, 4
    solve(*arguments, output=Output(tmp_path, every=1, picture=False))
    whole = (tmp_path / "solution.pvd").read_text()
    (tmp_path / "solution.pvd").write_text(whole[:200])
    solve(*arguments, output=Output(tmp_path, every=1, picture=False), restart=True)
    assert (tmp_path / "solution.pvd").read_text() == whole
