"""The preconditioner's kernels, on one rank's part of a block matrix.

Their speed is that of the memory, so blocks are stored in single precision, and in the order in
which an ILU solve reads them: the lower parts of the rows forwards, then the rest backwards.
So are the vectors.
"""

from collections.abc import Callable

import numpy as np

from hdg_burgers.kernels.calls import Library


def _library(nodes: np.ndarray, components: int) -> Library:
    block = components * len(nodes)
    return Library(
        __file__,
        BLOCK=block,
        WIDTH=_width(block),
        CORNERS=nodes.shape[1],
        COMPONENTS=components,
    )


def _width(block: int) -> int:
    """The length of the SIMD vector that holds a block's column, which must be a power of two."""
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
        self._block = components * len(nodes)
        self._facets = cell_rows.shape[1]
        row, column = np.broadcast_arrays(
            cell_rows[:, :, None].astype(np.int64), cell_rows[:, None]
        )
        rows = len(unused)
        used = ~unused[row] & ~unused[column]
        self._unused = unused
        row = np.append(np.arange(rows), row[used])
        column = np.append(np.arange(rows), column[used])
        part = np.where(column < row, row, 2 * rows - 1 - row)
        keys, places = np.unique(part * rows + column, return_inverse=True)
        self._diagonal = places[:rows].copy()
        self._places = np.full(used.shape, -1, np.int32)
        self._places[used] = places[rows:]
        self._pattern = {
            "rows": rows,
            "starts": np.searchsorted(keys, rows * np.arange(2 * rows + 1)).astype(np.int32),
            "columns": (keys % (rows or 1)).astype(np.int32),
        }
        # Two spare blocks keep the last vector load in bounds.
        self._values = np.zeros((len(keys) + 2, self._block**2), np.float32)
        self._factors = np.zeros_like(self._values)
        # Each use sets its own vectors.
        unset = np.zeros(0, np.float32)
        bind = self._library.bind
        self._lower = bind("solve_lower", **self._pattern, values=self._factors, x=unset)
        self._upper = bind("solve_upper", **self._pattern, values=self._factors, x=unset)
        self._product = bind(
            "subtract_product", **self._pattern, values=self._values, x=unset, y=unset
        )

    def clear(self) -> None:
        """Set the matrix to zero."""
        self._values.fill(0.0)

    def add(self, cells: slice, matrices: np.ndarray) -> None:
        """Add one flat matrix for each of some cells."""
        self._library.run(
            "add_cells",
            cells=len(matrices),
            facets=self._facets,
            places=self._places[cells],
            matrices=matrices,
            values=self._values,
        )

    def factor(self, first_shared: int, add_up: Callable[[np.ndarray], None]) -> None:
        """Factor the matrix that all the ranks' parts add up to, with the shared rows last.

        The factors leave out how those rows couple to each other, so one exchange is enough.

        Args:
            first_shared: Other ranks have a part of this row, and of all the later ones.
            add_up: Sums an array with one entry a row over the ranks, in place.
        """
        self._factors[...] = self._values
        self._factors[self._diagonal[self._unused]] = np.eye(self._block).ravel()
        arguments = self._pattern | {"values": self._factors, "first_shared": first_shared}
        self._library.run("factor_private", **arguments)
        diagonal = self._factors[self._diagonal]
        add_up(diagonal)
        self._factors[self._diagonal] = diagonal
        self._library.run("factor_shared", **arguments)

    def solve(self, x: np.ndarray, add_up: Callable[[np.ndarray], None]) -> None:
        """Turn this rank's part of b into the whole of (LU)⁻¹ b."""
        self._lower.set(x=x)
        self._upper.set(x=x)
        self._lower()
        add_up(x)
        self._upper()

    def subtract_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Take A x from y."""
        self._product.set(x=x, y=y)
        self._product()


class Interpolation:
    """The map P from values at vertices to the nodes of facets."""

    def __init__(self, nodes: np.ndarray, components: int, vertices: np.ndarray) -> None:
        """`vertices` has one row for each facet. A facet with negative ones is left out."""
        library = _library(nodes, components)
        arguments = {
            "rows": len(vertices),
            "vertices": vertices.astype(np.int32, order="C"),
            "weights": nodes.astype(np.float32, order="C"),
            # Each use sets its own vectors.
            "fine": np.zeros(0, np.float32),
            "coarse": np.zeros(0),
        }
        self._from_vertices = library.bind("from_vertices", **arguments)
        self._to_vertices = library.bind("to_vertices", **arguments)

    def add_to_facets(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        """Add P coarse to fine."""
        self._from_vertices.set(coarse=coarse, fine=fine)
        self._from_vertices()

    def add_to_vertices(self, fine: np.ndarray, coarse: np.ndarray) -> None:
        """Add Pᵀ fine to coarse."""
        self._to_vertices.set(coarse=coarse, fine=fine)
        self._to_vertices()
