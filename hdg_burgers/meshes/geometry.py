"""The shapes and sizes of a rank's own cells."""

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh

from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced, together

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
    """

    def __init__(self, mesh: Mesh) -> None:
        self.comm, self.dim = mesh.comm, mesh.topology.dim
        self.cell_type = mesh.basix_cell()
        self.is_simplex = self.cell_type.name in SIMPLICES
        self.cells = mesh.topology.index_map(self.dim).size_local
        self.nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][: self.cells], : self.dim]
        self.element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self.reference_vertices = basix.geometry(self.cell_type)
        self.facet_vertices = np.array(basix.topology(self.cell_type)[self.dim - 1])
        self.facet_type = basix.cell.subentity_types(self.cell_type)[self.dim - 1][0]
        self.vertices = self.nodes[:, : len(self.reference_vertices)]

    @property
    def determinant_degree(self) -> int:
        """The polynomial degree of det J: in total on simplices, otherwise in each direction."""
        degree = self.element.degree
        return self.dim * (degree - 1) if self.is_simplex else self.dim * degree - 1

    def mapped(self, points: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where reference points lie in each cell: shape (cells, points, dim)."""
        return self.element.tabulate(0, points)[0, :, :, 0] @ self.nodes[cells]

    def determinants(self, points: np.ndarray) -> np.ndarray:
        """det J at reference points: shape (cells, points)."""
        slopes = self.element.tabulate(1, points)[1:, :, :, 0]
        return np.linalg.det(np.einsum("rpn,cnx->cpxr", slopes, self.nodes, optimize=True))

    def sizes(self) -> np.ndarray:
        """h = |det J|^(1/d) of each cell, with det J averaged over it."""
        points, weights = basix.make_quadrature(self.cell_type, self.determinant_degree)
        return np.abs(self.determinants(points) @ weights / weights.sum()) ** (1 / self.dim)

    def diameters(self) -> np.ndarray:
        """The largest distance between two vertices of each cell."""
        first, second = np.triu_indices(self.vertices.shape[1], 1)
        return np.linalg.norm(self.vertices[:, first] - self.vertices[:, second], axis=2).max(1)

    def has_warped_facets(self) -> bool:
        """Whether the four corners of some facet, on any rank, fail to lie in a plane."""
        if self.facet_vertices.shape[1] < 4:
            return False
        corners = self.vertices[:, self.facet_vertices]
        edges = corners[:, :, 1:] - corners[:, :, :1]
        warp = np.abs(np.linalg.det(edges)) / np.linalg.norm(edges, axis=3).prod(2)
        return self.comm.allreduce(bool((warp > 1e-9).any()), MPI.LOR)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper corners of the box around the whole mesh."""
        lower = self.nodes.min((0, 1), initial=np.inf)
        upper = self.nodes.max((0, 1), initial=-np.inf)
        return reduced(self.comm, lower, MPI.MIN), reduced(self.comm, upper, MPI.MAX)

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

    def require_sound_cells(self) -> None:
        """Refuse flat cells, and cells that fold over themselves."""
        with together(self.comm), np.errstate(all="ignore"):
            points = self.element.points if self.determinant_degree else self.element.points[:1]
            determinants = self.determinants(points) / self.diameters()[:, None] ** self.dim
            oriented = determinants * np.sign(determinants.sum(1, keepdims=True))
            # det J may vanish at a node, as at a straight corner, but must not change sign.
            sound = (oriented.max(1) > 1e-13) & (oriented.min(1) > -1e-13)
            if not sound.all():
                corners = self.vertices[sound.argmin()].tolist()
                raise InputError(
                    f"the mesh has a degenerate cell, flat or folded, with vertices {corners}"
                )
