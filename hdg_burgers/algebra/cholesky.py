"""A sparse direct solver for small symmetric trace systems, with one matrix in each lane.

It has no start-up for each solve, and it serves all the samples of a group at once.
"""

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Call, Library


class Cholesky:
    """The factors L and 1/D of some groups' matrices, which have one pattern.

    Attributes:
        places: Each unknown's index in the order of elimination, within one group and lane.
        x: The right-hand sides, and then the solutions: one row for each component. A row ends
            with spare room.
        solve: The call that turns the right-hand sides into the solutions.
    """

    def __init__(
        self,
        cell_blocks: np.ndarray,
        ranks: np.ndarray,
        fixed: np.ndarray,
        inner: int,
        block: int,
        components: int,
        active: np.ndarray,
        in_lanes: bool,
    ) -> None:
        """Find the pattern.

        Args:
            cell_blocks: Shape (cells, dofs): each dof's block times the block size, plus its place
                in the block.
            ranks: Each block's place in the order of elimination.
            fixed: For each block, whether the matrix is the identity there.
            inner: The number of a cell's own unknowns, which come first in its matrix.
            block: The number of a block's unknowns.
            components: How many right-hand sides there are.
            active: For each group, lanes that are not all zero if it is to be solved.
            in_lanes: Whether each lane has its own matrix.
        """
        size = block * len(fixed)
        by_block = _pattern(cell_blocks[:, ::block] // block, ranks, fixed)
        self.places = (block * ranks[:, None] + np.arange(block)).ravel()
        keys = _entries(by_block, block, size)
        column, row = np.divmod(keys, size)
        starts = np.searchsorted(column, np.arange(size + 1))
        # The first entry of each block below the diagonal.
        corners = np.flatnonzero((row > column) & (row % block == 0) & (column % block == 0))
        corners = corners[np.argsort(row[corners], kind="stable")]

        dofs = self.places[cell_blocks]
        is_free = ~fixed[cell_blocks // block]
        is_kept = (dofs[:, :, None] >= dofs[:, None]) & is_free[:, :, None] & is_free[:, None]
        targets = np.searchsorted(keys, dofs[:, None] * size + dofs[:, :, None])
        is_fixed = np.zeros(size, np.int8)
        is_fixed[self.places] = fixed.repeat(block)

        width = lanes.LANES if in_lanes else 1
        groups = len(active)
        self.x = lanes.aligned_zeros(components, groups * size * width + lanes.LANES)
        self._library = Library(
            __file__,
            types={"number": "lanes" if in_lanes else "double"},
            NODES=inner,
            OUTER=cell_blocks.shape[1],
            BLOCK=block,
            COMPONENTS=components,
            IN_LANES=int(in_lanes),
            SMALL=int(block <= 9),
        )
        factors = {
            "groups": groups,
            "size": size,
            "starts": starts.astype(np.int32),
            "rows": row.astype(np.int32),
            "values": lanes.aligned_zeros(groups, len(keys), width),
        }
        self._factoring = factors | {
            "cells": len(cell_blocks),
            "row_starts": row[corners].searchsorted(np.arange(0, size + 1, block)).astype(np.int32),
            "columns": column[corners].astype(np.int32),
            "places": (corners - starts[column[corners]] - block).astype(np.int32),
            "targets": np.where(is_kept, targets, -1).astype(np.int32, order="C"),
            "is_fixed": is_fixed,
            "work": lanes.aligned_zeros(size, block, width),
        }
        self.solve = self._library.bind(
            "solve",
            **factors,
            stride=self.x.shape[1],
            active=active,
            x=self.x,
        )

    def factoring(self, matrices: np.ndarray, kinds: np.ndarray, is_stale: np.ndarray) -> Call:
        """A call that assembles and factors the stale groups, from the cells' trace blocks."""
        return self._library.bind(
            "factor", **self._factoring, matrices=matrices, kinds=kinds, is_stale=is_stale
        )


def _entries(by_block: np.ndarray, block: int, size: int) -> np.ndarray:
    """column * size + row for each entry of the lower triangle, ascending."""
    within = np.arange(block)
    columns = block * by_block[0][:, None, None] + within[:, None]
    rows = block * by_block[1][:, None, None] + within
    columns, rows = np.broadcast_arrays(columns, rows)
    return np.sort((columns * size + rows)[rows >= columns])


def _pattern(blocks: np.ndarray, ranks: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The columns and the rows of the factor's blocks, given each cell's blocks."""
    below: list[set[int]] = [set() for _ in ranks]
    for of_cell in np.where(fixed[blocks], -1, ranks[blocks]).tolist():
        if free := set(of_cell) - {-1}:
            below[min(free)] |= free - {min(free)}
    for rows in below:
        if rows:  # Eliminating a block joins all that it touches.
            below[min(rows)] |= rows - {min(rows)}
    entries = [(column, row) for column, rows in enumerate(below) for row in (column, *rows)]
    return np.array(entries).T
