"""The same answer in any units, from any start, over any span of time."""

from functools import cache

import numpy as np
import pytest
from helpers import box, read_history
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hdg_burgers import HDG, Dirichlet, InputError, Output, Problem, Simulation, Solver, solve

CONSERVATIVE, CAPTURING = HDG(2, convection="conservative"), HDG(2, shock_capturing=True)
WAVE, STEP = "a*(1 + sin(2*pi*x/L))/2", "a*(x < 0.3*L)"
# The method, ν/(a L), the initial data, and the steps.
RUNS = {
    "euler": (HDG(2), 0.05, WAVE, {"steps": 8, "scheme": "euler"}),
    "dirk23": (HDG(2), 0.05, WAVE, {"steps": 8}),
    "petsc": (HDG(2), 0.05, WAVE, {"steps": 4, "solver": Solver(petsc_options={"ksp_atol": 1e-8})}),
    "adaptive": (CONSERVATIVE, 0.05, WAVE, {"tolerance": 1e-4}),
    "adaptive from rest": (CONSERVATIVE, 0.02, 0, {"tolerance": 1e-3}),
    "capturing": (CAPTURING, 1e-4, STEP, {"steps": 16}),
    "inviscid": (CAPTURING, 0, STEP, {"steps": 16}),
    "imex": (CAPTURING, 0.01, STEP, {"courant": 0.8}),
    "explicit from rest": (CAPTURING, 0, 0, {"courant": 0.8, "scheme": "imex2"}),
}


def relative_result(name, a, L, cell_type="interval"):
    method, nu, initial, time = RUNS[name]
    problem = Problem(
        box(16 if cell_type == "interval" else 3, cell_type, ends=(0, L)),
        nu * a * L,
        initial=initial,
        boundary={"xmin": Dirichlet("a")},
        parameters={"a": a, "L": L},
    )
    solution = solve(problem, method, 0.4 * L / a, **time)
    volume = L**problem.mesh.geometry.dim
    return [
        solution.steps,
        solution.mass / a / volume,
        solution.energy / a**2 / volume,
        solution.max / a,
    ]


unscaled = cache(relative_result)


@pytest.mark.parametrize("name", RUNS)
@settings(max_examples=3)
@given(st.floats(-12, 12), st.floats(-12, 12))
@example(-12, 12)
@example(12, -12)
def test_scaling_changes_nothing(name, first, second):
    np.testing.assert_allclose(
        relative_result(name, 10.0**first, 10.0**second), unscaled(name, 1, 1), rtol=1e-7
    )


@pytest.mark.parallel
@pytest.mark.parametrize("name", ["adaptive", "imex"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.filterwarnings("ignore:.*it rings")  # Three cells along a side are too few.
def test_scaling_changes_nothing_in_3d(name, scale):
    expected = unscaled(name, 1, 1, "tetrahedron")
    np.testing.assert_allclose(
        relative_result(name, scale, scale, "tetrahedron"), expected, rtol=1e-7
    )


@pytest.mark.parametrize("time", [{"steps": 800, "scheme": "euler"}, {"tolerance": 1e-4}])
def test_a_solution_may_decay_to_nothing(time):
    solution = solve(Problem(box(4, "interval"), 1, initial="sin(pi*x)"), HDG(2), 800, **time)
    assert max(-solution.min, solution.max) < (1e-200 if "steps" in time else 1e-8)
    assert solution.steps <= 800


@pytest.mark.parametrize("end", [1e3, 1e15])
def test_the_end_may_lie_far_beyond_the_time_scale(end):
    boundary = {"xmin": Dirichlet(np.tanh(5)), "xmax": Dirichlet(-np.tanh(5))}
    problem = Problem(box(32, "interval", ends=(-1, 1)), 0.1, initial="-x", boundary=boundary)
    seen = list(Simulation(problem, HDG(2), end, tolerance=1e-6, times=[1e-3]))
    assert 1e-3 in [solution.time for solution in seen] and len(seen) < 100
    assert seen[-1].energy == pytest.approx(1 - np.tanh(5) / 5, rel=1e-4)


def test_a_source_may_start_late_and_slowly_from_rest():
    problem = Problem(box(4, "interval"), 0.1, exact="1e-9 * max(t - 0.5, 0)^5 * x * (1 - x)")
    solution = solve(problem, HDG(2), 1, tolerance=1e-6)
    assert solution.errors().u < 1e-4 and solution.steps < 100


@pytest.mark.parallel
@pytest.mark.parametrize("start", [-3.0, 1e6])
@pytest.mark.parametrize("time", [{"steps": 10}, {"tolerance": 1e-4}, {"courant": 0.8}])
def test_a_run_may_start_at_any_time(folder, start, time):
    def run(start, output=None):
        problem = Problem(
            box(4, "interval"), 0.5, exact="exp(t0 - t) * sin(2*x + 1)", parameters={"t0": start}
        )
        return solve(
            problem,
            HDG(2),
            start + 0.5,
            **time,
            start_time=start,
            output=output,
            times=[start + 0.25],
        )

    late, usual = run(start, Output(folder, interval=0.25, picture=False)), run(0.0)
    assert late.errors() == pytest.approx(usual.errors(), rel=1e-4) and late.steps == usual.steps
    assert read_history(folder)["time"][[0, -1]].tolist() == [start, start + 0.5]
    assert (folder / "solution.pvd").read_text().count("<DataSet") == 3


def test_steps_that_round_off_would_swallow_are_refused():
    with pytest.raises(InputError, match="lost in round-off"):
        solve(Problem(box(4, "interval"), 1, initial=0), HDG(2), 1e9 + 1, 10**7, start_time=1e9)
