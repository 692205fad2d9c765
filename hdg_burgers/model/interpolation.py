"""Fields that are given by their values: on a grid, or at scattered points."""

from collections.abc import Callable, Sequence

import numpy as np

from hdg_burgers.model.fields import Along, Domain, Fields, ProductFields
from hdg_burgers.model.problem import AXES
from hdg_burgers.support.errors import InputError

Rows = Callable[[int], np.ndarray]
"""Gives a sample's values, with the components along the last axis."""

_STENCIL = 6


class OnGrid(ProductFields):
    """Interpolates by polynomials through the six nearest points in each direction."""

    def __init__(
        self, domain: Domain, axes: Sequence[np.ndarray], rows: Rows, keeps_range: bool
    ) -> None:
        """The axes ascend. With `keeps_range`, no value overshoots beside a jump."""
        super().__init__(domain)
        self._rows = rows
        self._keeps_range = keeps_range
        lower, upper = domain.bounds
        self._fractions = []
        for axis, coordinates in enumerate(axes):
            ends = coordinates[[0, 1, -2, -1]]
            _require_cover(domain, axis, coordinates, 1.01 * np.diff(ends)[::2].max())
            self._fractions.append((coordinates - lower[axis]) / (upper[axis] - lower[axis]))

    def _coefficients(self, sample: int) -> np.ndarray:
        return self._rows(sample)

    def _along(self, axis: int, fractions: np.ndarray) -> Along:
        nodes, sources = self._nodes(axis)
        width = min(_STENCIL, len(self._fractions[axis]))
        below = (nodes.searchsorted(fractions, "right") - 1).clip(0, len(nodes) - 2)
        first = (below - (width - 1) // 2).clip(0, len(nodes) - width)
        stencil = first[:, None] + np.arange(width)
        places = nodes[stencil]
        weights = np.ones(stencil.shape)
        for i, j in np.argwhere(1 - np.eye(width)):
            weights[:, i] *= (fractions - places[:, j]) / (places[:, i] - places[:, j])

        def interpolate(values: np.ndarray) -> np.ndarray:
            around = values[sources[stencil]]
            result = np.einsum("pw,pw...->p...", weights, around)
            if not self._keeps_range:
                return result
            beside = values[sources[[below, below + 1]]]
            kept = result.clip(beside.min(0), beside.max(0))
            return np.where(_is_smooth(around), result, kept)

        return interpolate

    def _nodes(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The grid's points, which go on beyond a periodic side, and which value each has."""
        nodes = self._fractions[axis]
        slack = 1e-3 * np.diff(nodes).min()
        if axis not in self._domain.periodic or np.ptp(nodes) > 1 + slack:
            return nodes, np.arange(len(nodes))
        # A last point that is the first again is left out.
        once = nodes[nodes < nodes[0] + 1 - slack]
        return np.concatenate([once - 1, once, once + 1]), np.tile(np.arange(len(once)), 3)


def _is_smooth(stencils: np.ndarray) -> np.ndarray:
    """At a jump, the differences do not fall as their order rises."""
    first, second, third = (
        np.abs(np.diff(stencils, order, axis=1)).max(1, initial=0.0) for order in (1, 2, 3)
    )
    return (second <= 0.5 * first) | (third <= 0.5 * second)


def _require_cover(domain: Domain, axis: int, coordinates: np.ndarray, gap: float) -> None:
    lower, upper = domain.bounds[:, axis]
    if coordinates.min() > lower + gap or coordinates.max() < upper - gap:
        raise InputError(
            f"its {AXES[axis]} spans [{coordinates.min():g}, {coordinates.max():g}], and the mesh "
            f"[{lower:g}, {upper:g}]. To stretch a grid over the mesh, set coordinates = false."
        )


class AtPoints(Fields):
    """Interpolates linearly on the points' triangulation, and takes the nearest beyond it."""

    def __init__(self, domain: Domain, points: np.ndarray, rows: Rows) -> None:
        from scipy.spatial import Delaunay, KDTree, QhullError

        self._rows = rows
        self._dim = points.shape[1]
        for axis, side in enumerate(np.ptp(domain.bounds, axis=0)):
            _require_cover(domain, axis, points[:, axis], 2 * side / len(points) ** (1 / self._dim))
        # Qhull squares the coordinates, and far from the origin would merge most points.
        self._origin = domain.bounds[0]
        points = points - self._origin
        try:
            self._triangulation = Delaunay(points)
        except QhullError:
            raise InputError("its points are too few, or lie in a line or a plane") from None
        self._tree = KDTree(points)

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        from scipy.interpolate import LinearNDInterpolator

        known = self._rows(sample)
        points = x[: self._dim].T - self._origin
        found = LinearNDInterpolator(self._triangulation, known)(points)
        outside = self._triangulation.find_simplex(points) < 0
        found[outside] = known[self._tree.query(points[outside])[1]]
        return found.T
