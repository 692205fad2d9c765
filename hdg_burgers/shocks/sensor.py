"""Finds the cells that do not resolve u, and how much viscosity would."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Kernel, Parameter
from hdg_burgers.model.equations import Equation
from hdg_burgers.operators.moments import Inputs
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range

# Jumps between cells, as a share of u's range, at which the viscosity starts and saturates.
# Coarse smooth solutions pass the first, so nothing is done until some cell passes the second.
_SMOOTH, _ROUGH = 0.02, 0.08
# The viscosity, in units of the severity, that spreads a shock over two cells.
_STRENGTH = 0.15


class Sensor:
    """The spread of the values that u takes at one vertex. Each method takes u batched.

    It is of order h^(k+1) where u is smooth, and of order one at a shock, for every k and either
    trace degree.
    """

    def __init__(self, spaces: Spaces, measures: Measures, equation: Equation) -> None:
        self._spaces, self._measures, self._equation = spaces, measures, equation
        self._at_vertices = spaces.basis_at(spaces.geometry.reference_vertices)
        self._vertices, self._inputs = spaces.trace.vertices, Inputs(spaces)
        self._low, self._high = (spaces.piecewise_constant(spaces.sizes) for _ in range(2))
        self._spread = Parameter(spaces.domain)

    def viscosity(self, u: np.ndarray) -> np.ndarray:
        """The viscosity that each cell needs."""
        return _STRENGTH * self.severity(u)

    def severity(self, u: np.ndarray) -> np.ndarray:
        """h times the local change of speed in rough cells, and zero in smooth ones."""
        # A component that is flat next to the others has no shocks, only their noise.
        spread = float(np.ptp(self._measures.extremes(u), axis=0).max())
        return np.max([self._severity(part, spread) for part in self._spaces.split(u)], axis=0)

    def around(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's bounds, widened by those of the cells that share a vertex with it."""
        return -self._greatest(-low[:, None]).max(1), self._greatest(high[:, None]).max(1)

    def _severity(self, u: np.ndarray, spread: float) -> np.ndarray:
        spaces = self._spaces
        values = lanes.to_cells(self._at_vertices @ u, spaces.cells)
        highest, lowest = self._greatest(values), -self._greatest(-values)
        roughness = (highest - lowest).max(1) / (spread or 1.0)
        is_flat = spread <= 1e-9 * global_range(spaces.comm, np.abs(values))[1]
        if is_flat or global_range(spaces.comm, roughness)[1] < _ROUGH:
            return np.zeros((len(u), lanes.LANES))
        ramp = np.clip((roughness - _SMOOTH) / (_ROUGH - _SMOOTH), 0.0, 1.0)
        bounds = self.around(lowest.min(1), highest.max(1))
        self._low.values[:, 0], self._high.values[:, 0] = map(lanes.from_cells, bounds)
        self._spread.value[...] = spread
        kernel = self._speeds
        self._inputs.update(0.0)
        speeds, volumes = lanes.to_cells(kernel(), spaces.cells).T
        own = ramp * spaces.sizes * speeds / volumes
        # The neighbours get a share, as the shock moves into them during the step.
        return lanes.from_cells(self._greatest(own[:, None]).mean(1))

    @cached_property
    def _speeds(self) -> Kernel:
        speed = self._equation.shock_speed(self._low, self._high, self._spread)
        test = ufl.TestFunction(self._spaces.space(0, (2,)))
        dx = ufl.dx(self._spaces.domain, degree=1)
        return self._inputs.kernel((speed * test[0] + test[1]) * dx)

    def _greatest(self, values: np.ndarray) -> np.ndarray:
        """For each vertex of each cell, the greatest value that any cell has there."""
        return self._vertices.combined(values, np.maximum)[self._vertices.slots]
