"""Random problems are never silently wrong, and the judge that says so can tell right from wrong.

tests/judge/verdicts.py defines the verdicts, and tests/judge/campaign.py judges more seeds.
"""

import json
from collections import Counter
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from helpers import ROOT, WORLD, cole_hopf, python, slow
from judge.draws import ENTRY_POINTS, FRAMES, Draw, draw_from
from judge.entry_points import Answer
from judge.formulas import Tabulated
from judge.laws import LAWS, Law
from judge.reference import midpoints, reference_of
from judge.scripts import axes_of
from judge.verdicts import Verdict, verdict_on, verdict_on_answer

SEEDS = range(20)
MORE_SEEDS = range(20, 60)


def first_seed_of(entry_point):
    return next(seed for seed in range(1000) if draw_from(seed).entry_point == entry_point)


def require_not_silently_wrong(seed, comm, folder):
    draw = draw_from(seed)
    verdict, evidence = verdict_on(draw, comm, folder)
    assert verdict != Verdict.SILENTLY_WRONG, f"{draw}\n{evidence}"
    if verdict == Verdict.UNDECIDED:
        pytest.skip(f"{verdict}: {evidence}")


@pytest.mark.parametrize("seed", [*SEEDS, *map(slow, MORE_SEEDS)])
def test_a_draw_is_never_silently_wrong(seed, tmp_path):
    require_not_silently_wrong(seed, MPI.COMM_SELF, tmp_path)


@pytest.mark.parallel
@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_a_draw_on_all_ranks_is_never_silently_wrong(entry_point, folder):
    require_not_silently_wrong(first_seed_of(entry_point), WORLD, folder)


def test_the_draws_cover_every_law_entry_point_and_awkward_input():
    draws = [draw_from(seed) for seed in range(500)]
    assert {draw.law for draw in draws} == set(LAWS)
    assert {draw.entry_point for draw in draws} == set(ENTRY_POINTS)
    assert len({draw.cell for draw in draws}) == 5
    words = Counter(word for draw in draws for word in str(draw).split(", "))
    assert all(words[word] > 5 for word in ("from rest", "far origin", "late start", "noise"))


def known(law, initial, duration=0.3, cell="interval", **data):
    """A draw whose solution is known. A law is given by the keywords of `Law`."""
    law = Law("known", 1, "triangle", **{"viscosity": "0"} | law)
    parameters = {"amplitude": 1.0} | data.pop("parameters", {})
    return Draw(0, law, "solve", cell, 20, duration, initial=initial, parameters=parameters, **data)


def ends(left, right):
    return {"xmin": left, "xmax": right}


OPEN = ("Neumann", "0")
WALL = ("Flux", "0")
EXACT_SOLUTIONS = {
    "shock": (
        known({}, "1.0*(x < 0.2)", 1, sides=ends(("Dirichlet", "1"), OPEN)),
        lambda x: x < 0.7,
    ),
    "Cole and Hopf": (
        known({"viscosity": "0.05/pi"}, "sin(2*pi*x)"),
        lambda x: cole_hopf(x, 0.3, 1, 1, 0, 0.05),
    ),
    "kinked flux": (
        known({"flux": "min(u, (1 - u)/4)"}, "1.0*(x < 0.5)", 0.4, sides=ends(OPEN, OPEN)),
        lambda x: np.select([x < 0.4, x < 0.9], [1, 0.2]),
    ),
    "jumping velocity": (
        known(
            {"flux": "u", "velocity": "speeds"},
            "1 + 0*x",
            0.4,
            sides=ends(("Flux", "-1"), OPEN),
            parameters={"speeds": Tabulated("x", (1, 0.5), "constant")},
        ),
        lambda x: 1 + (abs(x - 0.6) < 0.1),
    ),
    "Barenblatt": (
        known(
            {"flux": "0", "viscosity": "0.01", "viscosity_in_u": "u"},
            "max(0, 1 - (x - 0.5)^2/0.06)",
            1,
            sides=ends(WALL, WALL),
        ),
        lambda x: 2 ** (-1 / 3) * np.maximum(0, 1 - (x - 0.5) ** 2 / (0.06 * 2 ** (2 / 3))),
    ),
    "steady Robin": (
        known(
            {"flux": "0", "viscosity": "0.02"},
            "x",
            sides=ends(("Robin", "0.5", "-0.02"), ("Neumann", "0.02")),
        ),
        lambda x: x,
    ),
    "sink and ramp": (
        known({"reaction": "-u"}, "0", 1, source=("1", "max(0, t - 0.5)")),
        lambda x: np.exp(-0.5) - 0.5,
    ),
}


