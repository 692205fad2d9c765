"""A random source, which is constant in each of a row of equal intervals of time."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hdg_burgers.data.moments import Moments, Quadrature
from hdg_burgers.data.symbols import Symbols, components_of
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.fields import Domain, Gaussian
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import global_range

# By dimension, the highest degree of a rule that resolves the shortest waves within a cell.
_HIGHEST_DEGREE = {1: 700, 2: 60, 3: 30}


class Noise:
    """ξₙ/√interval from t = n * interval on. ξₙ depends on the seed, the sample and n alone.

    Attributes:
        interval: The intervals' length.
        samples: The number of the sample in each lane.
        moments: The moments of the present interval.
    """

    def __init__(self, table: Mapping[str, Any], symbols: Symbols, domain: Domain) -> None:
        self._spaces = spaces = symbols.spaces
        self.interval = checks.positive("noise.interval", table["interval"])
        seed = checks.integer("noise.seed", table.get("seed", 0), least=0, most=2**63 - 1)
        sample = checks.integer("noise.sample", table.get("sample", 0), least=0)
        self.samples = np.full(spaces.sample_shape, sample)
        field = Gaussian(domain, seed, table["gaussian"], "noise.gaussian")
        quadrature = Quadrature(spaces, self._degree_for(field.modes))
        geometry = spaces.geometry
        places = geometry.mapped(quadrature.points, np.flatnonzero(geometry.samples == 0))
        self._points = len(quadrature.points)
        self._draw = field.sequence(places.reshape(-1, geometry.dim).T)
        values = lanes.zeros(spaces.batches, self._points * spaces.components)
        self._values = Field(quadrature.space(spaces.shape), values)
        self.moments = lanes.zeros(spaces.batches, spaces.cell_size)
        integrals = Moments(symbols, components_of(self._values), quadrature, spaces.V, hot=True)
        self._integrate = integrals.kernel.evaluator(self.moments)
        self._number: int | None = None

    def forget(self) -> None:
        """Start on other samples."""
        self._number = None

    def take(self, number: int) -> None:
        """Make the moments those of the nth interval."""
        if number == self._number:
            return
        self._number = number
        spaces = self._spaces
        samples = self.samples.ravel()[: spaces.samples]
        values = self._draw(samples, number) / math.sqrt(self.interval)
        if spaces.is_ensemble:
            shape = spaces.groups, lanes.LANES, spaces.components, spaces.period * self._points
            batched = values.reshape(shape).transpose(0, 3, 2, 1)
        else:
            by_cell = values[0].T.reshape(spaces.cells, self._points * spaces.components)
            batched = lanes.from_cells(by_cell)
        self._values.values.reshape(batched.shape)[...] = batched
        self._integrate()

    def _degree_for(self, modes: int) -> int:
        """A rule that missed the short waves would take them for long ones, and add energy."""
        spaces = self._spaces
        geometry = spaces.geometry
        edges = np.ptp(geometry.vertices, axis=1) / np.ptp(geometry.bounds, axis=0)
        widest = edges.sum(1) if geometry.is_simplex else edges.max(1, initial=0.0)
        # The phase through which the shortest wave turns in half a cell
        angle = math.pi * modes * global_range(spaces.comm, widest)[1]
        degree = spaces.degree + math.ceil(angle + 3 * angle ** (1 / 3)) + 4
        if degree > _HIGHEST_DEGREE[geometry.dim]:
            raise InputError(
                f"noise.gaussian.modes = {modes} puts {angle / math.pi:.0f} waves into one cell, "
                "which cannot feel them. Use fewer modes, or a finer mesh."
            )
        return degree
