"""The contents of a mesh file, whatever its format, and the checks that they must pass."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import CellType

from hdg_burgers.meshes.geometry import CELL_DIMENSIONS
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import global_range, routed, together

DIMENSIONS = {"point": 0, **CELL_DIMENSIONS, "prism": 3, "pyramid": 3, "polygon": 2}
# The degree of the geometry, by the number of nodes.
_DEGREES = {
    "interval": {2: 1, 3: 2, 4: 3},
    "triangle": {3: 1, 6: 2, 10: 3},
    "quadrilateral": {4: 1, 8: 2, 9: 2, 16: 3},
    "tetrahedron": {4: 1, 10: 2, 20: 3},
    "hexahedron": {8: 1, 20: 2, 27: 2, 64: 3},
}
# Second-order cells that have nodes on their edges alone.
INCOMPLETE = {("quadrilateral", 8), ("hexahedron", 20)}


class Damaged(InputError):
    """The file breaks the rules of its format."""

    def __init__(self, how: str) -> None:
        super().__init__(f"it is damaged or truncated: {how}")

    def __reduce__(self) -> tuple:
        return InputError, self.args


class ElementBlock(NamedTuple):
    """Elements of one shape, each with its nodes and its tag. No tags means no group."""

    shape: str
    nodes: np.ndarray
    tags: np.ndarray | None = None


@dataclass
class MeshContents:
    """One rank's part of a mesh file. The ranks' points follow one another.

    Attributes:
        ordering: Gives the permutation from the file's order of a cell's nodes to DOLFINx's.
        names: The groups' names, by their dimension and tag.
        data_files: Other files that were read for it.
    """

    points: np.ndarray
    blocks: list[ElementBlock]
    ordering: Callable
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    data_files: list[Path] = field(default_factory=list)

    def cells(self, comm: MPI.Comm) -> tuple[str, int, np.ndarray]:
        """The cells' shape, the degree of their geometry, and their nodes in DOLFINx's order."""
        shape, width = self._kind(comm)
        degree = _DEGREES[shape][width]
        points = comm.allreduce(len(self.points))
        parts = [b.nodes for b in self.blocks if (b.shape, b.nodes.shape[1]) == (shape, width)]
        nodes = np.concatenate([np.zeros((0, width), np.int64), *parts])
        with together(comm):
            if ((nodes < 0) | (nodes >= points)).any():
                raise InputError("a cell refers to a node that the file lacks")
            if (np.diff(np.sort(nodes, axis=1), axis=1) == 0).any():
                raise InputError("it has a degenerate cell, with a node used twice")
        nodes = nodes[_first_listings(comm, nodes)]
        missing = 3 ** DIMENSIONS[shape] - width if (shape, width) in INCOMPLETE else 0
        nodes = np.pad(nodes, ((0, 0), (0, missing)))
        nodes = np.ascontiguousarray(nodes[:, self.ordering(CellType[shape], nodes.shape[1])])
        if missing:
            _, edges, *inner = basix.topology(basix.CellType[shape])
            incomplete = nodes[:, :width], edges, list(chain(*inner))
            self.points, (nodes,) = completed(self.points, [incomplete])
        _require_manifold(comm, shape, nodes)
        return shape, degree, nodes

    def flat_points(self, comm: MPI.Comm, cells: np.ndarray, dim: int) -> np.ndarray:
        """The points, without the coordinates that do not vary."""
        starts = np.cumsum([0, *comm.allgather(len(self.points))])
        nodes = np.unique(cells)
        (nodes,) = routed(comm, np.searchsorted(starts, nodes, "right") - 1, nodes)
        used = self.points[nodes - starts[comm.rank]]
        if comm.allreduce(not (np.abs(used) < 1e50).all(), MPI.LOR):
            raise InputError("a node's coordinates are not finite, or beyond 1e50")
        extent = np.array([np.ptp(global_range(comm, column)) for column in used.T])
        if (extent[dim:] > 1e-10 * extent.max()).any():
            shape = "curve" if dim == 1 else "surface"
            place = "on the x axis" if dim == 1 else "in a plane z = constant"
            raise InputError(
                f"it is a {shape} in space, and a {dim}D mesh must lie {place}. "
                "If it was meant to be filled, put its inside in a physical group too."
            )
        return np.ascontiguousarray(self.points[:, :dim], dtype=np.float64)

    def tagged_facets(self, cell_shape: str) -> tuple[np.ndarray, np.ndarray]:
        """The sorted vertices of each facet in a group, and the group's tag."""
        shape = basix.cell.subentity_types(basix.CellType[cell_shape])[-2][0]
        corners = len(basix.topology(shape)[0])
        rows = [np.zeros((0, corners), np.int64)]
        tags = [np.zeros(0, np.int64)]
        for block in self.blocks:
            is_facet = block.shape == shape.name and block.nodes.shape[1] >= corners
            if is_facet and block.tags is not None:
                rows.append(np.sort(block.nodes[:, :corners], axis=1))
                tags.append(block.tags)
        return np.concatenate(rows), np.concatenate(tags)

    def _kind(self, comm: MPI.Comm) -> tuple[str, int]:
        own = {(block.shape, block.nodes.shape[1]) for block in self.blocks if len(block.nodes)}
        kinds = set().union(*comm.allgather(own))
        dim = max((DIMENSIONS[shape] for shape, _ in kinds), default=0)
        if not dim:
            raise InputError("it holds no cells")
        kinds_of_cell = sorted(kind for kind in kinds if DIMENSIONS[kind[0]] == dim)
        (shape, width), *others = kinds_of_cell
        listed = ", ".join(f"{nodes}-node {name}" for name, nodes in kinds_of_cell)
        if others:
            raise InputError(f"it has mixed cells ({listed}), which cannot be split into simplices")
        if width not in _DEGREES.get(shape, ()):
            known = "; ".join(f"{n} with {', '.join(map(str, w))}" for n, w in _DEGREES.items())
            raise InputError(f"its {listed} cells are not supported. Supported: {known} nodes.")
        return shape, width


