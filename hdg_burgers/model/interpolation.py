"""Fields that are given by their values: on a grid, at scattered points, or on a mesh's cells."""

from collections.abc import Callable, Sequence
from typing import Any

import basix
import numpy as np

from hdg_burgers.model.fields import Along, Domain, Fields, ProductFields
from hdg_burgers.model.problem import AXES
from hdg_burgers.support.errors import InputError

Rows = Callable[[int], np.ndarray]
"""Gives a sample's values, with the components along the last axis."""

_STENCIL = 6
_CANDIDATE_CELLS = 32
_NEWTON_ITERATIONS = 8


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
        self._shares = []
        for axis, coordinates in enumerate(axes):
            ends = coordinates[[0, 1, -2, -1]]
            _require_cover(domain, axis, coordinates, 1.01 * np.diff(ends)[::2].max())
            self._shares.append((coordinates - lower[axis]) / (upper[axis] - lower[axis]))

    def _coefficients(self, sample: int) -> np.ndarray:
        return self._rows(sample)

    def _along(self, axis: int, shares: np.ndarray) -> Along:
        nodes, sources = self._nodes(axis)
        width = min(_STENCIL, len(self._shares[axis]))
        below = (nodes.searchsorted(shares, "right") - 1).clip(0, len(nodes) - 2)
        first = (below - (width - 1) // 2).clip(0, len(nodes) - width)
        stencil = first[:, None] + np.arange(width)
        places = nodes[stencil]
        weights = np.ones(stencil.shape)
        for i, j in np.argwhere(1 - np.eye(width)):
            weights[:, i] *= (shares - places[:, j]) / (places[:, i] - places[:, j])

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
        nodes = self._shares[axis]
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


class OnCells(Fields):
    """The polynomials whose nodal values a data set of coefficients holds."""

    def __init__(self, cell_type: str, degree: int, nodes: np.ndarray, rows: Rows) -> None:
        """The nodes are listed cell after cell."""
        from scipy.spatial import KDTree

        self._element = basix.create_element(
            basix.ElementFamily.P,
            basix.CellType[cell_type],
            degree,
            basix.LagrangeVariant.gll_warped,
            discontinuous=True,
        )
        self._nodes = nodes.reshape(-1, self._element.dim, nodes.shape[1])
        self._rows = rows
        self._tree = KDTree(self._nodes.mean(1))
        self._located: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        if (key := hash(x.tobytes())) not in self._located:
            self._located[key] = self._locate(x[: self._nodes.shape[2]].T)
        cells, basis = self._located[key]
        by_cell = self._rows(sample).reshape(*self._nodes.shape[:2], -1)
        return np.einsum("pn,pnc->cp", basis, by_cell[cells])

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's cell, and the basis there. The nearest cells are tried first."""
        count = min(_CANDIDATE_CELLS, len(self._nodes))
        candidates = self._tree.query(points, list(range(1, count + 1)))[1]
        cells = candidates[:, 0].copy()
        places = np.zeros_like(points)
        outside_by = np.full(len(points), np.inf)
        for tried in candidates.T:
            lost = np.flatnonzero(outside_by > 1e-9)
            if not len(lost):
                break
            reference, distance = self._pulled_back(points[lost], tried[lost])
            is_better = distance < outside_by[lost]
            better = lost[is_better]
            cells[better] = tried[better]
            places[better] = reference[is_better]
            outside_by[better] = distance[is_better]
        if outside_by.max() > 0.2:
            place = points[outside_by.argmax()].tolist()
            raise InputError(f"the initial data's own mesh does not reach the point {place}")
        return cells, self._element.tabulate(0, places)[0, :, :, 0]

    def _pulled_back(self, points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reference coordinates, and how far they lie outside the reference cell."""
        element: Any = self._element
        reference = np.tile(element.points.mean(0), (len(points), 1))
        offsets = self._nodes[cells] - points[:, None]
        for _ in range(_NEWTON_ITERATIONS):
            mapped = np.einsum("dpn,pnx->pxd", element.tabulate(1, reference)[..., 0], offsets)
            step = (np.linalg.pinv(mapped[:, :, 1:]) @ mapped[:, :, :1])[:, :, 0]
            reference = np.clip(reference - step, -0.5, 1.5)
            if np.abs(step).max() < 1e-12:
                break
        is_simplex = len(basix.geometry(element.cell_type)) == points.shape[1] + 1
        far_side = reference.sum(1) if is_simplex else reference.max(1)
        return reference, np.maximum(-reference.min(1), far_side - 1)
