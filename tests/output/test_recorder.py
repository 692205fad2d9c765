"""The directory of a run's results: what it holds, and who may write to it."""

import json

import pytest
from helpers import SMOOTH, WORLD, box, frames, read_history, write

from hdg_burgers import HDG, InputError, Output, Problem, Simulation, solve
from hdg_burgers.support.parallel import on_root

pytestmark = pytest.mark.parallel


def test_history_frames_and_record(folder):
    seen, probes = [], [[0.5, 0.5], [0.1, 0.7]]
    output = Output(folder, every=2, times=[0.25], probes=probes)
    solve(
        Problem(box(4), 0.5, exact=SMOOTH[2]),
        HDG(2),
        0.5,
        5,
        output=output,
        callbacks=[seen.append],
    )
    history = read_history(folder)
    assert history["step"].tolist() == list(range(7))
    for row, solution in zip(history[1:], seen, strict=True):
        measures = [getattr(solution, name) for name in ("time", "mass", "energy", "min", "max")]
        assert row.tolist()[1:6] == tuple(measures)
        assert row.tolist()[8:] == pytest.approx(solution.at(probes))
        assert 0 < row["iterations"] < 30
    assert [time for time, _ in frames(folder)] == pytest.approx([0, 0.2, 0.25, 0.3, 0.5])
    record = json.loads((folder / "run.json").read_text())
    assert record["method"]["trace_degree"] == 2 and record["time"]["scheme"] == "dirk23"
    assert record["problem"]["exact"] == SMOOTH[2] and record["versions"]["dolfinx"].startswith(
        "0.11"
    )


def test_results_are_replaced_only_on_request(folder):
    def run(steps, **settings):
        output = Output(folder, every=1, picture=False, **settings)
        solve(Problem(box(2), 0.5, exact=SMOOTH[2]), HDG(2), 0.1, steps, output=output)

    run(3)
    with pytest.raises(InputError, match="holds results already"):
        run(2)
    with pytest.raises(InputError, match=r"probe \[2.0, 0.0\] is outside"):
        run(2, overwrite=True, probes=[[2, 0]])
    assert len(read_history(folder)) == 4
    run(2, overwrite=True)
    assert (
        len(read_history(folder)) == len(frames(folder)) == len(list(folder.glob("*/*.pvtu"))) == 3
    )


def test_an_earlier_runs_movie_and_spectrum_go_with_it(folder):
    def run(**settings):
        problem = Problem(box(4, "interval"), 0, initial=1, periodic=["x"])
        output = Output(folder, picture=False, overwrite=True, **settings)
        solve(problem, HDG(1), 0.01, courant=0.8, output=output)
        return on_root(WORLD, lambda: {path.name for path in folder.rglob("*")})

    plain = run()
    assert {"movie.gif", "spectrum.csv"} <= run(movie=True, spectrum=True)
    assert run() == plain
    write(folder / "spectrum.csv", "the user's own")
    assert run() == plain | {"spectrum.csv"}


def test_two_runs_cannot_share_a_directory(folder):
    arguments = Problem(box(2), 1, initial=0), HDG(2), 1, 1
    with (
        Simulation(*arguments, output=Output(folder)),
        pytest.raises(InputError, match="another run"),
    ):
        Simulation(*arguments, output=Output(folder), restart=True)
