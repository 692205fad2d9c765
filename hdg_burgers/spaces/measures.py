"""Integrals and extremes of u."""

from functools import cached_property
from typing import Any

import basix
import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import PerSample


class Measures:
    """Measures any u on one set of spaces. Each method takes u batched."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        geometry = spaces.geometry
        degree = 2 * spaces.degree + geometry.determinant_degree
        self._points, self._rule = basix.make_quadrature(geometry.cell_type, degree)
        self._at_points = spaces.basis_at(self._points)
        self._on_lattice = spaces.basis_at(geometry.lattice(2 * spaces.degree))

    @cached_property
    def _weights(self) -> np.ndarray:
        geometry = self._spaces.geometry
        return lanes.from_cells(np.abs(geometry.determinants(self._points)) * self._rule)

    def mass(self, u: np.ndarray) -> Any:
        """∫u, as a number or as a list by component."""
        by_cell = [self._integrals(self._at_points @ part) for part in self._spaces.split(u)]
        return self._listed([self._total(each) for each in by_cell])

    def squared_norm(self, u: np.ndarray) -> float:
        """∫|u|², in a single run."""
        return self._total(self._cell_squares(u))

    def norms(self, u: np.ndarray) -> PerSample:
        """Each sample's L² norm."""
        return np.sqrt(self._spaces.sample_sum(self._cell_squares(u)))

    def ranges(self, u: np.ndarray) -> np.ndarray:
        """Minus each sample's least value, and its greatest: (groups, 2, components, LANES)."""
        spaces = self._spaces
        by_component = []
        for part in spaces.split(u):
            values = self._on_lattice @ part
            rows = values.reshape(spaces.groups, spaces.period * values.shape[1], lanes.LANES)
            # A single run's lanes go together, which is much the quicker to reduce.
            axes = 1 if spaces.is_ensemble else (1, 2)
            least = rows.min(axes, initial=np.inf, keepdims=True)
            greatest = rows.max(axes, initial=-np.inf, keepdims=True)
            by_component.append(np.concatenate([-least, greatest], axis=1))
        ranges = spaces.greatest(np.stack(by_component, axis=2))
        return np.broadcast_to(ranges, (*ranges.shape[:3], lanes.LANES))

    def basis_integrals(self, batches: np.ndarray) -> np.ndarray:
        """The integrals of one component's basis on the cells of some batches."""
        geometry = self._spaces.geometry.subset(lanes.cells_of(batches, self._spaces.cells))
        weights = np.abs(geometry.determinants(self._points)) * self._rule
        return lanes.from_cells(weights @ self._at_points)

    def cell_means(self, u: np.ndarray) -> np.ndarray:
        """The mean of one component on each cell, batched."""
        return self._integrals(self._at_points @ u) / self._weights.sum(1)

    def cell_extremes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One component's extremes on a lattice of 2k + 1 points along each edge, batched."""
        values = self._on_lattice @ u
        return values.min(1), values.max(1)

    def extremes(self, u: np.ndarray) -> tuple[Any, Any]:
        """The least and the greatest value on the lattices, as numbers or lists by component."""
        below, above = self.ranges(u)[0, :, :, 0]
        return self._listed((-below).tolist()), self._listed(above.tolist())

    def _cell_squares(self, u: np.ndarray) -> np.ndarray:
        squares = sum(np.square(self._at_points @ part) for part in self._spaces.split(u))
        return self._integrals(squares)

    def _listed(self, values: list[float]) -> Any:
        return values if self._spaces.shape else values[0]

    def _integrals(self, values: Any) -> np.ndarray:
        return np.einsum("bpl,bpl->bl", values, self._weights)

    def _total(self, by_cell: np.ndarray) -> float:
        return float(reduced(self._spaces.comm, by_cell.ravel()[: self._spaces.cells].sum()))
