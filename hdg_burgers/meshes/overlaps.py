"""Quadrature for the product of two functions that are polynomials on the cells of two meshes.

Affine cells are cut into their intersections, a supermesh, on which the quadrature is exact. Any
other cell of the target mesh gets a composite rule, whose points are located in the source mesh.
"""

from collections.abc import Iterator
from itertools import combinations, permutations
from typing import NamedTuple

import basix
import numpy as np

from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.meshes.locating import BoxTree, boxes_around, facet_planes, pulled_back
from hdg_burgers.support.parallel import reduced, routed

# Two meshes of a curved domain do not quite cover each other, so the polynomials of a source cell
# are used up to this far outside its reference cell.
EXTENSION = 0.2
_ROUNDING = 1e-12
_CELLS_AT_ONCE = 1024
_POINTS_AT_ONCE = 2**15
_MOST_POINTS_IN_CELL = 2**17


class Intersections(NamedTuple):
    """Pieces of the domain that each lie in one cell of either mesh, with their quadrature.

    Attributes:
        target_cells, source_cells: The two cells of each piece.
        target_points, source_points: Reference coordinates, of the shape (pieces, points, dim).
        weights: Of the shape (pieces, points), with the volumes in them.
    """

    target_cells: np.ndarray
    source_cells: np.ndarray
    target_points: np.ndarray
    source_points: np.ndarray
    weights: np.ndarray


