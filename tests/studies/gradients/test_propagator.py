"""Samples that are solved in one call are those of separate calls."""

import numpy as np
import pytest
from helpers import WORLD, slow
from maps import GAUGE, channel, coarse, gradient_of, require_same

from hdg_burgers import (
    HDG,
    SolutionMap,
    SolveError,
)


@coarse
@pytest.mark.parallel
@pytest.mark.parametrize(
    ("viscosity", "method", "stepping"),
    [
        (0.05, HDG(2), {"courant": 0.9}),
        (0.05, HDG(2), {"steps": 6}),
        (0, HDG(2, shock_capturing=True), {"courant": 1}),
        slow("0.01 + 0.02*u^2", HDG(1), {"courant": 0.8, "tolerance": 1e-2}),
    ],
)
def test_a_batch_is_its_samples(viscosity, method, stepping):
    count = 11 if WORLD.size == 1 else 2
    inputs = {
        "a": np.linspace(0.2, 3, count),
        "gauge": np.outer(np.linspace(3, 0.1, count), GAUGE.values),
    }
    problem = channel(viscosity, source=None if method.shock_capturing else "b*sin(x - t)")
    shared = {} if method.shock_capturing else {"b": 0.3}
    with SolutionMap(problem, method, 0.3, times=[0.3, 0, 0.1], **stepping) as f:
        u, pullback = f.vjp(**inputs, **shared)
        together = pullback(u)
        np.testing.assert_array_equal(f(**inputs, **shared), u)
        alone = [
            gradient_of(f, **{k: v[n] for k, v in inputs.items()}, **shared) for n in range(count)
        ]
    expected = {name: np.array([each[name] for each in alone]) for name in alone[0]}
    require_same(together, expected | {name: expected[name].sum() for name in shared}, 1e-6)
    assert u.shape == (count, 3, len(f.coordinates))


@coarse
def test_a_batch_may_mix_viscous_and_inviscid_samples():
    with SolutionMap(channel(), HDG(1), 0.1, courant=0.8) as f:
        nu = [0.1, 0, 0.02, 0]
        np.testing.assert_allclose(f(nu=nu), [f(nu=each) for each in nu], atol=1e-12)


@coarse
def test_a_failed_sample_is_named_and_spoils_no_later_call():
    problem = channel(reaction="b*u^3", source=None)
    with SolutionMap(problem, HDG(2), 0.3, courant=0.8) as f:
        expected = gradient_of(f, b=[0.1, 0.2, 0.3])
        with pytest.raises(SolveError, match="in sample 1, .*blow"):
            f.vjp(b=[0.1, 1e3, 0.3])
        require_same(gradient_of(f, b=[0.1, 0.2, 0.3]), expected)
