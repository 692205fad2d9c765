"""Exact solutions of the benchmarks, from the formulas of Hopf and of Cole."""

import numpy as np
import ufl

# The states of the four-quadrant problem, which meet at (1/2, 1/2).
SOUTH_WEST, NORTH_WEST, SOUTH_EAST, NORTH_EAST = 0.5, -0.2, 0.8, -1.0


def quadrants(x, y, t, where=np.where):
    """Each line x - y = constant crosses three states. The path of least action decides."""
    along, gap = (x + y - 1) / 2, abs(x - y) / 2
    between = where(x > y, SOUTH_EAST, NORTH_WEST)
    behind, ahead = along + gap, along - gap
    # Each state's value at the point, given that its foot must lie within its own piece.
    first = where(behind > SOUTH_WEST * t, behind / t, SOUTH_WEST)
    second = where(behind < between * t, behind / t, where(ahead > between * t, ahead / t, between))
    third = where(ahead < NORTH_EAST * t, ahead / t, NORTH_EAST)
    actions = [
        SOUTH_WEST * (behind - first * t) - between * gap + first * first * t / 2,
        between * (along - second * t) + second * second * t / 2,
        NORTH_EAST * (ahead - third * t) + between * gap + third * third * t / 2,
    ]
    lower = where(actions[0] < actions[1], actions[0], actions[1])
    return where(actions[2] < lower, third, where(actions[0] < actions[1], first, second))


def quadrants_in_ufl(x, t):
    return quadrants(x[0], x[1], t + 1e-12, ufl.conditional)


def wave(x, y, t):
    """The inviscid solution from 1/2 + sin(2π(x + y)), before or after it breaks at t = 1/(4π)."""
    place = (x + y - t + 0.5) % 1 - 0.5
    # By symmetry the shock stays at ±1/2, so the foot lies between the point and zero.
    low, high = np.zeros_like(place), np.abs(place)
    for _ in range(52):
        foot = (low + high) / 2
        is_short = foot + 2 * t * np.sin(2 * np.pi * foot) < np.abs(place)
        low, high = np.where(is_short, foot, low), np.where(is_short, high, foot)
    return 0.5 + np.sign(place) * np.sin(2 * np.pi * foot)


def sines(modes, points, t, nu):
    """The viscous solution from Σ a sin(2πnx + φ), for rows (n, a, φ), at j/points."""
    if t == 0:
        x = np.arange(points) / points
        return sum(a * np.sin(2 * np.pi * n * x + phase) for n, a, phase in modes)
    # The trapezoidal rule, on a grid that has the points and resolves the sharpest weight.
    width = np.sqrt(nu * t)
    each = int(2 / (points * min(width, nu**0.5 / 6))) + 1
    size = each * points
    foot = np.arange(size) / size
    potential = -sum(a / (2 * np.pi * n) * np.cos(2 * np.pi * n * foot + p) for n, a, p in modes)
    reach = int(size * (min(1, t * sum(abs(a) for _, a, _ in modes)) + 14 * width))
    back = np.arange(-reach, reach + 1)
    action = (back / size) ** 2 / (2 * t) + potential[
        (each * np.arange(points)[:, None] - back) % size
    ]
    weights = np.exp((action.min(1, keepdims=True) - action) / (2 * nu))
    return weights @ back / (size * t * weights.sum(1))
