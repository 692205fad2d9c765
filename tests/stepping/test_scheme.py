"""A step is a map from any state, and leaves the states before it alone."""

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, Dirichlet, Problem, Simulation, solve
from hdg_burgers.kernels import lanes
from hdg_burgers.stepping.scheme import Step


@pytest.mark.parallel
@pytest.mark.parametrize("scheme", ["imex3", "esdirk4"])
def test_a_step_maps_any_state_and_keeps_its_stages(scheme):
    def problem(initial):
        boundary = {"xmin": Dirichlet("t")}
        return Problem(box(8, "interval"), 0.1, initial=initial, source="t*x", boundary=boundary)

    dt = 0.01
    with (
        Simulation(problem("sin(pi*x)"), HDG(2), 1, 100, scheme) as ours,
        Simulation(problem("x*(1 - x)"), HDG(2), dt, 1, scheme) as other,
    ):
        ours.step()
        stepping = ours._stepper.scheme
        spaces = ours._run.spaces
        state = other._stepper.state.copy()
        result = stepping.new_state()
        stages = stepping.new_stages()
        stepping.reject()
        stepping.step(Step(1, start=0.0, dt=dt), state, result, stages)
        np.testing.assert_array_equal(state, other._stepper.state)
        other.step()

        def u(state):
            return lanes.to_cells(spaces.u_of(state), spaces.cells)

        np.testing.assert_allclose(u(result), u(other._stepper.state), atol=1e-9)
        np.testing.assert_allclose(u(stages[0].value), u(state), atol=1e-9)
        # To first order, a stage has come as far as its time says.
        share = 0.4359 if scheme == "imex3" else 0.5
        between = u(state) + share * (u(result) - u(state))
        np.testing.assert_allclose(u(stages[1].value), between, atol=2 * dt**1.5)


@pytest.mark.parallel
def test_a_kept_solution_is_not_overwritten():
    problem = Problem(box(8, "interval"), 0.05, initial="sin(2*pi*x)", periodic=["x"])
    kept = list(Simulation(problem, HDG(4), 0.1, 20, "imex3"))
    third = solve(problem, HDG(4), 0.015, 3, "imex3")
    assert kept[2].energy == pytest.approx(third.energy, rel=1e-12)
    np.testing.assert_allclose(kept[2].q.x.array, third.q.x.array, atol=1e-8)
