"""Finds the cells that do not resolve u, and how much viscosity would."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Call
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.support.types import Batched, Chosen, PerSample

# Jumps between cells, as a fraction of u's range, at which the viscosity starts and saturates.
# Coarse smooth solutions pass the first, so nothing is done until some cell passes the second.
_SMOOTH = 0.02
_ROUGH = 0.08
# Where slopes count, this fraction of u's change across a cell counts as a jump.
_STEEP = 0.25
# The viscosity, in units of the severity, that spreads a shock over two cells.
_STRENGTH = 0.15
# When a wave has left or decayed, the ripples that remain count against this fraction of its range.
_REMNANT = 0.2


class Jumps(NamedTuple):
    """For each cell: from 0 where it is smooth to 1 where it is rough, and u's range around it."""

    ramp: Batched
    low: Batched
    high: Batched


class ShockSensor:
    """The spread of the values that u takes at one vertex, for each sample by itself.

    It is of order h^(k+1) where u is smooth, and of order one at a shock, for every k and either
    trace degree.
    """

    def __init__(self, problem: DiscreteProblem, counts_slopes: bool = False) -> None:
        """With `counts_slopes`, a steep cell is rough even if it joins its neighbours."""
        self._counts_slopes = counts_slopes
        self._spaces = spaces = problem.spaces
        self._measures = problem.measures
        self._equation = problem.equation
        self._at_vertices = spaces.basis_at(spaces.geometry.reference_vertices)
        self._vertices = spaces.trace.vertices
        self._low = spaces.piecewise_constant(spaces.sizes)
        self._high = spaces.piecewise_constant(spaces.sizes)
        self._spread = Parameter(spaces.domain, np.ones(spaces.sample_shape), spaces.is_ensemble)
        self._least_spread = np.zeros(spaces.sample_shape)
        self._expected: np.ndarray | None = None
        self._gaps = lanes.zeros(spaces.groups)
        self._nodal_ranges = lanes.zeros(spaces.groups, 2, spaces.components)

    def forget(self) -> None:
        """Start on other samples."""
        self._least_spread[...] = 0.0

    def expect(self, fractions: np.ndarray) -> None:
        """Count u as smooth if it jumps by some fractions of itself, one for each cell's facet."""
        geometry = self._spaces.geometry
        corners = np.arange(len(self._at_vertices))
        touches = (geometry.facet_vertices[:, :, None] == corners).any(1)
        self._expected = self._greatest((fractions[:, :, None] * touches).max(1))

    def may_be_rough(self, u: Batched) -> Chosen:
        """A quick screening, which is False for the samples whose severity is surely zero.

        From now on, jumps are measured against at least a fraction of the range that u has here.
        """
        spaces = self._spaces
        self._find_gaps.set(u=u)
        self._find_gaps()
        spread = spaces.greatest(self._nodal_ranges).sum(1).max(1)
        np.fmax(self._least_spread, _REMNANT * spread, out=self._least_spread)
        if spaces.comm.size > 1:  # The search for gaps cannot see across a cut between ranks.
            return np.ones(spaces.sample_shape, bool)
        # Values lie within two gaps of each other, and the nodes may show a wider range than u's.
        return spaces.greatest(self._gaps) > 0.4 * _ROUGH * np.fmax(spread, self._least_spread)

    def spread(self, u: Batched) -> PerSample:
        """The scale of the jumps: the range of the component that varies most."""
        return np.fmax(self._measures.ranges(u).sum(1).max(1), self._least_spread)

    def viscosity(self, u: Batched) -> Batched:
        """The viscosity that each cell needs."""
        return _STRENGTH * self.severity(u)

    def severity(self, u: Batched) -> Batched:
        """h times the local change of speed in rough cells, and zero in smooth ones."""
        # A component that is flat next to the others has no shocks, only their noise.
        spread = self.spread(u)
        by_component = [self._severity(part, spread) for part in self._spaces.split(u)]
        return np.stack(by_component).max(0)

    def around(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's bounds, widened by those of the cells that share a vertex with it."""
        return -self._greatest(-low[:, None]).max(1), self._greatest(high[:, None]).max(1)

    def jumps(self, u: Batched, spread: PerSample) -> Jumps | None:
        """The jumps of one component of u. None if no sample is rough."""
        spaces = self._spaces
        at_vertices = self._at_vertices @ u
        values = lanes.to_cells(at_vertices, spaces.cells)
        highest = self._greatest(values)
        lowest = -self._greatest(-values)
        scale = spaces.on_cells(np.where(spread > 0, spread, 1.0))
        gaps = highest - lowest
        if self._counts_slopes:
            gaps = np.maximum(gaps, _STEEP * np.ptp(values, axis=1, keepdims=True))
        if self._expected is not None:
            gaps -= self._expected * np.maximum(highest, -lowest)
        roughness = lanes.from_cells(gaps.max(1)) / scale
        is_flat = spread <= 1e-9 * spaces.sample_maximum(np.abs(at_vertices).max(1))
        is_rough = ~is_flat & (spaces.sample_maximum(roughness) >= _ROUGH)
        if not is_rough.any():
            return None
        ramp = np.clip((roughness - _SMOOTH) / (_ROUGH - _SMOOTH), 0.0, 1.0)
        low, high = self.around(lowest.min(1), highest.max(1))
        ramp = np.where(spaces.on_cells(is_rough), ramp, 0.0)
        return Jumps(ramp, lanes.from_cells(low), lanes.from_cells(high))

    def _severity(self, u: Batched, spread: PerSample) -> Batched:
        spaces = self._spaces
        jumps = self.jumps(u, spread)
        if jumps is None:
            return np.zeros((len(u), lanes.LANES))
        self._spread.value[...] = np.where(spread > 0, spread, 1.0)
        self._low.values[:, 0] = jumps.low
        self._high.values[:, 0] = jumps.high
        speeds, volumes = self._speeds()
        own = np.where(jumps.ramp > 0, jumps.ramp * speeds / volumes, 0.0)
        own = lanes.to_cells(own, spaces.cells) * spaces.sizes
        # The neighbours get some too, as the shock moves into them during the step.
        return lanes.from_cells(self._greatest(own[:, None]).mean(1))

    @cached_property
    def _speeds(self) -> CellIntegrals:
        speed = self._equation.shock_speed(self._low, self._high, self._spread)
        return CellIntegrals(self._spaces, [speed, 1])

    @cached_property
    def _find_gaps(self) -> Call:
        spaces = self._spaces
        library = spaces.library(
            __file__,
            CORNERS=len(self._at_vertices),
            CORNER_NODES=self._at_vertices.argmax(1),
        )
        return library.bind(
            "find_gaps",
            groups=spaces.groups,
            period=spaces.period,
            slots=self._vertices.size,
            u=np.zeros(0),  # Each use sets its own.
            vertices=lanes.from_cells(self._vertices.slots),
            first_seen=np.zeros((spaces.components, self._vertices.size)),
            gaps=self._gaps,
            ranges=self._nodal_ranges,
        )

    def _greatest(self, values: np.ndarray) -> np.ndarray:
        """For each vertex of each cell, the greatest value that any cell has there."""
        return self._vertices.combined(values, np.maximum)[self._vertices.slots]
