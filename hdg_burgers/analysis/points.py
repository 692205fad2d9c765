"""Finds points in the mesh, and evaluates u there."""

from typing import Any

import basix
import numpy as np
from dolfinx.geometry import bb_tree, compute_collisions_points
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced

_ON_THE_CELL = 1e-9
_NEWTON_ITERATIONS = 20


class Points:
    """Points that every rank knows, each with all the cells that touch it."""

    def __init__(self, spaces: Spaces, points: ArrayLike) -> None:
        self._spaces = spaces
        self._comm = spaces.comm
        geometry = spaces.geometry
        self._points = checked_points(points, geometry.dim)
        images, origins = _with_images(spaces, self._points)
        which, cells = _candidates(spaces, images)
        reference, inside = _pulled_back(geometry, images[which], cells)
        self._which = origins[which[inside]]
        self._cells = cells[inside]
        self._basis = (
            spaces.basis_at(reference[inside]) if inside.any() else np.zeros((0, spaces.cell_nodes))
        )
        self._touching = reduced(self._comm, np.bincount(self._which, minlength=len(self._points)))

    def require_inside(self, name: str) -> None:
        """Refuse points that no cell touches."""
        if not self._touching.all():
            outside = self._points[self._touching.argmin()].tolist()
            raise InputError(f"{name} {outside} is outside the mesh")

    def terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each term of a value: its point, its cell, and the weights of that cell's nodes."""
        return self._which, self._cells, self._basis / self._touching[self._which, None]

    def matrix(self) -> Any:
        """The sparse matrix that takes a scalar's nodal values, cell after cell, to the points."""
        from scipy.sparse import csr_array

        nodes = self._spaces.cell_nodes
        which, cells, weights = self.terms()
        places = which.repeat(nodes), (nodes * cells[:, None] + np.arange(nodes)).ravel()
        return csr_array(
            (weights.ravel(), places), shape=(len(self._points), self._spaces.cells * nodes)
        )

    def values(self, u: np.ndarray) -> np.ndarray:
        """Batched u at the points, averaged over the cells that touch each. NaN outside."""
        batch, lane = np.divmod(self._cells, lanes.LANES)
        columns = self._spaces.as_columns(u)[batch, :, :, lane]
        in_cells = np.einsum("pi,pic->cp", self._basis, columns)
        sums = reduced(
            self._comm, [np.bincount(self._which, each, len(self._points)) for each in in_cells]
        )
        means = sums / np.where(self._touching, self._touching, np.nan)
        return means.T if self._spaces.shape else means[0]


def checked_points(points: ArrayLike, dim: int) -> np.ndarray:
    """An array of shape (n, dim)."""
    try:
        array = np.array(points).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        array = np.full((1, 1), np.nan)
    if array.ndim < 2:
        array = array.reshape(-1, 1 if dim == 1 or not array.size else array.size)
    padded = array.ndim == 2 and array.shape[1] == 3 and not array[:, dim:].any()
    if not array.size:
        return np.zeros((0, dim))
    if (array.shape[1:] != (dim,) and not padded) or not np.isfinite(array).all():
        raise InputError(f"points must have {dim} coordinates each, unlike {checks.shown(points)}")
    return array[:, :dim]


def _with_images(spaces: Spaces, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The points, and the twins of those on periodic sides. Then the point that each stands for."""
    origins = np.arange(len(points))
    geometry = spaces.geometry
    for axis in spaces.periodic:
        sides = geometry.bounds[:, axis]
        which, side = np.nonzero(np.abs(points[:, axis, None] - sides) < 1e-3 * geometry.tolerance)
        twins = points[which]
        twins[:, axis] = sides[1 - side]
        points = np.vstack([points, twins])
        origins = np.append(origins, origins[which])
    return points, origins


def _candidates(spaces: Spaces, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and an own cell whose bounding box holds it."""
    geometry = spaces.geometry
    if not spaces.cells or not len(points):
        return np.zeros(0, int), np.zeros(0, int)
    # A curved cell can bulge a little beyond any points on it.
    outline = geometry.mapped(geometry.lattice(geometry.element.degree**2))
    margins = np.ptp(outline, axis=1).max(1, keepdims=True) * (
        0.05 if geometry.element.degree > 1 else _ON_THE_CELL
    )
    lower = outline.min(1) - margins
    upper = outline.max(1) + margins
    padding = max((geometry.nodes.min(1) - lower).max(), (upper - geometry.nodes.max(1)).max())
    own = np.arange(spaces.cells, dtype=np.int32)
    tree = bb_tree(spaces.mesh, geometry.dim, padding=padding, entities=own)
    hits = compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - geometry.dim))))
    which = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cells = hits.array
    boxed = ((lower[cells] <= points[which]) & (points[which] <= upper[cells])).all(1)
    return which[boxed], cells[boxed]


def _pulled_back(
    geometry: Geometry, points: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The reference coordinates of each point in its cell, and whether it lies in that cell."""
    normals = basix.cell.facet_outward_normals(geometry.cell_type)
    offsets = (geometry.reference_vertices[geometry.facet_vertices[:, 0]] * normals).sum(1)
    reference = np.tile(geometry.reference_vertices.mean(0), (len(points), 1))
    inside = np.zeros(len(points), bool)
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
        settled = doubt < 1e-7
        inside[active] = settled & (beyond < _ON_THE_CELL)
        active = active[~settled & (beyond < 2 * doubt)]
    return reference, inside
