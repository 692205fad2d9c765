"""Moves u to another mesh or degree, by an L² projection that keeps its mass."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from mpi4py import MPI

import basix
import numpy as np

from hdg_burgers.hdg.mass import mass_kernel, reference_mass
from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.meshes.overlaps import EXTENSION, Overlaps
from hdg_burgers.model.piecewise import basis_at, element_of
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced, together

# A point that lies less than this outside a reference cell may owe that to rounded coordinates.
_COVERED = 1e-4
_ENTRIES_AT_ONCE = 2**22


class Transfer:
    """The L² projection M⁻¹B from the polynomials on some cells onto a single run's space.

    B is exact between affine cells, so each target cell gets the mass that lies in it. Elsewhere
    its quadrature misses a little, and if both meshes fill one domain, that mass is put back.

    Every rank must make and use it together. The source is spread over the target's ranks, or else
    each rank has the whole of it.
    """

    def __init__(
        self, source: Geometry, degree: int, target: Spaces, name: str = "the source"
    ) -> None:
        """`degree` is the source's, and `name` is what a message calls it."""
        if source.dim != target.geometry.dim:
            raise InputError(f"{name} is in {source.dim}D, and the mesh in {target.geometry.dim}D")
        self._source = source
        self._target = target
        self._name = name
        self._source_element = element_of(source.cell_type, degree)
        self._target_element = element_of(target.geometry.cell_type, target.degree)
        self._overlaps = Overlaps(source, target.geometry, (degree, target.degree))

    def __call__(self, values: np.ndarray, is_repeated: bool = False) -> np.ndarray:
        """The projections of functions whose nodal values have the shape (cells, nodes, functions).

        If the transfer `is_repeated`, its matrix is kept, which may take many times u's memory.
        """
        target = self._target
        near = self._overlaps.fetch(values)
        count = values.shape[2]
        projected = np.zeros((target.cells, target.cell_nodes, count))
        if is_repeated:
            projected.reshape(-1, count)[...] = self.matrix @ near.reshape(-1, count)
        else:
            for cells, sources, left, right in self._factors():
                np.add.at(projected, cells, left @ (right @ near[sources]))
            projected = self._divided_by_mass(np.arange(target.cells), projected)
        if self._fills_same_domain():
            self._restore_mass(values, projected)
        return projected

    @cached_property
    def matrix(self) -> Any:
        """M⁻¹B, in sparse blocks. Its columns are the source's nodes if that is on one rank."""
        from scipy.sparse import bsr_array

        target = self._target
        count = self._overlaps.source_count
        shape = target.cell_nodes, self._source_element.dim
        keys = [np.zeros(0, int)]
        blocks = [np.zeros((0, *shape))]
        for cells, sources, left, right in self._factors():
            pairs, sums = _summed(cells * count + sources, left @ right)
            keys.append(pairs)
            blocks.append(sums)
        pairs, sums = _summed(np.concatenate(keys), np.concatenate(blocks))
        cells, sources = np.divmod(pairs, count)
        starts = cells.searchsorted(np.arange(target.cells + 1))
        size = target.cells * shape[0], count * shape[1]
        return bsr_array((self._divided_by_mass(cells, sums), sources, starts), size)

    def _factors(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """For some pieces at a time: their two cells, and two factors of their blocks of B."""
        size = 1 + _ENTRIES_AT_ONCE // (self._target_element.dim * self._source_element.dim)
        for pieces in self._overlaps:
            for first in range(0, len(pieces.weights), size):
                some = slice(first, first + size)
                tests = basis_at(self._target_element, pieces.target_points[some])
                yield (
                    pieces.target_cells[some],
                    pieces.source_cells[some],
                    tests.swapaxes(1, 2) * pieces.weights[some, None],
                    basis_at(self._source_element, pieces.source_points[some]),
                )
        self._require_cover()

    def _require_cover(self) -> None:
        """A source that fills its box has no curved boundary to excuse a gap."""
        overlaps = self._overlaps
        is_box = _volume(self._source) > (1 - 1e-6) * np.ptp(self._source.bounds, axis=0).prod()
        with together(self._target.comm):
            if overlaps.gap > (_COVERED if is_box else EXTENSION):
                raise InputError(
                    f"{self._name} does not cover the mesh: its own mesh does not reach the point "
                    f"{overlaps.farthest.tolist()}"
                )

    def _divided_by_mass(self, cells: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        target = self._target
        if target.geometry.is_affine:
            determinants = target.sizes[cells, None, None] ** target.geometry.dim
            return np.linalg.inv(reference_mass(target)) @ blocks / determinants
        masses = lanes.to_cells(mass_kernel(target)(), target.cells)
        return np.linalg.solve(masses[cells], blocks)

    def _fills_same_domain(self) -> bool:
        target = self._target.geometry
        is_covered = target.comm.allreduce(self._overlaps.gap < _COVERED, MPI.LAND)
        noise = np.spacing(np.abs(target.bounds).max(0)) / np.ptp(target.bounds, axis=0)
        difference = abs(_volume(self._source) / _volume(target) - 1)
        return bool(is_covered and difference < 1e-12 + 8 * noise.sum())

    def _restore_mass(self, values: np.ndarray, projected: np.ndarray) -> None:
        """The quadrature errs where u varies, so the cells take the rest by their variation."""
        comm = self._target.comm
        own = _integrals(self._target.geometry, self._target_element)
        stated = _integrals(self._source, self._source_element)
        wanted = reduced(self._source.comm, np.tensordot(stated, values, 2))
        missing = wanted - reduced(comm, np.tensordot(own, projected, 2))
        weights = np.ptp(projected, axis=1) + 1e-8 * np.abs(projected).max(1)
        totals = reduced(comm, own.sum(1) @ weights)
        projected += (weights / np.where(totals > 0, totals, 1.0) * missing)[:, None]


def _integrals(geometry: Geometry, element: Any) -> np.ndarray:
    """The integral of each cell's basis functions: shape (cells, nodes)."""
    degree = element.degree + (0 if geometry.is_affine else geometry.determinant_degree)
    points, weights = basix.make_quadrature(geometry.cell_type, degree)
    return np.abs(geometry.determinants(points)) @ (weights[:, None] * basis_at(element, points))


def _volume(geometry: Geometry) -> float:
    own = (geometry.sizes() ** geometry.dim).sum() * basix.cell.volume(geometry.cell_type)
    return geometry.comm.allreduce(own)


def _summed(keys: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in ascending order, and the sum of the blocks that have each."""
    order = np.argsort(keys, kind="stable")
    distinct, firsts = np.unique(keys[order], return_index=True)
    if len(distinct) == len(keys):
        return distinct, blocks[order]
    return distinct, np.add.reduceat(blocks[order], firsts)
