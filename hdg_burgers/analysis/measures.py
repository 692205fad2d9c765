"""Integrals and extremes of u."""

from functools import cached_property

import basix
import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range, reduced


class Measures:
    """Measures any u on one set of spaces. Each method takes u batched."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces, geometry = spaces, spaces.geometry
        degree = 2 * spaces.degree + geometry.determinant_degree
        self._points, self._rule = basix.make_quadrature(geometry.cell_type, degree)
        self._at_points = spaces.basis_at(self._points)
        lattice = basix.create_lattice(
            geometry.cell_type, 2 * spaces.degree, basix.LatticeType.equispaced, True
        )
        self._at_samples = spaces.basis_at(lattice)

    @cached_property
    def _weights(self) -> np.ndarray:
        geometry = self._spaces.geometry
        points = self._points if geometry.determinant_degree else self._points[:1]
        return lanes.from_cells(np.abs(geometry.determinants(points)) * self._rule)

    @cached_property
    def volume(self) -> float:
        """The size of the domain."""
        return self._total(self._weights.sum(1))

    def mass(self, u: np.ndarray) -> float:
        """∫u."""
        return self._total(self._integrals(self._at_points @ u))

    def squared_norm(self, u: np.ndarray) -> float:
        """∫u²."""
        return self._total(self._integrals(np.square(self._at_points @ u)))

    def cell_means(self, u: np.ndarray) -> np.ndarray:
        """The mean of u on each cell, batched."""
        return self._integrals(self._at_points @ u) / self._weights.sum(1)

    def cell_extremes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and greatest of u on a lattice of 2k + 1 points along each edge, batched."""
        samples = self._at_samples @ u
        return samples.min(1), samples.max(1)

    def extremes(self, u: np.ndarray) -> tuple[float, float]:
        """The least and the greatest sample in the whole mesh."""
        return global_range(self._spaces.comm, self._at_samples @ u)

    def _integrals(self, values: np.ndarray) -> np.ndarray:
        return np.einsum("bpl,bpl->bl", values, self._weights)

    def _total(self, by_cell: np.ndarray) -> float:
        return float(reduced(self._spaces.comm, by_cell.ravel()[: self._spaces.cells].sum()))
