"""The data sets in Exponax, with its fourth-order scheme, in single precision."""

import time

import exponax
import jax
import numpy as np


def run(start, nu, end, frames, steps, points):
    """Seconds a sample, without compiling, and the frames on so many points a side.

    `start` has the axes sample, component, x and perhaps y.
    """
    dim, size = start.ndim - 2, start.shape[-1]
    stepper = exponax.stepper.Burgers(
        dim, 1.0, size, end / steps, diffusivity=nu, conservative=dim == 1, order=4
    )
    to_frame = exponax.RepeatedStepper(stepper, steps // (frames - 1))
    kept = (..., *dim * [slice(None, None, size // points)])

    def frame(u, _):
        return (u := to_frame(u)), u[kept]

    def sample(u):
        return jax.numpy.concatenate([u[kept][None], jax.lax.scan(frame, u, length=frames - 1)[1]])

    start = start.astype(np.float32)
    compiled = jax.jit(jax.vmap(sample)).lower(start).compile()
    compiled(start).block_until_ready()
    started = time.perf_counter()
    result = np.asarray(compiled(start))
    return (time.perf_counter() - started) / len(start), result
