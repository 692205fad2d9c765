"""Long steps reach a steady state, or say that they have not."""

import pytest
from helpers import box, caught

from hdg_burgers import HDG, Dirichlet, LongStepWarning, Problem, solve

pytestmark = pytest.mark.parallel


def layer(delta):
    boundary = {"xmin": Dirichlet(1 + delta), "xmax": Dirichlet(-1)}
    initial = {"initial": "-x + d*(1 - x)/2", "parameters": {"d": delta}}
    return Problem(box(64, "interval", ends=(-1, 1)), 0.05, boundary=boundary, **initial)


def test_long_steps_reach_a_steady_state_that_round_off_can_move():
    """The layer lies at x = 0.389702, and a change of 1e-10 in the data would move it visibly."""
    assert abs(solve(layer(1e-5), HDG(4), 1e7, 100).at([0.389702])) < 1e-3


def test_long_steps_say_when_they_have_not_settled():
    _, messages = caught(LongStepWarning, lambda: solve(layer(0.01), HDG(4), 1e7, 20, "euler"))
    assert len(messages) == 1 and "steady state" in messages[0]
    solution, messages = caught(
        LongStepWarning, lambda: solve(layer(0.01), HDG(4), 1e7, 20, "esdirk4")
    )
    assert not messages and abs(solution.at([0.737460])) < 1e-3


def test_long_steps_may_follow_slow_data():
    problem = Problem(box(4, "interval"), 1, exact="(1 + t/1e4) * x")
    solution, messages = caught(LongStepWarning, lambda: solve(problem, HDG(2), 1e4, 4))
    assert not messages and solution.errors().u < 1e-8