@pytest.mark.parametrize("name", EXACT_SOLUTIONS)
def test_the_reference_agrees_with_exact_solutions(name):
    draw, exact = EXACT_SOLUTIONS[name]
    u = reference_of(draw, 600).means[-1]
    has_jump = name in ("shock", "kinked flux", "jumping velocity")
    assert np.abs(u - exact(midpoints(600))).mean() < (6e-3 if has_jump else 1e-4)


def test_the_reference_is_of_second_order_in_the_plane():
    law = {"flux": "u", "viscosity": "0.01"}
    draw = known(law, "sin(2*pi*x)*cos(2*pi*y)", cell="quadrilateral")
    errors = []
    for cells in (32, 64):
        x = midpoints(cells)
        exact = np.outer(np.sin(2 * np.pi * (x - 0.3)), np.cos(2 * np.pi * (x - 0.15)))
        exact *= np.exp(-8 * np.pi**2 * 0.01 * 0.3)
        errors.append(np.abs(reference_of(draw, cells).means[-1] - exact).mean())
    assert errors[1] < errors[0] / 3


@pytest.mark.parametrize(
    ("errors", "warnings", "expected"),
    [
        ((0, 0, 0), [], Verdict.RIGHT),
        ((0, 0, 0), ["doubt"], Verdict.NEEDLESS_WARNING),
        ((0.12, 0.06, 0.03), [], Verdict.RIGHT),
        ((0.12, 0.06, 0.03), ["doubt"], Verdict.WARNED),
        ((0.12, 0.11, 0.1), [], Verdict.SILENTLY_WRONG),
        ((0.6, 0, 0), [], Verdict.SILENTLY_WRONG),
        ((np.nan, 0, 0), [], Verdict.SILENTLY_WRONG),
    ],
)
def test_the_verdict_on_a_damped_answer(errors, warnings, expected):
    """The errors are the shares by which the answer is too small, after 0, 1 and 2 halvings."""
    draw = known({"viscosity": "0.1/pi"}, "sin(2*pi*x)/2")

    def answer_after(halvings):
        (x,) = axes_of(replace(draw, cells=draw.cells * 2**halvings))
        times = draw.duration * np.arange(1, FRAMES + 1) / FRAMES
        exact = np.array([[cole_hopf(x, time, 0.5, 1, 0, 0.1) for time in times]])
        return Answer((1 - errors[halvings]) * exact, None, warnings)

    assert verdict_on_answer(draw, answer_after(0), answer_after)[0] == expected


def test_a_reference_that_stands_still_for_one_halving_does_not_condemn(tmp_path):
    """On 80, 160, 320 and 1280 cells, its gradient is -0.014, -0.012, 0.024 and 0.051."""
    draw = draw_from(106)
    assert (draw.law.name, draw.varied) == ("jumping capacity", "speed")
    assert verdict_on(draw, MPI.COMM_SELF, tmp_path)[0] != Verdict.SILENTLY_WRONG


def test_without_a_reference_there_is_no_pass():
    draw = known({"reaction": "u^2"}, "1", 2)
    answer = Answer(np.ones((1, FRAMES, len(*axes_of(draw)))), None, [])
    assert verdict_on_answer(draw, answer, None)[0] == Verdict.UNDECIDED


def test_a_campaign_resumes_and_stops_a_draw_that_is_out_of_time(tmp_path):
    log = tmp_path / "log.jsonl"
    done = {"seed": 0, "verdict": "right", "seconds": 1}
    log.write_text(json.dumps(done) + "\n")
    arguments = "-m", "judge.campaign", 0, 2, "--log", log, "--limit", 1e-3
    out, _ = python(*arguments, cwd=ROOT / "tests", status=1)
    assert "1 right\n" in out and "1 out of time\n" in out
    assert len(log.read_text().splitlines()) == 2


def test_a_printed_draw_runs_by_itself(tmp_path):
    seed = first_seed_of("gradient")
    script, _ = python("-m", "judge.campaign", "--script", seed, cwd=ROOT / "tests")
    assert "gradient:" in python("-c", script, cwd=tmp_path)[0]
