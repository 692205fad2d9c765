"""The check of the bounds catches means that comparison forbids, and no others."""

import re

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import box, caught, ring

from hdg_burgers import (
    HDG,
    Dirichlet,
    FailedSampleWarning,
    Flux,
    Problem,
    Robin,
    Solver,
    UnderResolvedWarning,
    dataset,
    solve,
)
from hdg_burgers.kernels import lanes
from hdg_burgers.run import Run
from hdg_burgers.single_run import SingleRun
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.timings import Timings

CLOSED = {"default": Flux(0)}
END = 0.5


def verdict(problem, value, **time):
    """The bound that is named if, at the end, u is set to a value in the cell at x = 0.55."""
    schedule = Schedule(END, **(time or {"courant": 0.5}))
    run = SingleRun(problem, HDG(2, convection="conservative"), schedule, Solver(), Timings())
    run.stepper.advance_until(END)
    centres = lanes.from_cells(run.spaces.geometry.vertices.mean(1))
    np.copyto(run.u, value, where=np.isclose(centres, 0.55))
    _, messages = caught(UnderResolvedWarning, run.verify)
    run.destroy()
    if not messages:
        return None
    [message] = messages
    assert f"at t = {END}" in message and f"cell at (0.55) is {value:.4g}," in message
    return float(re.search(r"than (\S+)\. ", message)[1])


def on_line(viscosity=0.2, **data):
    return Problem(box(10, "interval"), viscosity, **data)


@pytest.mark.filterwarnings("ignore::hdg_burgers.ConservationWarning")
class TestAMeanThatIsPlanted:
    @pytest.mark.parallel
    @pytest.mark.parametrize("time", [{}, {"steps": 10, "scheme": "esdirk4"}], ids=["imex", "dirk"])
    def test_the_boundary_values_of_the_past_count(self, time):
        problem = on_line(initial=0, boundary={"xmin": Dirichlet("2*sin(2*pi*t)")})
        assert verdict(problem, 1.9, **time) is None
        assert verdict(problem, 2.3, **time) == pytest.approx(2, abs=0.01)
        assert verdict(problem, -0.3, **time) == pytest.approx(0, abs=1e-9)

    @pytest.mark.parallel
    def test_a_source_moves_one_bound(self):
        problem = on_line(initial=0, source=1)
        assert verdict(problem, END) is None
        assert END <= verdict(problem, 10) <= 5 * END
        assert verdict(problem, -0.1) == 0

    @pytest.mark.parallel
    def test_a_reaction_moves_a_bound_at_its_own_rate(self):
        problem = ring(10, 0.2, initial=1, reaction="u")
        assert verdict(problem, 1.64) is None
        assert verdict(problem, 2) == pytest.approx(np.exp(END), rel=0.01)
        assert verdict(problem, 0.8) == 1

    def test_no_bound_crosses_a_zero_of_the_reaction(self):
        problem = ring(10, 0.2, initial=0.5, reaction="20*u*(1 - u)")
        assert verdict(problem, 1.2) == pytest.approx(1, abs=0.02)

    @pytest.mark.parallel
    @pytest.mark.parametrize(
        "data",
        [
            {"flux": ["u*(1 - u)^2"], "boundary": CLOSED},
            {"flux": ["u*(2 + cos(2*pi*x))"], "periodic": ["x"]},
            {"reaction": "-u*sin(9*t)", "periodic": ["x"]},
        ],
        ids=["walls", "divergence", "varying"],
    )
    def test_u_stays_above_zero_if_zero_is_a_solution(self, data):
        problem = on_line(initial=0.12, **data)
        assert verdict(problem, 0.01) is None
        assert verdict(problem, -0.1) == 0

    def test_a_robin_condition_draws_u_to_its_own_value(self):
        problem = on_line(initial=0, boundary={"default": Robin(2, 6)})
        assert verdict(problem, 2.9) is None
        assert verdict(problem, 4) == pytest.approx(3, abs=0.1)

    def test_rest_allows_nothing_else(self):
        assert verdict(on_line(initial=0), 0) is None
        assert verdict(on_line(initial=0), 1e-20) == 0


@pytest.mark.parametrize(
    "data",
    [
        {"source": "exp(-((t - 0.13)/1e-3)^2)*sin(pi*x)", "initial": 0},
        {"source": "exp(-((t - 0.4)/0.02)^2)*sin(pi*x)", "initial": 0},
        {"boundary": {"xmin": Flux("-exp(-((t - 0.13)/0.02)^2)")}, "initial": 0},
        {"flux": ["u*x*(1 - x)*4"], "boundary": CLOSED, "initial": 1},
    ],
    ids=["short pulse", "late pulse", "inflow", "compression"],
)
def test_a_right_answer_beyond_its_initial_range_is_left_alone(data):
    problem = on_line(**data)
    assert solve(problem, HDG(3), END, courant=0.5).mass > 0


def test_a_sample_outside_its_bounds_is_not_marked_as_sound(tmp_path, monkeypatch):
    add_hooks = Run._add_hooks

    def steepen(run, state):
        u = run.spaces.u_of(state)
        u += 0.2 * (u - 1)

    def add_steepening(run):
        add_hooks(run)
        run.stepper.after.append(lambda state: steepen(run, state))

    monkeypatch.setattr(Run, "_add_hooks", add_steepening)
    problem = ring(8, 0.1, MPI.COMM_SELF, initial="1 + a/99*sin(2*pi*x)", parameters={"a": 1})
    settings = {"samples": 6, "vary": {"a": {"integers": [0, 1]}}, "frames": 3, "check": 0}
    with pytest.warns(FailedSampleWarning, match="has left its bounds"):
        dataset(problem, HDG(2), 0.1, 10, "imex3", file=tmp_path / "a.h5", **settings)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["status"][:].tolist() == (1 + file["parameters/a"][:]).tolist()


def test_a_long_step_that_rings_is_reported():
    problem = on_line(1, initial=0, boundary={"default": Dirichlet(1)})
    with pytest.warns(UnderResolvedWarning, match="data allow no more than 1. Take shorter steps"):
        solve(problem, HDG(2), 1, steps=1)
