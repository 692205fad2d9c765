"""A closure that is trained through the solver, in JAX.

A small network corrects a coarse solution after each tenth of a unit of time. It learns from 64
resolved samples, and is judged on 32 others. Give the number of training steps, or take 400.
"""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import jax
import jax.numpy as jnp
import numpy as np
from dolfinx.mesh import create_unit_interval
from matplotlib.figure import Figure

from hdg_burgers import HDG, Problem, SolutionMap, UnderResolvedWarning

NU = 0.005
CELLS = 12
INTERVALS = 5
INTERVAL = 0.1
random = np.random.default_rng(0)


def periodic(cells, **data):
    return Problem(create_unit_interval(MPI.COMM_SELF, cells), NU, periodic=["x"], **data)


# The truth: resolved solutions, reduced to the best straight line in each coarse cell.
within = (np.arange(16) + 0.5) / 16
x = (np.arange(CELLS)[:, None] + within).ravel() / CELLS
drawn = {name: random.uniform(-0.6, 0.6, 96) for name in "abcd"}
waves = "a*sin(2*pi*x) + b*cos(2*pi*x) + c*sin(4*pi*x) + d*cos(4*pi*x)"
resolved = periodic(96, initial=waves, parameters=dict.fromkeys(drawn, 0))
times = INTERVAL * np.arange(INTERVALS + 1)
fine = SolutionMap(resolved, HDG(4), times[-1], courant=0.8, times=times, points=x)(**drawn)
truth = fine.reshape(96, INTERVALS + 1, CELLS, 16) @ np.linalg.pinv(np.stack([1 - within, within]))

coarse = SolutionMap(periodic(CELLS, initial=0), HDG(1), INTERVAL, courant=0.8)
warnings.simplefilter("ignore", UnderResolvedWarning)  # It is coarse on purpose.
# The network sees the coefficients cell by cell, from left to right.
ends = coarse.coordinates.reshape(CELLS, 2)
order = np.lexsort((ends.ravel(), ends.mean(1).repeat(2)))


def correction(weights, before, after):
    """For each cell, from its own and its two neighbours' values at both ends of an interval."""
    values = jnp.concatenate([before, after], axis=-1)
    seen = jnp.concatenate([jnp.roll(values, shift, axis=1) for shift in (-1, 0, 1)], axis=-1)
    return jnp.tanh(seen @ weights["in"] + weights["bias"]) @ weights["out"]


def rollout(weights, u):
    states = []
    for _ in range(INTERVALS):
        start = u.reshape(len(u), -1)[:, np.argsort(order)]
        after = coarse.jax(initial=start)[:, -1, order].reshape(u.shape)
        u = after + correction(weights, u, after)
        states.append(u)
    return jnp.stack(states, axis=1)


def loss(weights, samples):
    return jnp.mean((rollout(weights, samples[:, 0]) - samples[:, 1:]) ** 2)


@jax.jit
def train(weights, moments, number):
    """One step of Adam."""
    gradient = jax.grad(loss)(weights, truth[:64])
    first = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, moments[0], gradient)
    second = jax.tree.map(lambda m, g: 0.99 * m + 0.01 * g**2, moments[1], gradient)
    rate = 0.01 * jnp.sqrt(1 - 0.99**number) / (1 - 0.9**number)
    weights = jax.tree.map(
        lambda w, m, v: w - rate * m / jnp.sqrt(v + 1e-20), weights, first, second
    )
    return weights, (first, second)


# With its last layer at zero, the network changes nothing.
plain = {"in": random.normal(0, 0.5, (12, 32)), "bias": np.zeros(32), "out": np.zeros((32, 2))}
trained = plain
moments = 2 * (jax.tree.map(np.zeros_like, plain),)
for number in range(1, 1 + int(sys.argv[1] if sys.argv[1:] else 400)):
    trained, moments = train(trained, moments, number)

figure = Figure((8, 3.2), dpi=110, layout="constrained")
shape, history = figure.subplots(1, 2)
unseen = truth[64:]
shape.plot(x, fine[64, -1], "k", linewidth=1, label="resolved")
for colour, (name, weights) in enumerate({"plain": plain, "trained": trained}.items()):
    states = np.array(rollout(weights, unseen[:, 0]))
    errors = np.sqrt(np.mean((states - unseen[:, 1:]) ** 2, (0, 2, 3)) / np.mean(unseen**2))
    print(f"{name}: error {np.sqrt(np.mean(errors**2)):.4f} on unseen samples")
    shape.plot(ends.ravel()[order], states[0, -1].ravel(), f"C{colour}", label=name)
    history.plot(times[1:], errors, f"C{colour}o-")
shape.set(xlabel="x", title=f"an unseen sample at t = {times[-1]:g}")
shape.legend()
history.set(xlabel="t", ylim=(0, None), title="relative error of 32 unseen samples")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/closure.png")