def completed(points: np.ndarray, parts: list[tuple]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Add the nodes inside faces and cells, where the map through the other nodes puts them.

    Each part has some cells' nodes, the local vertices of each edge, and those of each face or
    cell that lacks its node. The result is the points, and each part's nodes.
    """
    places = [points[:0]]
    corners = [np.zeros((0, 8), int)]
    for nodes, edges, missing in parts:
        for entity in missing:
            numbered = enumerate(edges, start=np.max(edges) + 1)
            middles = [node for node, edge in numbered if set(edge) <= set(entity)]
            of_edges = points[nodes[:, middles]].sum(1) / (len(entity) / 2)
            places.append(of_edges - points[nodes[:, entity]].sum(1) / 4)
            corners.append(np.sort(nodes[:, entity], axis=1).repeat(8 // len(entity), axis=1))
    # Neighbours share the node of a face, which its corners identify.
    _, kept, numbers = np.unique(np.vstack(corners), axis=0, return_index=True, return_inverse=True)
    columns = iter(np.split(len(points) + numbers.ravel(), np.cumsum(list(map(len, corners)))[1:]))
    full = [np.column_stack([nodes, *islice(columns, len(missing))]) for nodes, _, missing in parts]
    return np.vstack([points, np.vstack(places)[kept]]), full


def _first_listings(comm: MPI.Comm, nodes: np.ndarray) -> np.ndarray:
    """The cells that are no repeats: Gmsh 2.2 lists a cell once for each group that it is in."""
    rows = np.sort(nodes, axis=1)
    senders = np.full(len(nodes), comm.rank)
    rows, senders, index = routed(comm, rows[:, 0] % comm.size, rows, senders, np.arange(len(rows)))
    first = np.unique(rows, axis=0, return_index=True)[1]
    return np.sort(routed(comm, senders[first], index[first])[0])


def _require_manifold(comm: MPI.Comm, shape: str, nodes: np.ndarray) -> None:
    corners = np.array(basix.topology(basix.CellType[shape])[-2])
    facets = np.sort(nodes[:, corners].reshape(-1, corners.shape[1]), axis=1)
    (facets,) = routed(comm, facets[:, 0] % comm.size, facets)
    facets = facets[np.lexsort(facets.T)]
    if comm.allreduce((facets[2:] == facets[:-2]).all(1).any(), MPI.LOR):
        raise InputError(
            "some facet belongs to more than two cells, which overlap or are degenerate"
        )
