"""The evaluation matrix, which takes u's coefficients to its values at some points."""

from typing import Any, Self

import numpy as np
from dolfinx.geometry import bb_tree, compute_collisions_points
from numpy.typing import ArrayLike

from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.locating import ON_THE_CELL, boxes_around, pulled_back
from hdg_burgers.model.piecewise import basis_at
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced


class Evaluation:
    """A sparse matrix with a row for each point, and a block in it for each cell that has it.

    Every rank knows all the points, and holds the columns of its own cells. A point in several
    cells gets the mean of their values.

    Attributes:
        points: Of the shape (points, dim).
        is_inside: Whether any rank has a cell for each point.
        rows, cells: The point and the cell of each block. The rows ascend.
        weights: Each block's entries, one for each node of its cell.
    """

    def __init__(
        self,
        spaces: Spaces,
        points: np.ndarray,
        rows: np.ndarray,
        cells: np.ndarray,
        basis: np.ndarray,
    ) -> None:
        """`basis` has the values of each block's basis functions at its point."""
        self._spaces = spaces
        self.points = points
        counts = reduced(spaces.comm, np.bincount(rows, minlength=len(points)))
        self.is_inside = counts > 0
        self.rows = rows
        self.cells = cells
        self.weights = basis / counts[rows, None]

    @classmethod
    def at(cls, spaces: Spaces, points: ArrayLike) -> Self:
        """The matrix for any points. Every rank must give the same ones."""
        checked = checked_points(points, spaces.geometry.dim)
        images, origins = _with_images(spaces, checked)
        which, cells = _candidates(spaces, images)
        reference, distances = pulled_back(spaces.geometry, images[which], cells)
        hits = np.flatnonzero(distances < ON_THE_CELL)
        hits = hits[np.argsort(origins[which[hits]], kind="stable")]
        basis = basis_at(spaces.V.ufl_element().basix_element, reference[hits])
        return cls(spaces, checked, origins[which[hits]], cells[hits], basis)

    @classmethod
    def at_nodes(cls, spaces: Spaces) -> Self:
        """The identity, for a mesh on one rank: each node gets the value of its own cell."""
        points = nodes_of(spaces)
        rows = np.arange(len(points))
        cells, nodes = np.divmod(rows, spaces.cell_nodes)
        return cls(spaces, points, rows, cells, np.eye(spaces.cell_nodes)[nodes])

    def require_inside(self, name: str) -> Self:
        """Refuse points that lie in no cell. `name` is what the message calls such a point."""
        if not self.is_inside.all():
            outside = self.points[self.is_inside.argmin()].tolist()
            raise InputError(f"{name} {outside} is outside the mesh")
        return self

    def starts(self) -> np.ndarray:
        """The first block of each row, and then the number of blocks."""
        return self.rows.searchsorted(np.arange(len(self.points) + 1))

    def sparse(self) -> Any:
        """The matrix for SciPy, with a row and a column for each component of a point or node."""
        from scipy import sparse

        spaces = self._spaces
        shape = len(self.points), spaces.cells * spaces.cell_nodes
        scalar = sparse.bsr_array((self.weights[:, None], self.cells, self.starts()), shape)
        return sparse.kron(scalar, sparse.identity(spaces.components), format="csr").astype(float)

    def values(self, u: np.ndarray) -> np.ndarray:
        """A single run's batched u at the points, on every rank. It is NaN outside the mesh."""
        batch, lane = np.divmod(self.cells, lanes.LANES)
        columns = self._spaces.as_columns(u)[batch, :, :, lane]
        by_block = np.einsum("pi,pic->cp", self.weights, columns)
        own = [np.bincount(self.rows, each, len(self.points)) for each in by_block]
        values = np.where(self.is_inside, reduced(self._spaces.comm, own), np.nan)
        return values.T if self._spaces.shape else values[0]


def nodes_of(spaces: Spaces) -> np.ndarray:
    """The points of u's nodes on this rank, cell after cell: shape (nodes, dim)."""
    reference = spaces.V.ufl_element().basix_element.points
    return spaces.geometry.mapped(reference).reshape(-1, spaces.geometry.dim)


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
    """The points and the images of those on periodic sides, and the point that each stands for."""
    origins = np.arange(len(points))
    geometry = spaces.geometry
    for axis in spaces.periodic:
        sides = geometry.bounds[:, axis]
        which, side = np.nonzero(np.abs(points[:, axis, None] - sides) < 1e-3 * geometry.tolerance)
        images = points[which]
        images[:, axis] = sides[1 - side]
        points = np.vstack([points, images])
        origins = np.append(origins, origins[which])
    return points, origins


def _candidates(spaces: Spaces, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a point and an own cell whose bounding box holds it."""
    geometry = spaces.geometry
    if not spaces.cells or not len(points):
        return np.zeros(0, int), np.zeros(0, int)
    lower, upper = boxes_around(geometry, ON_THE_CELL)
    padding = max((geometry.nodes.min(1) - lower).max(), (upper - geometry.nodes.max(1)).max())
    own = np.arange(spaces.cells, dtype=np.int32)
    tree = bb_tree(spaces.mesh, geometry.dim, padding=padding, entities=own)
    hits = compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 3 - geometry.dim))))
    which = np.repeat(np.arange(len(points)), np.diff(hits.offsets))
    cells = hits.array
    boxed = ((lower[cells] <= points[which]) & (points[which] <= upper[cells])).all(1)
    return which[boxed], cells[boxed]
