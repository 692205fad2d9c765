"""The value that flows in through an open side, on which ν ∂u/∂n + a u = g.

If u itself flowed in, a cell would extrapolate its polynomial for ever. So the value comes from a
small depth inside, as far as ν is too small to enforce the condition by itself. A simplex with
no facet upstream also keeps the value within the means of the cells around.
docs/method.md says why.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
import ufl
from ufl import dot, grad
from ufl.core.expr import Expr

from hdg_burgers.data.symbols import components_of
from hdg_burgers.hdg.mass import reference_mass
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.equations import Equation
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched

# A flow that deviates from the normal by less than this angle carries nothing along the side.
_NORMAL = 1e-6
# A facet must bring in at least this fraction of what the flow along the side needs.
_ENOUGH = 0.9


class OpenCondition(NamedTuple):
    """The condition ν ∂u/∂n + a u = g. Without viscosity ν is None, and counts as 1."""

    nu: Expr | None
    a: Expr
    g: Expr


class Bounds(NamedTuple):
    """The range of the means around a cell, and what they gain since they were taken."""

    low: Expr
    high: Expr
    gain: Expr


class OpenSide:
    """The value beyond an open side, in UFL."""

    def __init__(
        self, spaces: Spaces, equation: Equation, condition: OpenCondition, is_lumped: bool
    ) -> None:
        self._spaces = spaces
        self._equation = equation
        self._condition = condition
        self._weight = 1 if condition.nu is None else condition.nu
        self._n = ufl.FacetNormal(spaces.domain)
        geometry = spaces.geometry
        k = spaces.degree
        self._height = abs(ufl.JacobianDeterminant(spaces.domain))
        if geometry.dim > 1:
            self._height /= abs(ufl.classes.FacetJacobianDeterminant(spaces.domain))
        # A flux f through a facet changes u on that facet at the rate f / depth. With this depth,
        # the inflow therefore cancels the convection across the side exactly.
        by_shape = k + geometry.dim if geometry.is_simplex else k + 1
        self._depth = self._height / (by_shape * (k if is_lumped else k + 1))

    def beyond(self, u: Expr, known: Expr, bounds: Bounds | None) -> Expr:
        """The value beyond the side. It is linear in u, since only `known` picks the branches."""
        nu, a, g = self._condition
        inside = self._kept_within(bounds, u, known) if bounds else self._inside(u)
        change = self._weight * (inside - u) + self._depth * (g - a * u)
        change /= self._weight + abs(a) * self._depth
        if nu is None:
            return u + change
        # The inflow acts like so much viscosity.
        equivalent = abs(self._equation.velocity_along(known, self._n)) * self._depth
        return u + ufl.conditional(equivalent > nu, 1 - nu / equivalent, 0.0) * change

    def _inside(self, u: Expr) -> Expr:
        return u - self._depth * dot(grad(u), self._n)

    def _kept_within(self, bounds: Bounds, u: Expr, known: Expr) -> Expr:
        """The value inside, clipped to the bounds, which the condition's slope widens."""
        _, a, g = self._condition
        is_cut_off = self._is_cut_off(known)
        margins = self._height * (g - a * known) / self._weight
        columns = map(components_of, (self._inside(u), self._inside(known), margins, *bounds))
        parts = []
        for new, old, margin, low, high, gain in zip(*columns, strict=True):
            floor = low - abs(margin)
            ceiling = high + abs(margin)
            kept = ufl.conditional(old < floor, floor + gain, new)
            kept = ufl.conditional(old > ceiling, ceiling + gain, kept)
            parts.append(ufl.conditional(is_cut_off, kept, new))
        return self._spaces.shaped(parts)

    def _is_cut_off(self, u: Expr) -> Expr:
        """Whether the flow along the side comes from a facet that brings too little in."""
        n = self._n
        axes = map(ufl.as_vector, np.eye(len(n)).tolist())
        velocity = ufl.as_vector([self._equation.velocity_along(u, axis) for axis in axes])
        tangential = velocity - dot(velocity, n) * n
        least = _NORMAL * abs(dot(velocity, n)) / self._height
        # The gradients of the barycentric coordinates are the facets' inward normals.
        rows = [ufl.JacobianInverse(self._spaces.domain)[i, :] for i in range(len(n))]
        lacks = []
        for inward in [*rows, -sum(rows[1:], rows[0])]:
            needed = dot(tangential, inward)
            lacks.append(ufl.And(needed > least, dot(velocity, inward) < _ENOUGH * needed))
        return reduce(ufl.Or, lacks)


def needs_nearby_means(spaces: Spaces) -> bool:
    """A simplex can lack a facet that faces upstream along the side. A square or a cube cannot."""
    return spaces.geometry.is_simplex and spaces.geometry.dim > 1


class NearbyMeans:
    """For the cells on an open side, the range of the means of the cells at their vertices.

    Attributes:
        low, high: Fields on the cells that they were made for.
        slots, batch, lane: For each pair of a cell and its vertex near the side, their indices.
        weights: The weights of a cell's nodes in its mean.
        signed_means, ranges: Minus the least and the greatest mean, of each pair and vertex.
        places, corners: Where in the fields the cells on the side are, and their vertices.
    """

    def __init__(self, spaces: Spaces, facets: np.ndarray, cells: np.ndarray) -> None:
        """`facets` marks the side. `cells` holds all the cells that have such a facet."""
        self._spaces = spaces
        self._vertices = vertices = spaces.trace.vertices
        is_near = vertices.combined(facets.any(1, keepdims=True).astype(float)) > 0
        around, corners = np.nonzero(is_near[vertices.slots])
        self.slots = vertices.slots[around, corners]
        self.batch, self.lane = np.divmod(around, lanes.LANES)
        weights = reference_mass(spaces).sum(0)
        self.weights = weights / weights.sum()
        self.signed_means = np.zeros((len(around), 2, spaces.components))
        self.ranges = np.zeros((vertices.size, 2, spaces.components))
        self._near = np.flatnonzero(is_near)
        self.places = np.flatnonzero(facets[cells].any(1))
        self.corners = vertices.slots[cells[self.places]]
        constants = spaces.space(0, spaces.shape)
        batches = lanes.batches_for(len(cells))
        self.low = Field(constants, lanes.zeros(batches, spaces.components))
        self.high = Field(constants, lanes.zeros(batches, spaces.components))

    def update(self, u: Batched) -> None:
        """Take the means of a u. Every rank must call this together."""
        means = self.weights @ self._spaces.as_columns(u)[self.batch, :, :, self.lane]
        self.ranges[self._near] = -np.inf
        self.signed_means = np.stack([-means, means], axis=1)
        np.maximum.at(self.ranges, self.slots, self.signed_means)
        self._vertices.to_all(self.ranges, np.maximum)
        ranges = self.ranges[self.corners].max(1)
        batch, lane = np.divmod(self.places, lanes.LANES)
        self.low.values[batch, :, lane] = -ranges[:, 0]
        self.high.values[batch, :, lane] = ranges[:, 1]
