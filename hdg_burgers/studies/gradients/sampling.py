"""The linear maps from u to what is observed of it, and their transposes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hdg_burgers.analysis.points import Evaluation, nodes_of
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched


class Observation(NamedTuple):
    """Values of u at one time.

    Attributes:
        matrix: The map from this rank's coefficients, cell after cell, to its part of the values.
        rows: Where the values go, in the flat array of all that is observed.
    """

    time: float
    matrix: sparse.csr_array
    rows: np.ndarray


def coefficient_matrix(spaces: Spaces) -> sparse.csr_array:
    """The matrix that lists the cells as the mesh's source does, alike on any number of ranks."""
    own = spaces.mesh.topology.original_cell_index[: spaces.cells]
    everyone = np.sort(np.concatenate(spaces.comm.allgather(own)))
    size = spaces.cell_size
    rows = (size * everyone.searchsorted(own)[:, None] + np.arange(size)).ravel()
    shape = len(everyone) * size, len(rows)
    return sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows)))), shape=shape)


def coordinates_of(spaces: Spaces, coefficients: sparse.csr_array) -> np.ndarray:
    """The points at which the coefficients lie."""
    for_each_dof = nodes_of(spaces).repeat(spaces.components, axis=0)
    return reduced(spaces.comm, (coefficients @ for_each_dof)[:: spaces.components].copy())


def point_matrix(spaces: Spaces, points: ArrayLike, name: str) -> sparse.csr_array:
    """The matrix whose rows list each point's components. `name` names a point in a message."""
    return Evaluation.at(spaces, points).require_inside(name).sparse()


class Sampler:
    """Applies the observations' matrices to the batched u of a single run, or of an ensemble."""

    def __init__(self, spaces: Spaces, matrices: Sequence[sparse.csr_array]) -> None:
        self._spaces = spaces
        self._width = lanes.LANES if spaces.is_ensemble else 1
        distinct = {id(matrix): matrix for matrix in matrices}
        adapted = {key: self._adapted(matrix) for key, matrix in distinct.items()}
        self._matrices = [adapted[id(matrix)] for matrix in matrices]

    def values(self, number: int, u: Batched) -> np.ndarray:
        """This rank's part of the values, by one of the matrices: shape (samples, rows)."""
        matrix = self._matrices[number]
        by_group = u.reshape(self._spaces.groups, matrix.shape[1], self._width)
        return np.concatenate([(matrix @ each).T for each in by_group])

    def add_transposed(self, number: int, weights: np.ndarray, by_u: Batched) -> None:
        """Add the transpose of one matrix times the weights, which the later samples lack."""
        transposed = self._matrices[number].T
        by_group = by_u.reshape(self._spaces.groups, transposed.shape[0], self._width)
        for first, each in zip(range(0, len(weights), self._width), by_group, strict=False):
            some = weights[first : first + self._width]
            each[:, : len(some)] += transposed @ some.T

    def _adapted(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """The matrix with its columns in the order of the batches, as a single run needs."""
        spaces = self._spaces
        if spaces.is_ensemble:
            return matrix
        columns = places_of(np.arange(spaces.cells), spaces.cell_size).ravel()[matrix.indices]
        shape = matrix.shape[0], spaces.cell_part.stop
        return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=shape)
