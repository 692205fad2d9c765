"""A first-order finite-volume solver on (0, 1), which shares no code with the package."""

import numpy as np
from scipy.linalg import solve_banded


def ghost(side, inner, nu, h, time):
    """The value in the cell beyond a side: ("dirichlet", g), ("neumann", g) or ("robin", a, g)."""
    kind, *data = side
    if kind == "dirichlet":
        return data[0](time)
    a = data[0] if kind == "robin" else 0
    if kind == "flux" or not nu:
        return inner
    return (nu * inner + h * data[-1](time)) / (nu + h * a)


def godunov(flux, left, right):
    """The extreme of the flux between two states is taken among a few of them."""
    values = flux(left + np.linspace(0, 1, 7)[:, None] * (right - left))
    return np.where(left < right, values.min(0), values.max(0))


def diffused(u, nu, dt, h, sides, time):
    """A backward Euler step. Without sides the line is periodic."""
    n = len(u)
    r = nu * dt / h**2
    if sides is None:
        symbol = 1 + 4 * r * np.sin(np.pi * np.arange(n // 2 + 1) / n) ** 2
        return np.fft.irfft(np.fft.rfft(u) / symbol, n)
    bands = np.outer([-r, 1 + 2 * r, -r], np.ones(n))
    u = u.copy()
    for end, (kind, *data) in zip((0, -1), sides, strict=True):
        bands[1, end] -= r
        if kind == "dirichlet":
            bands[1, end] += 2 * r
            u[end] += 2 * r * data[0](time)
        elif kind != "flux":
            bands[1, end] += dt / h * (data[0] if kind == "robin" else 0)
            u[end] += dt / h * data[-1](time)
    return solve_banded((1, 1), bands, u)


def solve(initial, flux, forcing, nu, sides, end, cells=600):
    """The cells' centres and means at the end. `forcing` takes u, x and t."""
    h = 1 / cells
    x = (np.arange(cells) + 0.5) * h
    u = initial(x)
    time = 0.0
    while time < end:
        if sides is None:
            padded = np.concatenate([u[-1:], u, u[:1]])
        else:
            left, right = (ghost(s, u[i], nu, h, time) for i, s in zip((0, -1), sides, strict=True))
            padded = np.concatenate([[left], u, [right]])
        states = np.linspace(padded.min() - 1e-6, padded.max() + 1e-6, 40)
        speed = np.abs(np.diff(flux(states)) / np.diff(states)).max()
        dt = min(0.8 * h / max(speed, 1), end - time)
        fluxes = godunov(flux, padded[:-1], padded[1:])
        for end_face, sign, side in zip((0, -1), (-1, 1), sides or (), strict=False):
            if side[0] == "flux":
                fluxes[end_face] = sign * side[1](time)
        u = u - dt / h * np.diff(fluxes)
        u = u + dt * forcing(u + dt / 2 * forcing(u, x, time), x, time + dt / 2)
        time += dt
        if nu:
            u = diffused(u, nu, dt, h, sides, time)
    return x, u
