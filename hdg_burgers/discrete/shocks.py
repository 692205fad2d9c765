"""Finds the cells that do not resolve u, and captures the shocks in them."""

import numpy as np

from hdg_burgers.discrete.measures import Measures
from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.kernels import lanes

# Jumps between cells, as a share of u's range, at which the viscosity starts and saturates.
_SMOOTH, _ROUGH = 0.02, 0.08
# The viscosity, in units of h times the local range of u, that spreads a shock over two cells.
_STRENGTH = 0.15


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
        values = lanes.to_cells(self._at_vertices @ u, self._spaces.cells)
        highest, lowest = self._greatest(values), -self._greatest(-values)
        least, greatest = self._measures.extremes(u)
        roughness = (highest - lowest).max(1) / (greatest - least or 1.0)
        ramp = np.clip((roughness - _SMOOTH) / (_ROUGH - _SMOOTH), 0.0, 1.0)
        low, high = self._around(lowest.min(1), highest.max(1))
        wanted = _STRENGTH * ramp * self._spaces.sizes * (high - low)
        # The neighbours get a share, as the shock moves into them during the step.
        return lanes.from_cells(np.maximum(self._nu, self._greatest(wanted[:, None]).mean(1)))

    def troubled(self, u: np.ndarray) -> np.ndarray:
        """Which cells need more than ν."""
        return self.viscosity(u) > self._nu

    def limit(self, u: np.ndarray) -> None:
        """Shrink u towards its mean in troubled cells, until it lies within the means around.

        This keeps each cell's mass, and can only lower its energy.
        """
        means = self._measures.cell_means(u)
        by_cell = lanes.to_cells(means, self._spaces.cells)
        low, high = map(lanes.from_cells, self._around(by_cell, by_cell))
        least, greatest = self._measures.cell_extremes(u)
        tiny = np.finfo(float).tiny
        with np.errstate(over="ignore"):
            room = np.minimum(
                (high - means) / np.maximum(greatest - means, tiny),
                (means - low) / np.maximum(means - least, tiny),
            )
        shrinking = np.where(self.troubled(u), np.maximum(1 - room, 0.0), 0.0)
        u -= shrinking[:, None] * (u - means[:, None])

    def _greatest(self, values: np.ndarray) -> np.ndarray:
        """For each vertex of each cell, the greatest value that any cell has there."""
        return self._vertices.combined(values, np.maximum)[self._vertices.slots]

    def _around(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's bounds, widened by those of the cells that share a vertex with it."""
        return -self._greatest(-low[:, None]).max(1), self._greatest(high[:, None]).max(1)
