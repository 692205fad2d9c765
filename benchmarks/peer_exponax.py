"""The data sets in Exponax, with its fourth-order scheme, in single precision."""

import time

import exponax
import jax
import numpy as np


def run(start, nu, end, frames, steps, points):
    """Seconds a sample, at best and without compiling, and the frames on so many points a side.

    `start` has the axes sample, component, x and perhaps y, and at most 64 samples.
    """
    dim, size = start.ndim - 2, start.shape[-1]
    stepper = exponax.stepper.Burgers(
        dim, 1.0, size, end / steps, diffusivity=nu, conservative=dim == 1, order=4
    )
    to_frame = exponax.RepeatedStepper(stepper, steps // (frames - 1))
    stride = -(-size // points)

    def on_grid(u):
        if size != stride * points:
            u = exponax.map_between_resolutions(u, stride * points)
        return u[(..., *dim * [slice(None, None, stride)])]

    def frame(u, _):
        u = to_frame(u)
        return u, on_grid(u)

    def sample(u):
        _, later = jax.lax.scan(frame, u, length=frames - 1)
        return jax.numpy.concatenate([on_grid(u)[None], later])

    start = start.astype(np.float32)
    seconds = []
    for batch in (4, 16, 64):  # The best depends on the cache.
        compiled = jax.jit(jax.vmap(sample)).lower(start[:batch]).compile()
        opened = time.perf_counter()
        while (started := time.perf_counter()) < opened + 1:
            result = np.asarray(compiled(start[:batch]))
            seconds.append((time.perf_counter() - started) / len(result))
    return min(seconds), result


def energy_and_gradient(start, nu, end, steps):
    """A compiled action for ½ mean(u²) and its gradient by ν and the start. It returns u."""

    def energy(u, viscosity):
        step = exponax.stepper.Burgers(
            1, 1.0, u.size, end / steps, diffusivity=viscosity, conservative=True, order=4
        )
        u = exponax.repeat(step, steps)(u[None])[0]
        return 0.5 * (u**2).mean(), u

    inputs = start.astype(np.float32), np.full((len(start), 1), nu, np.float32)
    both = jax.vmap(jax.value_and_grad(energy, (0, 1), has_aux=True))
    compiled = jax.jit(both).lower(*inputs).compile()
    return lambda: np.asarray(jax.block_until_ready(compiled(*inputs))[0][1])