class Overlaps:
    """The pieces of this rank's target cells. Iterating gives them, a few at a time.

    The source is spread over the target's ranks, or else each rank has the whole of it.

    Attributes:
        source_count: The number of source cells that `fetch` brings to this rank.
        gap: After iterating: the greatest distance of a point from the source mesh, in its nearest
            cell's reference coordinates. It is infinite if a point had to be left out.
        farthest: A point with that distance.
    """

    def __init__(self, source: Geometry, target: Geometry, degrees: tuple[int, int]) -> None:
        """`degrees` are the source's and the target's. Every rank must call this together."""
        self._target = target
        self._degrees = degrees
        self._routes = _routes(source, target) if source.comm.size > 1 else None
        self._source = source
        if self._routes:
            self._source = Geometry(target.comm, source.element, self.fetch(source.nodes))
        self.source_count = self._source.cells
        self._tree = BoxTree(*boxes_around(self._source))
        self._boxes = boxes_around(target)
        self.gap = 0.0
        self.farthest = np.zeros(target.dim)

    def fetch(self, by_cell: np.ndarray) -> np.ndarray:
        """Rows for the source cells as the pieces number them, from each rank's for its own."""
        if not self._routes:
            return by_cell
        ranks, cells = self._routes
        return routed(self._target.comm, ranks, by_cell[cells])[0]

    def __iter__(self) -> Iterator[Intersections]:
        target = self._target
        for first in range(0, target.cells, _CELLS_AT_ONCE):
            cells = np.arange(first, min(first + _CELLS_AT_ONCE, target.cells))
            which, sources = self._tree.meeting(*(corners[cells] for corners in self._boxes))
            pairs = np.stack([cells[which], sources])
            is_done = np.zeros(target.cells, bool)
            if target.is_affine and self._source.is_affine:
                yield from self._intersections(pairs, is_done)
            elif target.element == self._source.element:
                yield from self._shared_cells(pairs, is_done)
            if not is_done[cells].all():
                yield from self._composite(cells[~is_done[cells]], pairs)

    def _intersections(self, pairs: np.ndarray, is_done: np.ndarray) -> Iterator[Intersections]:
        """Exact pieces of the target cells that the source covers, which are marked as done."""
        source = self._source
        target = self._target
        dim = target.dim
        volumes = np.abs(np.linalg.det(_edges(target, pairs[0])))
        is_smaller = volumes <= np.abs(np.linalg.det(_edges(source, pairs[1])))
        # Clipping the smaller cell of a pair leaves it whole if it lies in the other.
        shapes = []
        for chosen, first, second, step in (
            (is_smaller, target, source, 1),
            (~is_smaller, source, target, -1),
        ):
            numbers = np.flatnonzero(chosen)
            for is_box, which, corners in _clipped(first, second, *pairs[::step, numbers]):
                corners = corners[:, :, ::step]
                edges = corners[:, 1:, 0] - corners[:, :1, 0]
                shapes.append((is_box, numbers[which], corners, np.abs(np.linalg.det(edges))))

        simplex = basix.CellType[("interval", "triangle", "tetrahedron")[dim - 1]]
        covered = np.zeros(target.cells)
        for is_box, numbers, _, scales in shapes:
            size = 1.0 if is_box else basix.cell.volume(simplex)
            covered += np.bincount(pairs[0, numbers], size * scales, target.cells)
        is_done |= np.abs(covered / basix.cell.volume(target.cell_type) - 1) < 100 * _ROUNDING

        total_degree = sum(
            degree * (1 if geometry.is_simplex else dim)
            for degree, geometry in zip(self._degrees, (source, target), strict=True)
        )
        for is_box, numbers, corners, scales in shapes:
            if not len(kept := np.flatnonzero(is_done[pairs[0, numbers]])):
                continue
            rule = (target.cell_type, sum(self._degrees)) if is_box else (simplex, total_degree)
            points, weights = basix.make_quadrature(*rule)
            barycentric = np.column_stack([1 - points.sum(1), points])
            for some in _parts(kept, len(points)):
                yield Intersections(
                    pairs[0, numbers[some]],
                    pairs[1, numbers[some]],
                    barycentric @ corners[some, :, 0],
                    barycentric @ corners[some, :, 1],
                    np.outer(scales[some] * volumes[numbers[some]], weights),
                )

    def _shared_cells(self, pairs: np.ndarray, is_done: np.ndarray) -> Iterator[Intersections]:
        """The cells that both meshes have, whole. They are marked as done."""
        target = self._target
        are_same = (target.nodes[pairs[0]] == self._source.nodes[pairs[1]]).all((1, 2))
        is_done[pairs[0, are_same]] = True
        points, weights = basix.make_quadrature(target.cell_type, self._degree_on_target())
        for some in _parts(np.flatnonzero(are_same), len(points)):
            everywhere = np.broadcast_to(points, (len(some), *points.shape))
            scaled = np.abs(target.subset(pairs[0, some]).determinants(points)) * weights
            yield Intersections(pairs[0, some], pairs[1, some], everywhere, everywhere, scaled)

    def _composite(self, cells: np.ndarray, pairs: np.ndarray) -> Iterator[Intersections]:
        """Pieces of one point each, from a rule whose parts are half as wide as source cells."""
        target = self._target
        ratios = np.full(target.cells, 0.5)
        finer = target.subset(pairs[0]).sizes() / self._source.subset(pairs[1]).sizes()
        np.maximum.at(ratios, pairs[0], finer)
        degree = self._degree_on_target()
        most = np.log2(_MOST_POINTS_IN_CELL) / target.dim - np.log2(degree / 2 + 1)
        halvings = np.ceil(np.log2(2 * ratios[cells]) - 0.2)
        halvings = np.minimum(halvings, max(most, 0)).astype(int)
        for count in np.unique(halvings).tolist():
            points, weights = _composite_rule(target, degree, 2**count)
            for some in _parts(cells[halvings == count], len(points)):
                places = target.mapped(points, some).reshape(-1, target.dim)
                found, sources, reference = self._located(places)
                scaled = np.abs(target.subset(some).determinants(points)) * weights
                cell, point = np.divmod(found, len(points))
                yield Intersections(
                    some[cell],
                    sources,
                    points[point, None],
                    reference[:, None],
                    scaled[cell, point, None],
                )

    def _located(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points in or near the source mesh, their cells, and their reference coordinates."""
        source = self._source
        cells = np.zeros(len(points), int)
        reference = np.zeros_like(points)
        distances = np.full(len(points), np.inf)
        lost = np.arange(len(points))
        for limit in (1e-6, EXTENSION):
            tree = BoxTree(*boxes_around(source, limit)) if limit == EXTENSION else self._tree
            which, tried = tree.meeting(points[lost], points[lost])
            found, beyond = pulled_back(source, points[lost[which]], tried, limit)
            order = np.lexsort((beyond, which))
            best = order[np.unique(which[order], return_index=True)[1]]
            cells[lost[which[best]]] = tried[best]
            reference[lost[which[best]]] = found[best]
            distances[lost[which[best]]] = beyond[best]
            if not len(lost := np.flatnonzero(np.isinf(distances))):
                break
        if distances.max() > self.gap:
            self.gap = distances.max()
            self.farthest = points[distances.argmax()]
        near = np.flatnonzero(np.isfinite(distances))
        return near, cells[near], reference[near]

    def _degree_on_target(self) -> int:
        """The degree of a rule that is exact for the target's own mass matrix too."""
        target = self._target
        bend = 0 if target.is_affine else target.determinant_degree
        return max(self._degrees) + self._degrees[1] + bend


def _routes(source: Geometry, target: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a rank and an own source cell that may meet that rank's target cells."""
    lower, upper = boxes_around(target)
    corners = np.zeros((target.comm.size, 2, target.dim))
    corners[target.comm.rank] = lower.min(0, initial=np.inf), upper.max(0, initial=-np.inf)
    corners = reduced(target.comm, corners)
    return BoxTree(*boxes_around(source, EXTENSION)).meeting(corners[:, 0], corners[:, 1])


def _parts(items: np.ndarray, points_of_each: int) -> Iterator[np.ndarray]:
    size = 1 + _POINTS_AT_ONCE // points_of_each
    return (items[first : first + size] for first in range(0, len(items), size))


def _edges(geometry: Geometry, cells: np.ndarray) -> np.ndarray:
    """The transposed Jacobians of affine cells."""
    ends = [1, 2, 3] if geometry.is_simplex else [1, 2, 4]
    vertices = geometry.vertices[cells]
    return vertices[:, ends[: geometry.dim]] - vertices[:, :1]


def _clipped(
    first: Geometry, second: Geometry, first_cells: np.ndarray, second_cells: np.ndarray
) -> Iterator[tuple[bool, np.ndarray, np.ndarray]]:
    """The intersections of pairs of affine cells: first those that are boxes, then simplices.

    Yields:
        Whether they are boxes, the pair that each belongs to, and its corners in the reference
        coordinates of both cells: shape (pieces, dim + 1, 2, dim). A box has one corner and the
        neighbours of that.
    """
    dim = first.dim
    inverses = np.linalg.inv(_edges(second, second_cells))
    # A point ξ of the first cell is ξ @ slopes + shifts in the second.
    slopes = _edges(first, first_cells) @ inverses
    shifts = (first.vertices[first_cells, :1] - second.vertices[second_cells, :1]) @ inverses

    def in_both(pairs: np.ndarray, corners: np.ndarray) -> np.ndarray:
        return np.stack([corners, corners @ slopes[pairs] + shifts[pairs]], axis=2)

    is_box = np.zeros(len(slopes), bool)
    if dim == 1 or not (first.is_simplex or second.is_simplex):
        is_box = (np.abs(slopes) > _ROUNDING).sum((1, 2)) == dim
        pairs = np.flatnonzero(is_box)
        ends = (np.arange(2.0)[:, None] - shifts[pairs]) @ np.linalg.inv(slopes[pairs])
        ends = np.sort(ends.clip(0, 1), axis=1)
        sides = ends[:, 1:] - ends[:, :1]
        meet = (sides > 0).all((1, 2))
        corners = ends[meet, :1] + sides[meet] * np.eye(dim + 1, dim, -1)
        yield True, pairs[meet], in_both(pairs[meet], corners)
    if is_box.all():
        return

    simplices = _split_into_simplices(first)
    pairs = np.flatnonzero(~is_box).repeat(len(simplices))
    corners = in_both(pairs, np.tile(simplices, (len(pairs) // len(simplices), 1, 1)))
    normals, offsets = facet_planes(second)
    for normal, offset in zip(normals, offsets, strict=True):
        is_beyond = (corners[:, :, 1] @ normals.T - offsets >= -_ROUNDING).all(1).any(1)
        pairs, corners = _cut(pairs[~is_beyond], corners[~is_beyond], normal, offset)
    yield False, pairs, corners


def _split_into_simplices(geometry: Geometry) -> np.ndarray:
    """Kuhn's simplices of the reference cell: shape (simplices, dim + 1, dim)."""
    if geometry.is_simplex:
        return geometry.reference_vertices[None]
    path = np.tri(geometry.dim + 1, geometry.dim, -1)
    return np.array([path[:, axes] for axes in permutations(range(geometry.dim))])


def _cut(
    pairs: np.ndarray, corners: np.ndarray, normal: np.ndarray, offset: float
) -> tuple[np.ndarray, np.ndarray]:
    """The simplices' parts behind a plane of the second cell. A crossing edge splits a simplex."""
    heights = corners[:, :, 1] @ normal - offset
    heights[np.abs(heights) < _ROUNDING] = 0.0
    for i, j in combinations(range(corners.shape[1]), 2):
        split = np.flatnonzero(heights[:, i] * heights[:, j] < 0)
        fractions = heights[split, i] / (heights[split, i] - heights[split, j])
        edges = corners[split, j] - corners[split, i]
        crossings = corners[split, i] + fractions[:, None, None] * edges
        copies = len(pairs) + np.arange(len(split))
        pairs, corners, heights = (np.concatenate([a, a[split]]) for a in (pairs, corners, heights))
        corners[split, i] = corners[copies, j] = crossings
        heights[split, i] = heights[copies, j] = 0.0
    is_behind = (heights < 0).any(1)
    return pairs[is_behind], corners[is_behind]


def _composite_rule(geometry: Geometry, degree: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's rule on so many parts along each side. A simplex is a collapsed square or cube."""
    dim = geometry.dim
    degree += (dim - 1) * geometry.is_simplex
    line, line_weights = basix.make_quadrature(basix.CellType.interval, degree)
    line = (np.arange(parts)[:, None] + line.T).ravel() / parts
    index = np.indices([len(line)] * dim).reshape(dim, -1).T
    points = line[index]
    weights = np.tile(line_weights / parts, parts)[index].prod(1)
    for axis in range(1, dim) if geometry.is_simplex else ():
        left = 1 - points[:, :axis].sum(1)
        points[:, axis] *= left
        weights *= left
    return points, weights
