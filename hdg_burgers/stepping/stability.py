"""The longest stable steps of the explicit halves, from the eigenvalues of upwind DG."""

from functools import cache

import numpy as np

from hdg_burgers.stepping.tableaux import SCHEMES, Pair

# Beyond k = 1, Heun's method lets well resolved waves grow. This much for each cell crossed is
# far less than its error.
_GROWTH = 1e-4


@cache
def stable_courant(scheme: str, degree: int, is_lumped: bool) -> float:
    """The greatest Δt Σ|F'ᵢ|/hᵢ on intervals and boxes. Simplices are stable to that and beyond."""
    pair = SCHEMES[scheme]
    assert isinstance(pair, Pair)
    *A, b = pair.arrays()[1]
    powers = [np.linalg.matrix_power(A, n) for n in range(len(b))]
    amplification = np.polynomial.Polynomial([1, *(b @ power.sum(1) for power in powers)])
    eigenvalues, low, high = _eigenvalues(degree, is_lumped), 0.0, 4.0
    for _ in range(16):
        middle = (low + high) / 2
        is_stable = np.abs(amplification(middle * eigenvalues)).max() <= 1 + _GROWTH * middle
        low, high = (middle, high) if is_stable else (low, middle)
    return low


def _eigenvalues(degree: int, is_lumped: bool) -> np.ndarray:
    """Those of u_t + u_x = 0 with h = 1, in Legendre's basis, for all wavelengths."""
    modes = np.arange(degree + 1)
    at_inflow, masses = (-1.0) ** modes, 1 / (2 * modes + 1)
    if is_lumped:
        masses[-1] = 1 / degree
    below = np.tril(1 - np.outer(at_inflow, at_inflow))
    shifts = np.exp(-1j * np.linspace(0, np.pi, 65))[:, None, None]
    return np.linalg.eigvals((below - 1 + shifts * at_inflow[:, None]) / masses[:, None]).ravel()
