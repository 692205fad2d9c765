"""Fixed steps that could step over a pulse are warned of, and others are not."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import caught, made, ring

from hdg_burgers import HDG, LongStepWarning, SolutionMap, solve

BELL = "exp(-((t - origin - 0.33)/width)^2)"


def warnings_of(steps, origin=0, width=0.005, **data):
    problem = ring(4, 0.01, parameters={"origin": origin, "width": width}, direction=[0], **data)
    settings = {"steps": steps, "scheme": "imex3", "start_time": origin}
    return caught(LongStepWarning, lambda: solve(problem, HDG(1), origin + 1, **settings))[1]


@pytest.mark.parallel
@pytest.mark.parametrize(
    "data",
    [
        {"source": BELL},
        {"source": BELL, "origin": 1e9},
        {"source": f"max({BELL}, 1e3*exp(-((t - 0.9)/0.2)^8))"},
        {"source": lambda x, t: np.where(abs(t - 0.33 - x[0] / 1e3) < 0.005, 1.0, 0.0)},
        {"source": "t < 0.01"},
        {"source": "sin(100*t)"},
        {"reaction": f"-u*{BELL}"},
    ],
    ids=["bell", "late", "before a flood", "numpy", "at the start", "sine", "reaction"],
)
def test_a_pulse_within_two_steps_is_warned_of(data):
    (message,) = warnings_of(10, **data)
    assert "steps of 0.1 can step over the data" in message
    assert not warnings_of(400, **data)


def test_the_warning_gives_the_time():
    (message,) = warnings_of(10, source=BELL)
    assert float(message.split("t = ")[1].split(". ")[0]) == pytest.approx(0.33, abs=0.005)


@pytest.mark.parametrize("source", [BELL, "t > 0.33", "sin(9*t)", "abs(x - 0.2 - t/2) < 0.1"])
def test_data_that_the_steps_see_is_not_warned_of(source):
    assert not warnings_of(20, width=0.1, source=source)


def test_a_data_set_and_a_map_warn_for_the_samples_that_are_concerned(tmp_path):
    problem = ring(4, 0.01, MPI.COMM_SELF, source=BELL, parameters={"origin": 0, "width": 0.2})
    time = {"steps": 20, "scheme": "imex3"}
    settings = {"samples": 6, "frames": 2, "vary": {"width": {"loguniform": [0.005, 0.3]}}}
    (_, drawn), (message,) = caught(
        LongStepWarning, lambda: made(tmp_path / "u.h5", problem, HDG(1), 1, **settings, **time)
    )
    is_narrow = np.exp(-((0.05 / drawn["width"]) ** 2)) < 0.5
    assert 1 < is_narrow.sum() < 6 and ", ".join(map(str, np.flatnonzero(is_narrow))) in message
    with SolutionMap(problem, HDG(1), 1, **time) as f:
        assert not caught(LongStepWarning, lambda: f(width=0.2))[1]
        assert caught(LongStepWarning, lambda: f(width=0.01))[1]
