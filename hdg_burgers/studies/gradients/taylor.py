"""Taylor's test of a gradient."""

from collections.abc import Mapping
from functools import cache
from itertools import pairwise

from mpi4py import MPI

import numpy as np

from hdg_burgers.studies.gradients.inputs import real_array
from hdg_burgers.studies.gradients.propagator import Propagator
from hdg_burgers.support.errors import BadValue, InputError, SolveError
from hdg_burgers.support.parallel import warn

# The inputs are moved by these fractions of their sizes.
_FRACTIONS = 1e-2 * 0.25 ** np.arange(10)
# A remainder counts if it exceeds the noise by this factor.
_CLEAR = 30
# At u = 0 there is no noise, but a gradient is still inexact by this many solver's tolerances.
# The adjoint is solved to 100 of them, in each of some 100 stages.
_SOLVED = 10_000
_ORDERS = 3
# A difference that is this close to the gradient's prediction agrees with it.
_AGREEMENT = 1e-4
_CANNOT_TELL = (
    "check cannot tell whether the gradient is right: a small change of these inputs either fails, "
    "or changes u by no more than round-off."
)


def order_of_remainder(
    propagator: Propagator, inputs: Mapping[str, object], comm: MPI.Comm
) -> float:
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
    outcome, gradient = propagator.settled(outcome, weights)
    start = propagator.solve(point, like=outcome).values
    slope = sum(float(np.vdot(gradient[name], direction[name])) for name in point)

    @cache
    def change(fraction: float) -> float:
        moved = {name: values + fraction * direction[name] for name, values in point.items()}
        try:
            return float(np.vdot(weights, propagator.solve(moved, like=outcome).values - start))
        except (BadValue, SolveError):
            return np.nan

    def remainder(fraction: float) -> float:
        return abs(change(fraction) - fraction * slope)

    size = np.linalg.norm(weights * start)
    noise = max(1e-15 * size, *(remainder(fraction) for fraction in (3e-10, 1e-10, 3e-11)))
    remainders: list[float] = []
    for fraction in _FRACTIONS:
        found = remainder(fraction)
        is_quadratic = bool(remainders) and found < remainders[-1] / 8
        if found < _SOLVED * propagator.tolerance * abs(fraction * slope) and not is_quadratic:
            break  # The solver's tolerance explains it.
        remainders.append(found)
        if found <= _CLEAR * noise:
            break
    # J jumps, within the solver's tolerance, where a move changes the number of iterations. The
    # tiny moves above do not see that. It shows as a remainder that no longer falls.
    for coarse, fine in pairwise(remainders):
        if coarse / 2 < fine < propagator.tolerance * size:
            noise = max(noise, fine)
    clear = [each for each in remainders if each > _CLEAR * noise]
    if orders := [np.log(coarse / fine) / np.log(4) for coarse, fine in pairwise(clear)]:
        return float(np.median(orders[-_ORDERS:]))

    # With no remainder to speak of, J is linear, and a central difference is its exact slope.
    longest = _FRACTIONS[0]
    difference = (change(longest) - change(-longest)) / 2
    if np.isnan(difference):
        difference = change(longest)
    if abs(difference - longest * slope) > _CLEAR * noise + _AGREEMENT * abs(difference):
        return 1.0
    if abs(difference) > _CLEAR * noise:
        return 2.0
    warn(comm, _CANNOT_TELL, RuntimeWarning)
    return np.nan


def _direction(random: np.random.Generator, values: np.ndarray) -> np.ndarray:
    """An input that is all zeros has no size of its own, and is taken to be about one."""
    size = np.abs(values).max() or 1.0
    return (
        size
        * random.uniform(0.5, 1, values.shape)
        * (random.choice([-1, 1], values.shape) if values.ndim else 1)
    )
