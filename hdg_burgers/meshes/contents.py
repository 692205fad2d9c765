"""What a mesh file holds, whatever its format, and the checks that it must pass."""

from dataclasses import dataclass, field
from typing import NamedTuple

import basix
import numpy as np
from dolfinx.cpp.io import perm_vtk
from dolfinx.mesh import CellType

from hdg_burgers.support.errors import InputError

# meshio's names for the supported cells, each with its shape and the degree of its geometry.
_KINDS = {
    "line": ("interval", 1),
    "line3": ("interval", 2),
    "triangle": ("triangle", 1),
    "triangle6": ("triangle", 2),
    "quad": ("quadrilateral", 1),
    "quad9": ("quadrilateral", 2),
    "tetra": ("tetrahedron", 1),
    "tetra10": ("tetrahedron", 2),
    "hexahedron": ("hexahedron", 1),
    "hexahedron27": ("hexahedron", 2),
}


class Block(NamedTuple):
    """Elements of one kind, as meshio names them and in VTK's order, and the tags they all have."""

    kind: str
    dim: int
    nodes: np.ndarray
    tags: tuple[int, ...] = ()


@dataclass
class Contents:
    """A mesh file, read. `names` maps a dimension and a tag to a name."""

    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        """The dimension of the cells."""
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    def cells(self) -> tuple[str, int, np.ndarray]:
        """The cells' shape, the degree of their geometry, and their nodes in DOLFINx's order."""
        blocks = [block for block in self.blocks if block.dim == self.dim and len(block.nodes)]
        kinds = sorted({block.kind for block in blocks})
        if not self.dim:
            raise InputError("it holds no cells")
        if len(kinds) > 1:
            raise InputError(
                f"it has mixed cells ({', '.join(kinds)}), and only one kind is supported"
            )
        if kinds[0] not in _KINDS:
            raise InputError(
                f"its {kinds[0]} cells are not supported. Supported: {', '.join(_KINDS)}."
            )
        shape, degree = _KINDS[kinds[0]]
        nodes = np.concatenate([block.nodes for block in blocks]).astype(np.int64)
        if nodes.min() < 0 or nodes.max() >= len(self.points):
            raise InputError("a cell refers to a node that the file lacks")
        # Gmsh 2.2 lists a cell once for each group that it is in.
        nodes = nodes[np.sort(np.unique(np.sort(nodes, axis=1), axis=0, return_index=True)[1])]
        nodes = nodes[:, perm_vtk(CellType[shape], nodes.shape[1])]
        self._require_manifold(shape, nodes)
        return shape, degree, np.ascontiguousarray(nodes)

    def flat_points(self, cells: np.ndarray) -> np.ndarray:
        """The points, without the coordinates that do not vary."""
        used = self.points[np.unique(cells)]
        if not np.isfinite(used).all():
            raise InputError("a node's coordinates are not finite")
        extent = np.ptp(used, axis=0)
        if (extent[self.dim :] > 1e-10 * extent.max()).any():
            shape = "curve" if self.dim == 1 else "surface"
            place = "on the x axis" if self.dim == 1 else "in a plane z = constant"
            raise InputError(
                f"it is a {shape} in space, and a {self.dim}D mesh must lie {place}. "
                "If it was meant to be filled, put its inside in a physical group too."
            )
        return np.ascontiguousarray(self.points[:, : self.dim], dtype=np.float64)

    def facet_groups(self, corners: int) -> list[tuple[int, str | None, np.ndarray]]:
        """The tag, the name and the facets, as rows of so many vertices, of each group."""
        parts: dict[int, list[np.ndarray]] = {}
        for block in self.blocks:
            if block.dim == self.dim - 1 and block.nodes.shape[1] >= corners:
                for tag in block.tags:
                    parts.setdefault(int(tag), []).append(block.nodes[:, :corners].astype(np.int64))
        return [
            (tag, self.names.get((self.dim - 1, tag)), np.concatenate(parts[tag]))
            for tag in sorted(parts)
        ]

    def _require_manifold(self, shape: str, nodes: np.ndarray) -> None:
        repeating = (np.diff(np.sort(nodes, axis=1), axis=1) == 0).any(1)
        if repeating.any():
            corners = self.points[nodes[repeating.argmax()]].tolist()
            raise InputError(f"it has a degenerate cell, with a node used twice: {corners}")
        corners = np.array(basix.topology(basix.CellType[shape])[self.dim - 1])
        facets = np.sort(nodes[:, corners].reshape(-1, corners.shape[1]), axis=1)
        facets = facets[np.lexsort(facets.T)]
        if (facets[2:] == facets[:-2]).all(1).any():
            raise InputError(
                "some facet belongs to more than two cells, which overlap or are degenerate"
            )


def split_by_tag(kind: str, dim: int, nodes: np.ndarray, tags: np.ndarray) -> list[Block]:
    """One block for each value in `tags`, which has one value for each element."""
    return [Block(kind, dim, nodes[tags == tag], (int(tag),)) for tag in np.unique(tags)]
