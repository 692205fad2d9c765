"""A sparse direct solver for small symmetric trace systems, with one matrix in each lane.

It has no start-up for each solve, and it serves all the samples of a group at once.
"""

from petsc4py import PETSc

import numpy as np

from hdg_burgers.kernels import compiler, lanes


class Cholesky:
    """The factors L and 1/D of some groups' matrices, which have one pattern.

    Attributes:
        places: Where each block's first unknown stands, among those of one group and lane.
        x: The right-hand sides, and then the solutions: one row for each component. A row ends
            with spare room.
    """

    def __init__(
        self,
        cell_blocks: np.ndarray,
        fixed: np.ndarray,
        sizes: tuple[int, int, int],
        active: np.ndarray,
        in_lanes: bool,
    ) -> None:
        """Order the unknowns, and find the pattern.

        Args:
            cell_blocks: Shape (cells, dofs): each dof's block times the block size, plus its place
                in the block.
            fixed: For each block, whether the matrix is the identity there.
            sizes: The number of a cell's own unknowns, of a block's, and of components.
            active: For each group, lanes that are not all zero if it is to be solved.
            in_lanes: Whether each lane has its own matrix.
        """
        inner, block, components = sizes
        blocks = cell_blocks[:, ::block] // block
        ranks, by_block = _pattern(blocks, fixed)
        size, self._cells = block * len(fixed), len(blocks)
        self.places = (block * ranks[:, None] + np.arange(block)).ravel()
        column, row = (block * each[:, None, None] for each in by_block)
        column, row = np.broadcast_arrays(
            column + np.arange(block)[:, None], row + np.arange(block)
        )
        keys = np.sort((column * size + row)[row >= column])
        column, row = np.divmod(keys, size)
        by_row = np.flatnonzero(row > column)[np.argsort(row[row > column], kind="stable")]
        every = np.arange(size + 1)
        pattern = [np.searchsorted(column, every), row]
        pattern += [np.searchsorted(row[by_row], every), column[by_row], by_row]

        dofs, is_free = self.places[cell_blocks], ~fixed[cell_blocks // block]
        is_kept = (dofs[:, :, None] >= dofs[:, None]) & is_free[:, :, None] & is_free[:, None]
        targets = np.searchsorted(keys, dofs[:, None] * size + dofs[:, :, None])
        self._targets = np.where(is_kept, targets, -1).astype(np.int32)
        self._is_fixed = np.zeros(size, np.int8)
        self._is_fixed[self.places] = fixed.repeat(block)

        width, groups = lanes.LANES if in_lanes else 1, len(active)
        self._work = lanes.aligned_zeros(size, width)
        self.x = lanes.aligned_zeros(components, groups * size * width + lanes.LANES)
        self._library = compiler.load_file(
            "cholesky.c",
            {"factor": "pllppppp", "solve": "p"},
            NODES=inner,
            OUTER=cell_blocks.shape[1],
            ALIGNED=int(in_lanes),
        )
        self.solve = compiler.prepared(
            self._library.solve,
            *(size, groups, components, self.x.shape[1]),
            *(each.astype(np.int32) for each in pattern),
            *(lanes.aligned_zeros(groups, len(keys), width), active, self.x),
        )

    def factor(self, group: int, matrices: np.ndarray, kinds: np.ndarray) -> None:
        """Assemble and factor a group's matrix, from the lower right parts of its cells'."""
        arrays = (matrices, kinds, self._targets, self._is_fixed, self._work)
        self._library.factor(*self.solve.args, group, self._cells, *(a.ctypes.data for a in arrays))


def _pattern(blocks: np.ndarray, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each block's place by nested dissection, and the columns and rows of the factor's blocks."""
    count = len(fixed)
    first, second = (
        each.ravel()
        for each in np.broadcast_arrays(blocks[:, :, None].astype(np.int64), blocks[:, None])
    )
    is_free = ~fixed[first] & ~fixed[second]
    keys = np.union1d((first * count + second)[is_free], np.arange(count) * (count + 1))
    first, second = np.divmod(keys, count)
    starts = np.searchsorted(first, np.arange(count + 1))
    csr = (starts.astype(PETSc.IntType), second.astype(PETSc.IntType), np.ones(len(keys)))
    graph = PETSc.Mat().createAIJ((count, count), csr=csr, comm=PETSc.COMM_SELF)
    orderings = graph.getOrdering("nd")
    ranks = np.argsort(orderings[0].getIndices())
    for part in (graph, *orderings):
        part.destroy()

    below: list[set[int]] = [set() for _ in range(count)]
    for column, row in zip(ranks[first].tolist(), ranks[second].tolist(), strict=True):
        if row > column:
            below[column].add(row)
    for rows in below:
        if rows:  # Eliminating a block joins all that it touches.
            below[min(rows)] |= rows - {min(rows)}
    entries = [(column, row) for column, rows in enumerate(below) for row in (column, *rows)]
    return ranks, np.array(entries).T
