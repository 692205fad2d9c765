"""The initial data on the cells: its projection, and its range."""

from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.kernels import lanes
from hdg_burgers.model.fields import Domain, initial_fields
from hdg_burgers.model.problem import Dirichlet, Problem
from hdg_burgers.operators.data import Symbols, components_of, is_zero
from hdg_burgers.operators.local import LocalProblems
from hdg_burgers.operators.moments import Moments, Quadrature
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import together
from hdg_burgers.support.types import Batched, Time

# The data's range is sought among so many points along each edge of a cell, by dimension.
_RANGE_POINTS = {1: 17, 2: 9, 3: 5}


class InitialData:
    """u at the start, for whichever samples the symbols now stand for.

    Attributes:
        rows: How many samples its file holds. None if it comes from no file.
    """

    def __init__(
        self,
        problem: Problem,
        exact: Expr | None,
        symbols: Symbols,
        local: LocalProblems,
        quadrature: Quadrature,
        start: Time,
    ) -> None:
        self._spaces: Spaces = symbols.spaces
        self._symbols = symbols
        self._local = local
        self._quadrature = quadrature
        self._start = start
        self.rows: int | None = None
        if problem.initial is None:
            self._data = components_of(exact)
        elif isinstance(problem.initial, Mapping):
            spaces = self._spaces
            is_closed = all(isinstance(each, Dirichlet) for each in problem.boundary.values())
            domain = Domain(spaces.geometry.bounds, spaces.periodic, is_closed, spaces.shape)
            with together(spaces.comm):
                fields = initial_fields(problem.initial, domain)
            self.rows = fields.count
            self._data = symbols.read_fields(fields)
        else:
            self._data = symbols.read("initial", problem.initial)

    def projection(self) -> Batched:
        """Its L² projection."""
        u = lanes.zeros(self._spaces.batches, self._spaces.cell_size)
        if self._moments:
            self._local.divide_by_mass(u, self._moments(self._start))
        return u

    def range(self, u: Batched, at_quadrature_points: bool = False) -> np.ndarray:
        """Minus its least value, and its greatest: shape (groups, 2, components, LANES).

        The data is sampled in the cells where its projection u comes near to either: on a fine
        lattice, or else at the points of the projection's own rule.
        """
        spaces = self._spaces
        by_node = spaces.as_columns(u).swapaxes(0, 1)
        low = reduce(np.minimum, by_node)
        high = reduce(np.maximum, by_node)
        # A cell's values overshoot at a jump, but never all of them.
        reached = np.stack([-high, low], axis=1)
        best = spaces.on_cells(spaces.sample_maximum(reached))
        variation = (high - low)[:, None]
        is_near = (reached + 3 * variation >= best) & (variation > 1e-12 * np.abs(best))

        sampler = self._sampler(self._quadrature.points) if at_quadrature_points else self._lattice
        if sampler:
            sampler.set_time(self._start)
            for chunk in lanes.chunks(spaces.batches, 32):
                if is_near[chunk].any():
                    values = spaces.as_columns(sampler.kernel(chunk))
                    extremes = np.stack([-values.min(1), values.max(1)], axis=1)
                    np.copyto(reached[chunk], extremes, where=is_near[chunk])
        return spaces.sample_maximum(reached)

    @cached_property
    def _moments(self) -> Moments | None:
        if is_zero(self._data):
            return None
        return Moments(self._spaces, self._symbols, self._data, self._quadrature, self._spaces.V)

    @cached_property
    def _lattice(self) -> Moments | None:
        geometry = self._spaces.geometry
        lattice = geometry.lattice(_RANGE_POINTS[geometry.dim] - 1)
        # Just inside, so that a jump along a facet counts for the cell that it belongs to.
        return self._sampler(lattice + 1e-6 * (lattice.mean(0) - lattice))

    def _sampler(self, points: np.ndarray) -> Moments | None:
        """Moments that are the data's values at some points of each cell."""
        if is_zero(self._data):
            return None
        spaces = self._spaces
        quadrature = Quadrature(spaces, points)
        values = quadrature.space(spaces.shape)
        per_volume = 1 / abs(ufl.JacobianDeterminant(spaces.domain))
        return Moments(spaces, self._symbols, self._data, quadrature, values, factor=per_volume)
