"""Finds the cells that do not resolve u, and captures the shocks in them."""

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range

# Jumps between cells, as a share of u's range, at which the viscosity starts and saturates.
# Coarse smooth solutions pass the first, so nothing is done until some cell passes the second.
_SMOOTH, _ROUGH = 0.02, 0.08
# The viscosity, in units of h times the local range of u, that spreads a shock over two cells.
_STRENGTH = 0.15
# How far u may leave the bounds of the maximum principle, as a share of their range.
_SLACK = 0.015


class Shocks:
    """A sensor, a viscosity and a limiter. Each method takes u batched.

    The sensor is the spread of the values that u takes at one vertex. It is of order h^(k+1)
    where u is smooth, and of order one at a shock, for every k and either trace degree.
    """

    def __init__(self, spaces: Spaces, measures: Measures, viscosity: float) -> None:
        self._spaces, self._measures, self._nu = spaces, measures, viscosity
        self._at_vertices = spaces.basis_at(spaces.geometry.reference_vertices)
        self._vertices = spaces.trace.vertices

    def viscosity(self, u: np.ndarray) -> np.ndarray:
        """The viscosity that each cell needs: ν itself, unless the cell is troubled."""
        return np.maximum(self._nu, _STRENGTH * self._severity(u))

    def limit(self, u: np.ndarray, data: np.ndarray | None) -> None:
        """Shrink u towards each cell's mean, which keeps its mass and lowers its energy.

        Rough cells whose Péclet number exceeds one end within the range of the means around them.

        Args:
            u: It is changed in place.
            data: Values whose range bounds u everywhere, if the maximum principle holds.
        """
        means = self._measures.cell_means(u)
        by_cell = lanes.to_cells(means, self._spaces.cells)
        low, high = map(lanes.from_cells, self._around(by_cell, by_cell))
        floor, ceiling = -np.inf, np.inf
        if data is not None:
            floor, ceiling = global_range(self._spaces.comm, np.append(data, by_cell))
        slack, troubled = _SLACK * (ceiling - floor), self._severity(u) > self._nu
        low = np.where(troubled, low, floor - slack)
        high = np.where(troubled, high, ceiling + slack)

        least, greatest = self._measures.cell_extremes(u)
        tiny = np.finfo(float).tiny
        with np.errstate(over="ignore"):
            room = np.minimum(
                (high - means) / np.maximum(greatest - means, tiny),
                (means - low) / np.maximum(means - least, tiny),
            )
        u -= np.maximum(1 - room, 0.0)[:, None] * (u - means[:, None])

    def _severity(self, u: np.ndarray) -> np.ndarray:
        """h times the local range of u in rough cells, and zero in smooth ones."""
        values = lanes.to_cells(self._at_vertices @ u, self._spaces.cells)
        highest, lowest = self._greatest(values), -self._greatest(-values)
        least, greatest = self._measures.extremes(u)
        roughness = (highest - lowest).max(1) / (greatest - least or 1.0)
        if global_range(self._spaces.comm, roughness)[1] < _ROUGH:
            return np.zeros((len(u), lanes.LANES))
        ramp = np.clip((roughness - _SMOOTH) / (_ROUGH - _SMOOTH), 0.0, 1.0)
        low, high = self._around(lowest.min(1), highest.max(1))
        own = ramp * self._spaces.sizes * (high - low)
        # The neighbours get a share, as the shock moves into them during the step.
        return lanes.from_cells(self._greatest(own[:, None]).mean(1))

    def _greatest(self, values: np.ndarray) -> np.ndarray:
        """For each vertex of each cell, the greatest value that any cell has there."""
        return self._vertices.combined(values, np.maximum)[self._vertices.slots]

    def _around(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's bounds, widened by those of the cells that share a vertex with it."""
        return -self._greatest(-low[:, None]).max(1), self._greatest(high[:, None]).max(1)
