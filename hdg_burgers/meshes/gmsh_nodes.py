"""Where the nodes of Gmsh's cells lie, in Gmsh's own order."""

from itertools import chain

import basix
import numpy as np
from dolfinx.cpp.io import perm_gmsh
from dolfinx.mesh import CellType

_SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
_TRIANGLE = [(0, 0, 0), (1, 0, 0), (0, 1, 0)]
VERTICES = {
    "triangle": _TRIANGLE,
    "quadrilateral": _SQUARE,
    "tetrahedron": [*_TRIANGLE, (0, 0, 1)],
    "pyramid": [*_SQUARE, (0, 0, 1)],
    "prism": [*_TRIANGLE, *((x, y, 1) for x, y, _ in _TRIANGLE)],
    "hexahedron": [*_SQUARE, *((x, y, 1) for x, y, _ in _SQUARE)],
}
# Each word lists the vertices of an edge, or those of a face in order around it.
_EDGES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "01 12 20 30 32 31",
    "pyramid": "01 03 04 12 14 23 24 34",
    "prism": "01 02 03 12 14 25 34 35 45",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67",
}
_FACES = {
    "triangle": "012",
    "quadrilateral": "0123",
    "tetrahedron": "021 013 032 312",
    "pyramid": "014 304 124 234 0321",
    "prism": "021 345 0143 0352 1254",
    "hexahedron": "0321 0154 0473 1265 2376 4567",
}


def edges(shape: str) -> list[list[int]]:
    """The vertices of each edge."""
    return [list(map(int, word)) for word in _EDGES[shape].split()]


def faces(shape: str) -> list[list[int]]:
    """The vertices of each face. A flat cell is its own face."""
    return [list(map(int, word)) for word in _FACES[shape].split()]


def entities_with_nodes(shape: str) -> list[list[int]]:
    """In a complete cell of second order, the vertices around each node that is no vertex."""
    squares = [face for face in faces(shape) if len(face) == 4]
    return [*edges(shape), *squares, *([list(range(8))] if shape == "hexahedron" else [])]


def permutation(cell_type: CellType, nodes: int) -> np.ndarray:
    """From Gmsh's order to that of DOLFINx, which has none for hexahedra of third order."""
    if (cell_type.name, nodes) != ("hexahedron", 64):
        return np.array(perm_gmsh(cell_type, nodes))
    vertices = np.array(VERTICES["hexahedron"], float)
    # Each edge, each face and the cell itself has one node for each of its vertices.
    inner = (
        vertices[entity].mean(0) * 2 / 3 + vertices[entity] / 3
        for entity in entities_with_nodes("hexahedron")
    )
    places = np.array([*vertices, *chain.from_iterable(inner)])
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType.hexahedron, 3, basix.LagrangeVariant.equispaced
    )
    return np.abs(element.points[:, None] - places).sum(2).argmin(1)
