"""Sizes of functions on a level.

Here a function is one row of coefficients: cell after cell, and node after node.
"""

import numpy as np

from hdg_burgers.hdg.mass import highest_modes, reference_mass
from hdg_burgers.spaces.spaces import Spaces

_SPIKE = 1e3


class Norms:
    """Measures functions. Each cell counts as affine, which is near enough to steer by."""

    def __init__(self, spaces: Spaces) -> None:
        mass = reference_mass(spaces)
        components = np.eye(spaces.components)
        self._all = np.kron(np.linalg.cholesky(mass / mass.sum()), components)
        self._highest = np.kron(highest_modes(spaces).T / np.sqrt(mass.sum()), components)
        self._fractions = spaces.volumes / spaces.volumes.sum()

    def sizes(self, rows: np.ndarray) -> np.ndarray:
        """The functions' root mean squares."""
        return np.sqrt(self._squares(rows, self._all) @ self._fractions)

    def roughness(self, rows: np.ndarray) -> np.ndarray:
        """The root mean squares of the functions' highest modes."""
        return np.sqrt(self._squares(rows, self._highest) @ self._fractions)

    def spikes(self, rows: np.ndarray) -> np.ndarray:
        """The highest modes' mean size, from the few cells where they stand out, as at a jump."""
        by_cell = np.sqrt(self._squares(rows, self._highest))
        is_outlier = by_cell > _SPIKE * np.median(by_cell, axis=1, keepdims=True)
        return (by_cell * is_outlier) @ self._fractions

    def _squares(self, rows: np.ndarray, modes: np.ndarray) -> np.ndarray:
        amplitudes = rows.reshape(-1, len(modes)) @ modes
        squares = np.einsum("cm,cm->c", amplitudes, amplitudes)
        return squares.reshape(len(rows), len(self._fractions))
