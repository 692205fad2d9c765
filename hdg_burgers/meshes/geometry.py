"""The shapes and sizes of a rank's own cells."""

from copy import copy
from functools import reduce
from itertools import combinations
from weakref import WeakKeyDictionary

from mpi4py import MPI

import basix
import numpy as np
from basix.finite_element import FiniteElement
from dolfinx.mesh import Mesh

from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import global_range, together

SIMPLICES = ("interval", "triangle", "tetrahedron")
CELL_DIMENSIONS = {
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}


def require_supported(mesh: Mesh) -> None:
    """Refuse the kinds of mesh that the method is not defined on."""
    if mesh.topology.cell_name() not in CELL_DIMENSIONS:
        raise InputError(f"{mesh.topology.cell_name()} cells are not supported")
    if mesh.geometry.dim != mesh.topology.dim:
        raise InputError(
            f"the mesh has {mesh.topology.dim}D cells but {mesh.geometry.dim} coordinates. "
            f"Surfaces are not supported; create a flat mesh with gdim={mesh.topology.dim}."
        )
    if mesh.geometry.x.dtype != np.float64:
        raise InputError(f"the mesh's coordinates must be float64, not {mesh.geometry.x.dtype}")


class Geometry:
    """The maps from the reference cell to the cells that this rank owns.

    Attributes:
        nodes: Shape (cells, nodes, dim). The vertices come first.
        reference_vertices: Shape (vertices, dim).
        facet_vertices: Shape (facets, vertices of a facet), in the reference cell's numbering.
        mesh_cells, samples: Each cell's index in the mesh, and the sample that it belongs to.
        bounds: The lower and upper corners of the box around the whole mesh.
        extent: The longest side of that box.
        tolerance: Points closer than this are the same point.
    """

    def __init__(self, comm: MPI.Comm, element: FiniteElement, nodes: np.ndarray) -> None:
        """The element is the Lagrange element of the maps. Every rank gives its own cells."""
        self.comm = comm
        self.element = element
        self.nodes = nodes
        self.cells, _, self.dim = nodes.shape
        self.cell_type = element.cell_type
        self.is_simplex = self.cell_type.name in SIMPLICES
        self.mesh_cells = np.arange(self.cells)
        self.samples = np.zeros(self.cells, np.int8)
        self.reference_vertices = basix.geometry(self.cell_type)
        self.facet_vertices = np.array(basix.topology(self.cell_type)[self.dim - 1])
        self.facet_type = basix.cell.subentity_types(self.cell_type)[self.dim - 1][0]
        self.vertices = self.nodes[:, : len(self.reference_vertices)]
        self.bounds = np.array([global_range(comm, column) for column in nodes.T]).T
        self.extent = float(np.ptp(self.bounds, axis=0).max())
        self.tolerance = 1e-9 * self.extent + 8 * np.spacing(np.abs(self.bounds).max())
        self.is_affine = self._is_affine()

    @classmethod
    def of(cls, mesh: Mesh) -> "Geometry":
        """A mesh's geometry, checked. It is made again only if the nodes have moved."""
        nodes, known = _KNOWN.get(mesh, (None, None))
        now = hash(mesh.geometry.x.tobytes())
        if mesh.comm.allreduce(nodes != now, MPI.LOR) or known is None:
            dim = mesh.topology.dim
            own = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
            element = mesh.ufl_domain().ufl_coordinate_element().basix_element
            known = cls(mesh.comm, element, mesh.geometry.x[own, :dim])
            known._require_sound_cells()
            _KNOWN[mesh] = now, known
        return known

    def repeated(self, groups: int, width: int) -> "Geometry":
        """The cells of an ensemble: each group lists every cell `width` times over."""
        group, cell, lane = np.indices((groups, self.cells, width)).reshape(3, -1)
        many = self.subset(cell)
        many.samples = group * width + lane
        return many

    def subset(self, cells: np.ndarray) -> "Geometry":
        """Some of the cells."""
        part = copy(self)
        part.cells = len(cells)
        part.mesh_cells = self.mesh_cells[cells]
        part.nodes = self.nodes[cells]
        part.vertices = self.vertices[cells]
        part.samples = self.samples[cells]
        return part

    def scaled_normals(self) -> np.ndarray:
        """The reference normals, each times its facet's size over the reference facet's."""
        corners = self.reference_vertices[self.facet_vertices]
        edges = corners[:, 1 : self.dim] - corners[:, :1]
        sizes = np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2)))
        return basix.cell.facet_outward_normals(self.cell_type) * sizes[:, None]

    def shapes(self) -> np.ndarray:
        """A row of integers for each cell, equal for those that differ by a shift and round-off."""
        size = (self.nodes.shape[1] - 1) * self.dim
        edges = (self.nodes[:, 1:] - self.nodes[:, :1]).reshape(self.cells, size)
        # Rounding could part two equal values, so they are grouped by the gaps between them.
        values = np.unique(edges)
        noise = 4 * np.spacing(np.abs(self.bounds).max())
        clusters = np.cumsum(np.diff(values, prepend=values[:1]) > noise)
        return clusters[np.searchsorted(values, edges)]

    def lattice(self, intervals: int) -> np.ndarray:
        """Evenly spaced points of the reference cell, its boundary included."""
        return basix.create_lattice(self.cell_type, intervals, basix.LatticeType.equispaced, True)

    def _is_affine(self) -> bool:
        """Whether every cell, on every rank, is the image of the reference under an affine map."""
        if not self.determinant_degree:
            return True
        axes = [np.abs(self.reference_vertices - unit).sum(1).argmin() for unit in np.eye(self.dim)]
        affine = np.zeros((self.nodes.shape[1],) * 2)
        affine[:, axes] = self.element.points
        affine[:, 0] = 1 - self.element.points.sum(1)
        residuals = np.tensordot(self.nodes, affine - np.eye(len(affine)), (1, 1))
        bend = np.abs(residuals).max(initial=0.0)
        return self.comm.allreduce(bend < 8 * np.spacing(np.abs(self.bounds).max()), MPI.LAND)

    @property
    def determinant_degree(self) -> int:
        """The polynomial degree of det J: in total on simplices, otherwise in each direction."""
        degree = self.element.degree
        return self.dim * (degree - 1) if self.is_simplex else self.dim * degree - 1

    def mapped(self, points: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where reference points lie in each cell: shape (cells, points, dim)."""
        return self.element.tabulate(0, points)[0, :, :, 0] @ self.nodes[cells]

    def jacobians(self, points: np.ndarray) -> np.ndarray:
        """J at reference points: shape (cells, points, dim, dim)."""
        slopes = self.element.tabulate(1, points)[1:, :, :, 0]
        # Far from the origin, differences keep more digits than the coordinates themselves.
        return np.einsum("rpn,cnx->cpxr", slopes, self.nodes - self.nodes[:, :1], optimize=True)

    def determinants(self, points: np.ndarray) -> np.ndarray:
        """det J at reference points: shape (cells, points)."""
        J = np.moveaxis(self.jacobians(points[:1] if self.is_affine else points), (2, 3), (0, 1))
        if self.dim == 3:
            values = (J[0] * np.cross(J[1], J[2], axis=0)).sum(0)
        else:
            values = J[0, 0] if self.dim == 1 else J[0, 0] * J[1, 1] - J[0, 1] * J[1, 0]
        return np.broadcast_to(values, (self.cells, len(points)))

    def sizes(self) -> np.ndarray:
        """h = |det J|^(1/d) of each cell, with det J averaged over it."""
        points, weights = basix.make_quadrature(self.cell_type, self.determinant_degree)
        return np.abs(self.determinants(points) @ weights / weights.sum()) ** (1 / self.dim)

    def diameters(self) -> np.ndarray:
        """The largest distance between two vertices of each cell."""
        corners = np.ascontiguousarray(self.vertices.transpose(1, 2, 0))
        squares = (np.square(a - b).sum(0) for a, b in combinations(corners, 2))
        return np.sqrt(reduce(np.maximum, squares))

    def has_warped_facets(self) -> bool:
        """Whether the four corners of some facet, on any rank, fail to lie in a plane."""
        if self.facet_vertices.shape[1] < 4 or self.is_affine:
            return False
        corners = self.vertices[:, self.facet_vertices]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        warp = np.abs(np.linalg.det(edges)) / np.linalg.norm(edges, axis=3).prod(2)
        return self.comm.allreduce(bool((warp > 1e-9).any()), MPI.LOR)

    def facet_weights(self, points: np.ndarray) -> np.ndarray:
        """The weights of a facet's vertices at points of the reference facet."""
        if self.dim == 1:
            return np.ones((1, 1))
        linear = basix.create_element(basix.ElementFamily.P, self.facet_type, 1)
        return linear.tabulate(0, points)[0, :, :, 0]

    def on_facets(self, points: np.ndarray) -> np.ndarray:
        """Points of the reference facet, on each facet of the reference cell in turn."""
        corners = self.reference_vertices[self.facet_vertices]
        return (self.facet_weights(points) @ corners).reshape(-1, self.dim)

    def _require_sound_cells(self) -> None:
        """Refuse flat cells, and cells that fold over themselves."""
        with together(self.comm), np.errstate(all="ignore"):
            points = self.element.points[:1] if self.is_affine else self.element.points
            determinants = self.determinants(points) / self.diameters()[:, None] ** self.dim
            oriented = determinants * np.sign(determinants.sum(1, keepdims=True))
            # det J may vanish at a node, as at a straight corner, but must not change sign.
            sound = (oriented.max(1) > 1e-13) & (oriented.min(1) > -1e-13)
            if not sound.all():
                corners = self.vertices[sound.argmin()].tolist()
                raise InputError(
                    f"the mesh has a degenerate cell, flat or folded, with vertices {corners}"
                )


_KNOWN: WeakKeyDictionary[Mesh, tuple[int, Geometry]] = WeakKeyDictionary()
