"""The longest stable steps of the explicit halves, from the eigenvalues of upwind DG."""

from functools import cache

import numpy as np

from hdg_burgers.stepping.tableaux import Pair

# Beyond k = 1, Heun's method lets well resolved waves grow. This much for each cell crossed is
# far less than its error.
_GROWTH = 1e-4


@cache
def stable_courant(pair: Pair, degree: int, is_lumped: bool) -> float:
    """The greatest Δt Σ|F'ᵢ|/hᵢ on intervals and boxes. Simplices are stable to that and beyond."""
    return _stable_step(pair, _eigenvalues(degree, is_lumped), longest=4.0)


@cache
def stable_decay(pair: Pair) -> float:
    """The greatest λ Δt for which the explicit half is stable on u_t = -λ u."""
    return _stable_step(pair, -np.linspace(0, 1, 65), longest=8.0)


def _stable_step(pair: Pair, eigenvalues: np.ndarray, longest: float) -> float:
    *A, b = pair.arrays()[1]
    powers = [np.linalg.matrix_power(A, n) for n in range(len(b))]
    amplification = np.polynomial.Polynomial([1, *(b @ power.sum(1) for power in powers)])
    low = 0.0
    high = longest
    for _ in range(16):
        middle = (low + high) / 2
        is_stable = np.abs(amplification(middle * eigenvalues)).max() <= 1 + _GROWTH * middle
        if is_stable:
            low = middle
        else:
            high = middle
    return low


def _eigenvalues(degree: int, is_lumped: bool) -> np.ndarray:
    """The eigenvalues of upwind DG for u_t + u_x = 0 with h = 1, for all wavelengths."""
    modes = np.arange(degree + 1)
    at_inflow = (-1.0) ** modes
    masses = 1 / (2 * modes + 1)
    if is_lumped:
        masses[-1] = 1 / degree
    below = np.tril(1 - np.outer(at_inflow, at_inflow))
    shifts = np.exp(-1j * np.linspace(0, np.pi, 65))[:, None, None]
    return np.linalg.eigvals((below - 1 + shifts * at_inflow[:, None]) / masses[:, None]).ravel()
