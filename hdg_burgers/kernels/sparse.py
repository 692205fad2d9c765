"""The preconditioner's kernels, on one rank's part of a block matrix.

Their speed is that of the memory, so blocks are stored in single precision, and in the order in
which an ILU solve reads them: the lower parts of the rows forwards, then the rest backwards.
So are the vectors.
"""

import ctypes
from collections.abc import Callable

import numpy as np

from hdg_burgers.kernels import compiler

_SIGNATURES = {
    "add_cells": "llppp",
    "subtract_product": "lppppp",
    "factor_private": "lpppl",
    "factor_shared": "lpppl",
    "solve_lower": "lpppp",
    "solve_upper": "lpppp",
    "to_vertices": "lpppp",
    "from_vertices": "lpppp",
}


def _library(nodes: np.ndarray, components: int) -> ctypes.PyDLL:
    block, corners = components * len(nodes), nodes.shape[1]
    return compiler.load_file(
        "sparse.c",
        _SIGNATURES,
        BLOCK=block,
        WIDTH=_width(block),
        CORNERS=corners,
        COMPONENTS=components,
    )


def _width(block: int) -> int:
    """A vector's length must be a power of two."""
    return max(4, 1 << (block - 1).bit_length())


class BlockMatrix:
    """A matrix that couples the facets of each cell, and its ILU(0) factors."""

    def __init__(
        self, nodes: np.ndarray, components: int, unused: np.ndarray, cell_rows: np.ndarray
    ) -> None:
        """Lay out the blocks.

        Args:
            nodes: Shape (block, corners): the nodes of a facet, as weights of its vertices.
            components: How many values a node has.
            unused: For each block row, whether it is left out, and acts as the identity.
            cell_rows: Shape (cells, facets).
        """
        self._library = _library(nodes, components)
        self._block, self._facets = components * len(nodes), cell_rows.shape[1]
        row, column = np.broadcast_arrays(
            cell_rows[:, :, None].astype(np.int64), cell_rows[:, None]
        )
        rows, used, self._unused = len(unused), ~unused[row] & ~unused[column], unused
        row, column = (np.append(np.arange(rows), index[used]) for index in (row, column))
        part = np.where(column < row, row, 2 * rows - 1 - row)
        keys, places = np.unique(part * rows + column, return_inverse=True)
        self._diagonal, self._places = places[:rows].copy(), np.full(used.shape, -1, np.int32)
        self._places[used] = places[rows:]
        self._starts = np.searchsorted(keys, rows * np.arange(2 * rows + 1)).astype(np.int32)
        self._columns = (keys % (rows or 1)).astype(np.int32)
        self._pattern = (rows, self._starts.ctypes.data, self._columns.ctypes.data)
        # Two spare blocks keep the last vector load in bounds.
        self._values, self._factors = np.zeros((2, len(keys) + 2, self._block**2), np.float32)

    def clear(self) -> None:
        """Set the matrix to zero."""
        self._values.fill(0.0)

    def add(self, cells: slice, matrices: np.ndarray) -> None:
        """Add one flat matrix for each of some cells."""
        addresses = (array.ctypes.data for array in (self._values, self._places[cells], matrices))
        self._library.add_cells(len(matrices), self._facets, *addresses)

    def factor(self, first_shared: int, add_up: Callable[[np.ndarray], None]) -> None:
        """Factor the matrix that all the ranks' parts add up to, with the shared rows last.

        The factors leave out how those rows couple to each other, so one exchange is enough.

        Args:
            first_shared: Other ranks have a part of this row, and of all the later ones.
            add_up: Sums an array with one entry a row over the ranks, in place.
        """
        self._factors[...] = self._values
        self._factors[self._diagonal[self._unused]] = np.eye(self._block).ravel()
        arguments = (*self._pattern, self._factors.ctypes.data, first_shared)
        self._library.factor_private(*arguments)
        diagonal = self._factors[self._diagonal]
        add_up(diagonal)
        self._factors[self._diagonal] = diagonal
        self._library.factor_shared(*arguments)

    def solve(self, x: np.ndarray, add_up: Callable[[np.ndarray], None]) -> None:
        """Turn this rank's share of b into the whole of (LU)⁻¹ b."""
        arguments = (*self._pattern, self._factors.ctypes.data, x.ctypes.data)
        self._library.solve_lower(*arguments)
        add_up(x)
        self._library.solve_upper(*arguments)

    def subtract_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Take A x from y."""
        self._library.subtract_product(
            *self._pattern, self._values.ctypes.data, x.ctypes.data, y.ctypes.data
        )


class Interpolation:
    """The map P from values at vertices to the nodes of facets."""

    def __init__(self, nodes: np.ndarray, components: int, vertices: np.ndarray) -> None:
        """`vertices` has one row for each facet. A facet with negative ones is left out."""
        self._library = _library(nodes, components)
        self._arrays = vertices.astype(np.int32), nodes.astype(np.float32)
        self._map = (len(vertices), *(array.ctypes.data for array in self._arrays))

    def add_to_facets(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        """Add P coarse to fine."""
        self._library.from_vertices(*self._map, fine.ctypes.data, coarse.ctypes.data)

    def add_to_vertices(self, fine: np.ndarray, coarse: np.ndarray) -> None:
        """Add Pᵀ fine to coarse."""
        self._library.to_vertices(*self._map, fine.ctypes.data, coarse.ctypes.data)
