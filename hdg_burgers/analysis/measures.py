"""Integrals and extremes of u."""

from functools import cached_property
from typing import Any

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
        self._at_samples = spaces.basis_at(geometry.lattice(2 * spaces.degree))

    @cached_property
    def _weights(self) -> np.ndarray:
        geometry = self._spaces.geometry
        return lanes.from_cells(np.abs(geometry.determinants(self._points)) * self._rule)

    def mass(self, u: np.ndarray) -> Any:
        """∫u, as a number or as a list by component."""
        return self._listed(
            [self._total(self._integrals(self._at_points @ part)) for part in self._spaces.split(u)]
        )

    def squared_norm(self, u: np.ndarray) -> float:
        """∫|u|²."""
        squares = sum(np.square(self._at_points @ part) for part in self._spaces.split(u))
        return self._total(self._integrals(squares))

    def cell_means(self, u: np.ndarray) -> np.ndarray:
        """The mean of one component on each cell, batched."""
        return self._integrals(self._at_points @ u) / self._weights.sum(1)

    def cell_extremes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One component's extremes on a lattice of 2k + 1 points along each edge, batched."""
        samples = self._at_samples @ u
        return samples.min(1), samples.max(1)

    def extremes(self, u: np.ndarray) -> tuple[Any, Any]:
        """The least and the greatest sample in the whole mesh, as numbers or lists by component."""
        parts = self._spaces.split(u)
        ranges = [global_range(self._spaces.comm, self._at_samples @ part) for part in parts]
        return self._listed([low for low, _ in ranges]), self._listed([high for _, high in ranges])

    def _listed(self, values: list[float]) -> Any:
        return values if self._spaces.shape else values[0]

    def _integrals(self, values: Any) -> np.ndarray:
        return np.einsum("bpl,bpl->bl", values, self._weights)

    def _total(self, by_cell: np.ndarray) -> float:
        return float(reduced(self._spaces.comm, by_cell.ravel()[: self._spaces.cells].sum()))
