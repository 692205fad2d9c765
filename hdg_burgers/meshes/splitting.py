"""Splits the cells of a mixed mesh into simplices that fit together.

Every square face is cut along the diagonal through its vertex of lowest number, so both its cells
agree. A solid is then filled by the cones from its own lowest vertex to the triangles that do not
touch it. Curved cells of second order keep all their nodes.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hdg_burgers.meshes import gmsh_nodes
from hdg_burgers.meshes.contents import DIMENSIONS, ElementBlock, MeshContents, completed
from hdg_burgers.support.errors import InputError

_SIMPLICES = {2: "triangle", 3: "tetrahedron"}


def needs_splitting(contents: MeshContents) -> bool:
    """Whether a mesh has cells of several shapes, or of a shape that the method lacks."""
    shapes = {block.shape for block in _cell_blocks(contents)}
    is_known = shapes <= gmsh_nodes.VERTICES.keys()
    return is_known and (len(shapes) > 1 or bool(shapes & {"prism", "pyramid"}))


def split(contents: MeshContents) -> tuple[MeshContents, str]:
    """A whole mesh as simplices, and a sentence that says what was done."""
    cells = _cell_blocks(contents)
    dim = DIMENSIONS[cells[0].shape]
    for block in cells:
        if ((block.nodes < 0) | (block.nodes >= len(contents.points))).any():
            raise InputError("a cell refers to a node that the file lacks")
    cells = _merged(cells)
    is_curved = _is_curved(cells, is_gmsh=contents.ordering is gmsh_nodes.permutation)
    points = contents.points
    if is_curved:
        points, nodes = completed(points, [_incomplete_part(block) for block in cells])
        cells = [block._replace(nodes=full) for block, full in zip(cells, nodes, strict=True)]
    pieces = [piece for block in cells for piece in _pieces(block, points, is_curved)]
    others = [
        piece
        for block in contents.blocks
        if DIMENSIONS[block.shape] < dim
        for piece in (_halves(block) if block.shape == "quadrilateral" else [block])
    ]
    counts = ", ".join(f"{len(block.nodes)} {block.shape}" for block in cells)
    total = sum(len(piece.nodes) for piece in pieces)
    summary = f"its {counts} cells were split into {total} {_SIMPLICES[dim]} cells"
    return replace(contents, points=points, blocks=[*pieces, *others]), summary


def _cell_blocks(contents: MeshContents) -> list[ElementBlock]:
    blocks = [block for block in contents.blocks if len(block.nodes)]
    dim = max((DIMENSIONS[block.shape] for block in blocks), default=0)
    return [block for block in blocks if DIMENSIONS[block.shape] == dim]


def _merged(blocks: list[ElementBlock]) -> list[ElementBlock]:
    """One block for each kind, with a cell that is in several groups listed once."""
    merged = []
    for kind in sorted({(block.shape, block.nodes.shape[1]) for block in blocks}):
        alike = [block.nodes for block in blocks if (block.shape, block.nodes.shape[1]) == kind]
        nodes = np.concatenate(alike)
        firsts = np.unique(np.sort(nodes, axis=1), axis=0, return_index=True)[1]
        merged.append(ElementBlock(kind[0], nodes[np.sort(firsts)]))
    return merged


def _is_curved(cells: list[ElementBlock], is_gmsh: bool) -> bool:
    orders = set()
    for shape, nodes, _ in cells:
        vertices = len(gmsh_nodes.VERTICES[shape])
        on_edges = vertices + len(gmsh_nodes.edges(shape))
        complete = vertices + len(gmsh_nodes.entities_with_nodes(shape))
        orders.add({vertices: 1, on_edges: 2, complete: 2}.get(nodes.shape[1]))
    if orders != {1} and (orders != {2} or not is_gmsh):
        listed = ", ".join(f"{block.nodes.shape[1]}-node {block.shape}" for block in cells)
        raise InputError(
            f"its mixed cells ({listed}) cannot be split. They must all be of first order, or all "
            "of second order in a Gmsh file."
        )
    return orders == {2}


def _incomplete_part(block: ElementBlock) -> tuple:
    """Second-order cells, as `completed` takes them."""
    shape, nodes, _ = block
    present = nodes.shape[1] - len(gmsh_nodes.VERTICES[shape])
    return nodes, gmsh_nodes.edges(shape), gmsh_nodes.entities_with_nodes(shape)[present:]


def _pieces(block: ElementBlock, points: np.ndarray, is_curved: bool) -> Iterator[ElementBlock]:
    shape, nodes, _ = block
    simplex = _SIMPLICES[DIMENSIONS[shape]]
    signs = np.zeros((len(nodes), 2), bool)
    for chosen, corners in _simplices(block, points):
        local = [*corners, *(_middles(shape, simplex, corners) if is_curved else [])]
        signs[chosen, (_volumes(points[nodes[chosen][:, corners]]) > 0).astype(int)] = True
        yield ElementBlock(simplex, nodes[chosen][:, local])
    if signs.all(1).any():
        place = points[nodes[signs.all(1).argmax(), 0]].tolist()
        raise InputError(f"the {shape} at {place} is too distorted to be split into simplices")


def _simplices(block: ElementBlock, points: np.ndarray) -> Iterator[tuple[np.ndarray, list[int]]]:
    """Some cells, and the vertices of a simplex that each of them has. All turn the same way."""
    shape, nodes, _ = block
    every = np.arange(len(nodes))
    vertices = len(gmsh_nodes.VERTICES[shape])
    if shape in _SIMPLICES.values():
        yield every, list(range(vertices))
    elif shape == "quadrilateral":
        yield from _cut([0, 1, 2, 3], every, _better_diagonal(points[nodes[:, :4]]))
    else:
        lowest = nodes[:, :vertices].argmin(1)
        for apex in range(vertices):
            cells = every[lowest == apex]
            for face in gmsh_nodes.faces(shape):
                if apex not in face:
                    diagonals = nodes[cells][:, face].argmin(1) % 2
                    for some, base in _cut(face, cells, diagonals):
                        yield some, [apex, *base]


def _cut(
    face: list[int], cells: np.ndarray, diagonals: np.ndarray
) -> Iterator[tuple[np.ndarray, list[int]]]:
    """A face's triangles. A square is cut from its vertex 0 or from its vertex 1."""
    if len(face) == 3:
        yield cells, face
        return
    for first in (0, 1):
        a, b, c, d = face[first:] + face[:first]
        yield cells[diagonals == first], [a, b, c]
        yield cells[diagonals == first], [a, c, d]


