"""A run starts from any u and time, and replays its steps through the same hooks."""

import numpy as np
import pytest
from helpers import WORLD, box

from hdg_burgers import HDG, Dirichlet, Problem, SolveError, Solver
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.run import Run
from hdg_burgers.sensitivity.time_grid import TimeGrid
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.notices import Notices

pytestmark = pytest.mark.parallel
NOISE = {"gaussian": {"scale": 0.1, "shift": 1, "power": 1, "modes": 2}, "interval": 0.03}
LIMITED = HDG(2, shock_capturing=True)


@pytest.fixture
def started():
    """Makes runs to t = 0.2 with a moving boundary value, and frees them afterwards."""
    runs = []

    def start(method, stepping, viscosity=0.05, initial="sin(pi*x)", **data):
        boundary = {"xmin": Dirichlet("0.3*sin(9*t)")}
        mesh = box(12, "interval")
        problem = Problem(mesh, viscosity, initial=initial, boundary=boundary, **data)
        schedule = Schedule(0.2, **stepping, times=[0.1])
        spaces = spaces_for(problem.mesh, Layout.of(problem, method))
        discrete = DiscreteProblem(problem, method, spaces, schedule)
        runs.append(Run(discrete, schedule, Solver(), Notices(WORLD)))
        runs[-1].start()
        return runs[-1]

    yield start
    for run in runs:
        run.destroy()


def u_of(run):
    return run.spaces.u_of(run.stepper.state).copy()


def recorded_steps(run):
    grid = TimeGrid()
    with run.stepper.recorded_by(grid):
        run.stepper.advance_until(0.2)
    return grid.steps


@pytest.mark.parametrize(
    ("method", "stepping", "data"),
    [
        (LIMITED, {"courant": 0.8}, {"viscosity": 0, "initial": "x < 0.4"}),
        (LIMITED, {"steps": 20}, {"viscosity": 1e-4, "initial": "x < 0.4"}),
        (HDG(2), {"courant": 0.8}, {"noise": NOISE}),
        (HDG(2), {"tolerance": 1e-4}, {"reaction": "-sqrt(abs(u))*u"}),
    ],
    ids=["limiter", "implicit capturing", "noise", "root"],
)
def test_replayed_steps_give_the_same_state(started, method, stepping, data):
    run = started(method, stepping, **data)
    steps = recorded_steps(run)
    stepped = u_of(run)
    run.start()
    assert np.abs(u_of(run) - stepped).max() > 0.01
    run.replay(steps)
    np.testing.assert_allclose(u_of(run), stepped, atol=1e-9)
    assert run.stepper.time == pytest.approx(0.2) and run.stepper.steps == len(steps)


def test_a_replayed_step_that_is_unstable_fails(started):
    run = started(HDG(2), {"courant": 0.8})
    steps = recorded_steps(run)
    run.start(3 * u_of(run))
    with pytest.raises(SolveError, match="not stable"):
        run.replay(steps)


@pytest.mark.parametrize("scheme", ["imex3", "dirk23"])
def test_another_run_goes_on_from_any_u_and_time(started, scheme):
    first = started(HDG(2), {"steps": 20, "scheme": scheme})
    first.stepper.advance_until(0.1)
    second = started(HDG(2), {"steps": 20, "scheme": scheme}, initial=0)
    second.start(u_of(first), 0.1)
    for run in (first, second):
        run.stepper.advance_until(0.2)
    assert second.stepper.steps == 10
    np.testing.assert_allclose(u_of(second), u_of(first), atol=1e-9)
