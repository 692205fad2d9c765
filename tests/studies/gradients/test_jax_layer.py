"""A map under JAX."""

import numpy as np
import pytest
from helpers import WORLD, box, python

from hdg_burgers import HDG, InputError, Problem, SolutionMap, Table

PUSH = np.array([0.3, -0.2, 0.5])


@pytest.fixture(scope="module")
def f():
    parameters = {"a": 1, "push": Table(PUSH, x=[0, 0.4, 1])}
    problem = Problem(
        box(6, "interval"), 0.1, initial="a*sin(pi*x)", source="push", parameters=parameters
    )
    with SolutionMap(problem, HDG(3), 0.2, 40, "imex3", times=[0.1, 0.2], points=[0.3, 0.6]) as f:
        yield f


@pytest.fixture
def jax():
    import jax

    return jax


def energy_gradient(f, **inputs):
    u, pullback = f.vjp(**inputs)
    return pullback(2 * u)


@pytest.mark.parallel
@pytest.mark.parametrize(("dtype", "rtol"), [(np.float32, 1e-5), (np.float64, 1e-8)])
def test_grad_and_jit_keep_the_type(f, jax, dtype, rtol):
    inputs = {"nu": dtype(0.07), "push": PUSH.astype(dtype)}
    expected = energy_gradient(f, **inputs)
    with jax.enable_x64(dtype is np.float64):
        gradient = jax.grad(lambda inputs: (f.jax(**inputs) ** 2).sum())
        for found in (gradient(inputs), jax.block_until_ready(jax.jit(gradient)(inputs))):
            for name in inputs:
                assert found[name].dtype == dtype
                np.testing.assert_allclose(found[name], expected[name], rtol)


def test_vmap_inside_and_outside_grad_and_over_a_batch(f, jax):
    def energy(a, nu):
        return (f.jax(a=a, nu=nu) ** 2).sum()

    a = np.array([0.5, 1, 1.5], np.float32)
    expected = energy_gradient(f, a=a, nu=0.125)
    np.testing.assert_allclose(
        jax.jit(jax.vmap(jax.grad(energy), (0, None)))(a, 0.125), expected["a"], 1e-5
    )
    shared = jax.grad(lambda nu: jax.vmap(energy, (0, None))(a, nu).sum())(0.125)
    assert shared == pytest.approx(expected["nu"], rel=1e-5)
    assert jax.grad(energy, 1)(a, 0.125) == pytest.approx(expected["nu"], rel=1e-5)
    nested = jax.vmap(lambda nu: f.jax(a=a, nu=nu))(np.array([0.125, 0.25]))
    np.testing.assert_allclose(nested[1], f(a=a, nu=0.25), 1e-5)


def test_a_jacobian_and_a_scan(f, jax):
    by_differences = (f(a=1.001) - f(a=0.999)) / 0.002
    np.testing.assert_allclose(jax.jacrev(lambda a: f.jax(a=a))(1.0), by_differences, 1e-4)

    def twice(a):
        return jax.lax.scan(lambda a, _: (f.jax(a=a)[1, 1], None), a, length=2)[0]

    inner = f(a=1)[1, 1]
    slopes = [f.vjp(a=a)[1]([[0, 0], [0, 1]])["a"] for a in (1, inner)]
    assert jax.grad(twice)(jax.numpy.float32(1)) == pytest.approx(np.prod(slopes), rel=1e-5)


def test_a_wrong_input_is_refused_while_jax_traces(f, jax):
    with pytest.raises(InputError, match="push has the shape"):
        jax.jit(lambda push: f.jax(push=push))(np.ones(2))


def test_neither_is_imported_unasked():
    check = "import sys; from hdg_burgers import *; assert not {'jax', 'torch'} & set(sys.modules)"
    python("-c", check)


def test_double_precision_that_is_set_for_one_thread_reaches_the_callbacks(f, jax):
    def several(weights):
        # Work between the calls makes JAX spread them over its threads.
        extras = [jax.numpy.tanh(n * weights @ weights).sum() for n in (1, 2, 3)]
        return [f.jax(a=1 + n * 1e-9 + 0 * extra) for n, extra in enumerate(extras)]

    with jax.enable_x64(True):
        found = np.array(jax.jit(several)(np.ones((300, 300))))
    np.testing.assert_allclose(found, f(a=1 + 1e-9 * np.arange(3)), rtol=1e-12)


@pytest.mark.parallel
def test_ranks_may_come_to_their_solves_in_any_order(f, jax):
    """JAX orders independent callbacks as it likes. Here each rank is given an order of its own."""
    problem = Problem(box(5, "interval"), 0.1, initial="a*x*(1 - x)", parameters={"a": 1})
    with SolutionMap(problem, HDG(2), 0.1, 10, "imex3", points=[0.3]) as other:
        calls = [(f, 0.5), (f, 1.0), (other, 2.0)]
        expected = [energy_gradient(g, a=a)["a"] for g, a in calls]
        for g, a in calls:
            g.jax(a=a)
        for n in np.roll(range(3), WORLD.rank):
            g, a = calls[n]
            found = jax.grad(lambda a, g=g: (g.jax(a=a) ** 2).sum())(a)
            assert found == pytest.approx(expected[n], rel=1e-5)