def _better_diagonal(corners: np.ndarray) -> np.ndarray:
    """The cut whose smaller triangle is the larger. In the plane, no neighbour depends on it."""
    areas = np.array([_volumes(np.delete(corners, left_out, axis=1)) for left_out in range(4)])
    areas *= np.sign(areas.sum(0))
    return (np.minimum(areas[0], areas[2]) > np.minimum(areas[1], areas[3])).astype(int)


def _volumes(corners: np.ndarray) -> np.ndarray:
    edges = corners[:, 1:] - corners[:, :1]
    return np.linalg.det(edges[:, :, : edges.shape[1]])


def _middles(shape: str, simplex: str, corners: list[int]) -> list[int]:
    """The cell's node in the middle of each edge of one of its simplices."""
    vertices = np.array(gmsh_nodes.VERTICES[shape])
    places = np.array([vertices[each].mean(0) for each in gmsh_nodes.entities_with_nodes(shape)])
    wanted = vertices[corners][gmsh_nodes.edges(simplex)].mean(1)
    return (len(vertices) + np.abs(wanted[:, None] - places).sum(2).argmin(1)).tolist()


def _halves(block: ElementBlock) -> Iterator[ElementBlock]:
    """Square facets, cut as their cells cut them. They keep their groups."""
    every = np.arange(len(block.nodes))
    for chosen, corners in _cut([0, 1, 2, 3], every, block.nodes[:, :4].argmin(1) % 2):
        tags = None if block.tags is None else block.tags[chosen]
        yield ElementBlock("triangle", block.nodes[chosen][:, corners], tags)
