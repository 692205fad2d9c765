"""With a tolerance, the steps are short enough for the gradient, even where u does not move."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import WORLD, box

from hdg_burgers import HDG, LongStepWarning, Neumann, Problem, SolutionMap

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("a", [0.0, 1e-7])
def test_the_gradient_at_a_uniform_flow_is_the_linearised_equations(a):
    data = {"initial": "1 + a*sin(4*pi*x)", "periodic": ["x"], "parameters": {"a": 0}}
    problem = Problem(box(16, "interval"), 0.002, **data)
    with SolutionMap(problem, HDG(4), 1, tolerance=1e-8, points=[0.125]) as f:
        found = f.vjp(a=a, nu=0.002)[1](1)
    assert found["a"] == pytest.approx(np.exp(-0.002 * 16 * np.pi**2), rel=3e-4)
    assert abs(found["nu"]) < 1e-4


@pytest.mark.parametrize("scheme", ["esdirk4", "imex3"])
def test_the_gradient_at_rest_does_not_depend_on_the_other_samples(scheme):
    problem = Problem(box(16, "interval"), 0.1, initial="a*sin(3*pi*x)", parameters={"a": 0})
    with SolutionMap(problem, HDG(4), 1, scheme=scheme, tolerance=1e-7, points=[0.5]) as f:
        alone = f.vjp(a=0.0)[1](1)["a"]
        together = f.vjp(a=[0.01, 0.0])[1](1)["a"]
        assert f.check(a=0.0) > 1.85
    assert alone == pytest.approx(-np.exp(-0.9 * np.pi**2), rel=1e-3)
    assert together[1] == pytest.approx(alone, rel=1e-9)


def test_a_gradient_whose_terms_cancel_needs_no_shorter_steps():
    problem = Problem(box(8, "interval"), 0.1, initial="a*sin(pi*x)", parameters={"a": 1})
    with SolutionMap(problem, HDG(3), 0.2, tolerance=1e-6, points=[0.3, 0.6]) as f:
        _, pullback = f.vjp(a=1.0)
        first, second = (pullback(weights)["a"] for weights in np.eye(2))
        assert abs(pullback([second, -first])["a"]) < 1e-8  # The tolerance of the adjoint


def test_fixed_steps_that_ring_where_a_sink_has_used_u_up_give_a_warning():
    """u' = -u/(u + K) has du/da = (1 + K/a) u/(u + K), and u is 0.4 at t = 0.609 and 0 at t = 2."""
    data = {"initial": "a", "reaction": "-u/(u + 0.01)", "parameters": {"a": 1}}
    problem = Problem(box(4, "interval"), 0.1, boundary={"default": Neumann(0)}, **data)
    with SolutionMap(problem, HDG(1), 0.609, 20, points=[0.4]) as f:
        assert f.vjp(a=1.0)[1](1)["a"] == pytest.approx(1.01 * 0.4 / 0.41, rel=1e-3)
    with SolutionMap(problem, HDG(1), 2, 20, points=[0.4]) as f:
        _, pullback = f.vjp(a=1.0)
        warning = pytest.warns(LongStepWarning, match="too long for this sink")
        with warning if WORLD.rank == 0 else nullcontext():
            assert abs(pullback(1)["a"]) > 1e-4
