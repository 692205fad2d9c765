"""Finds the cells that meet some points or boxes, and where in a cell a point lies."""

import basix
import numpy as np

from hdg_burgers.meshes.geometry import Geometry

# A point that lies less than this outside the reference cell is on the cell.
ON_THE_CELL = 1e-9
_NEWTON_ITERATIONS = 20
_BRANCHES = 4


def boxes_around(geometry: Geometry, margin: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper corners of a box around each cell, widened by a fraction of its size."""
    outline = geometry.mapped(geometry.lattice(min(geometry.element.degree**2, 9)))
    # A curved cell can bulge a little beyond any points on it.
    margin += 0.05 * (geometry.element.degree > 1)
    margins = margin * np.ptp(outline, axis=1).max(1, keepdims=True)
    return outline.min(1) - margins, outline.max(1) + margins


def facet_planes(geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The normals n and the offsets c for which the reference cell is where all n·ξ ≤ c."""
    normals = basix.cell.facet_outward_normals(geometry.cell_type)
    return normals, (geometry.reference_vertices[geometry.facet_vertices[:, 0]] * normals).sum(1)


def pulled_back(
    geometry: Geometry, points: np.ndarray, cells: np.ndarray, limit: float = ON_THE_CELL
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's reference coordinates in its cell, and how far outside the cell those lie.

    That distance is negative inside, and infinite if it exceeds the limit.
    """
    normals, offsets = facet_planes(geometry)
    reference = np.tile(geometry.reference_vertices.mean(0), (len(points), 1))
    distances = np.full(len(points), np.inf)
    active = np.arange(len(points))
    for _ in range(_NEWTON_ITERATIONS):
        if not len(active):
            break
        basis = geometry.element.tabulate(1, reference[active])[:, :, :, 0].transpose(1, 0, 2)
        mapped = (basis @ (geometry.nodes[cells[active]] - points[active, None])).swapaxes(1, 2)
        jacobians = mapped[:, :, 1:]
        jacobians[np.linalg.det(jacobians) == 0] = np.eye(geometry.dim)
        step = np.linalg.solve(jacobians, mapped[:, :, :1])[:, :, 0]
        reference[active] = np.clip(reference[active] - step, -0.5, 1.5)
        beyond = (reference[active] @ normals.T - offsets).max(1)
        # One step is exact on an affine cell. Elsewhere, what is left is less than the last step.
        doubt = np.abs(step).max(1) * bool(geometry.determinant_degree)
        has_settled = doubt < 1e-7
        distances[active] = np.where(has_settled & (beyond < limit), beyond, np.inf)
        active = active[~has_settled & (beyond < limit + 2 * doubt)]
    return reference, distances


class BoxTree:
    """A bounding box tree of plain arrays. DOLFINx's needs a mesh, which stored cells lack."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self._order = _z_order(lower + upper)
        self._levels = [(lower[self._order], upper[self._order])]
        while len(self._levels[0][0]) > 1:
            lower, upper = self._levels[0]
            firsts = np.arange(0, len(lower), _BRANCHES)
            parents = np.minimum.reduceat(lower, firsts), np.maximum.reduceat(upper, firsts)
            self._levels.insert(0, parents)

    def meeting(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of a given box and a box of the tree whose insides meet, by the first."""
        given = np.arange(len(lower))
        found = np.zeros_like(given)
        for own_lower, own_upper in self._levels:
            children = _BRANCHES * found[:, None] + np.arange(_BRANCHES)
            exists = children < len(own_lower)
            given = given.repeat(exists.sum(1))
            found = children[exists]
            meet = ((own_lower[found] < upper[given]) & (lower[given] < own_upper[found])).all(1)
            given = given[meet]
            found = found[meet]
        return given, self._order[found]


def _z_order(points: np.ndarray) -> np.ndarray:
    """An order in which points that follow one another are mostly near. It suits graded meshes."""
    ranks = np.stack([np.sort(column).searchsorted(column) for column in points.T], axis=1)
    digits = [(ranks >> place) & 1 for place in range(len(points).bit_length() + 1)]
    return np.lexsort(np.hstack(digits).T)
