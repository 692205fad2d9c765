"""Taylor's test of a gradient."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from hdg_burgers.studies.gradients.inputs import real_array
from hdg_burgers.studies.gradients.propagator import Propagator
from hdg_burgers.support.errors import InputError, SolveError

# The inputs are moved by these fractions of their sizes.
_FRACTIONS = 1e-2 * 0.25 ** np.arange(10)
# A remainder counts if it exceeds the noise by this factor.
_CLEAR = 30
_ORDERS = 3


def order_of_remainder(propagator: Propagator, inputs: Mapping[str, object]) -> float:
    """The power of ε with which J(p + εd) - J(p) - ε ∇J·d falls, for a random J and a random d.

    It is taken at the smallest ε that stand clear of the noise, since a small mistake in a gradient
    shows only there, and the kinks of a limiter only at larger ones.
    """
    if not inputs:
        raise InputError("check needs at least one input")
    random = np.random.default_rng(0)
    point = {name: real_array(name, inputs[name]) for name in sorted(inputs)}
    direction = {name: _direction(random, values) for name, values in point.items()}
    outcome = propagator.solve(point, for_gradient=True)
    weights = 1 + random.standard_normal(outcome.values.shape)
    gradient = propagator.gradient(outcome, weights)
    slope = sum(float(np.vdot(gradient[name], direction[name])) for name in point)

    def remainder(fraction: float) -> float:
        moved = {name: values + fraction * direction[name] for name, values in point.items()}
        try:
            values = propagator.solve(moved, like=outcome).values
        except SolveError:
            return np.nan
        return abs(float(np.vdot(weights, values - outcome.values)) - fraction * slope)

    size = np.linalg.norm(weights * outcome.values)
    noise = max(1e-15 * size, *(remainder(fraction) for fraction in (3e-10, 1e-10, 3e-11)))
    remainders = []
    for fraction in _FRACTIONS:
        remainders.append(remainder(fraction))
        if remainders[-1] <= _CLEAR * noise:
            break
    # J jumps, within the solver's tolerance, where a move changes the number of iterations. The
    # tiny moves above do not see that. It shows as a remainder that no longer falls.
    for coarse, fine in pairwise(remainders):
        if coarse / 2 < fine < propagator.tolerance * size:
            noise = max(noise, fine)
    clear = [each for each in remainders if each > _CLEAR * noise]
    orders = [np.log(coarse / fine) / np.log(4) for coarse, fine in pairwise(clear)]
    # With no remainder to speak of, J is linear in these inputs, and the gradient is exact.
    return float(np.median(orders[-_ORDERS:])) if orders else 2.0


def _direction(random: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """An input that is all zeros has no size of its own, and is taken to be about one."""
    size = np.abs(values).max() or 1.0
    return (
        size
        * random.uniform(0.5, 1, values.shape)
        * (random.choice([-1, 1], values.shape) if values.ndim else 1)
    )
