"""Dense algebra on every cell at once, on arrays laid out as in `lanes`."""

import ctypes
from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from hdg_burgers.kernels import compiler, lanes

_LANE_BYTES = 8 * compiler.LANES
_SIGNATURES = {
    "multiply": "lllldl" + "plll" * 3,
    "eliminate": "lllp",
    "unpack_symmetric": "lllpppp",
    "squares": "lpppp",
    "combine": "lplpp",
    "gather": "llplpp",
    "scatter_add": "llplpp",
    "unbatch_permuted": "lldppplll",
}


@cache
def _library() -> ctypes.PyDLL:
    return compiler.load_file("dense.c", _SIGNATURES)


def _strided(array: np.ndarray) -> tuple[int, int, int, int]:
    """Address and strides of matrices, or of vectors taken as one column."""
    batch, row, column = array.strides[:3]
    return array.ctypes.data, batch // _LANE_BYTES, row // _LANE_BYTES, column // _LANE_BYTES


def transposed(matrices: np.ndarray) -> np.ndarray:
    """A view of each cell's transpose."""
    return matrices.swapaxes(1, 2)


def multiply(
    out: np.ndarray, left: np.ndarray, right: np.ndarray, scale: float = 1.0, add: bool = False
) -> None:
    """Set or add scale * left @ right, where `right` and `out` are matrices or vectors."""
    batches, rows, inner, _ = left.shape
    columns = right.shape[2] if right.ndim == 4 else 1
    views = (*_strided(out), *_strided(left), *_strided(right))
    _library().multiply(batches, rows, columns, inner, scale, add, *views)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, in a new array."""
    out = lanes.zeros(*left.shape[:2], *right.shape[2:-1])
    multiply(out, left, right)
    return out


def eliminate(blocks: np.ndarray, pivots: int) -> None:
    """Turn [[A, B], [C, D]] into [[A⁻¹, A⁻¹B], [-CA⁻¹, D - CA⁻¹B]], A having `pivots` rows.

    Lanes cannot exchange rows, so there is no pivoting: A's symmetric part should be definite.
    """
    _library().eliminate(len(blocks), blocks.shape[1], pivots, blocks.ctypes.data)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Invert contiguous matrices in place, and return them."""
    eliminate(matrices, matrices.shape[1])
    return matrices


def pack_symmetric(matrices: np.ndarray) -> np.ndarray:
    """The lower triangles, row by row."""
    rows, columns = np.tril_indices(matrices.shape[1])
    return matrices[:, rows, columns]


class SymmetricMatrices:
    """One packed matrix for each kind of batch. It acts on each of several components alike."""

    def __init__(self, packed: np.ndarray, kinds: np.ndarray, size: int) -> None:
        self.packed, self.kinds, self.size = packed, kinds, size

    def unpack(self, out: np.ndarray, scale: np.ndarray, batches: slice | np.ndarray) -> None:
        """Set out to the full matrices of some batches, with one scale for each of their cells."""
        kinds = self.kinds[batches]
        addresses = (array.ctypes.data for array in (out, self.packed, kinds, scale))
        _library().unpack_symmetric(len(out), self.size, out.shape[1] // self.size, *addresses)


def gather(local: np.ndarray, index: np.ndarray, shared: np.ndarray) -> None:
    """Set local = shared[index]."""
    address, stride, _, _ = _strided(local)
    _library().gather(*local.shape[:2], address, stride, index.ctypes.data, shared.ctypes.data)


def scatter_add(local: np.ndarray, index: np.ndarray, shared: np.ndarray, cells: int) -> None:
    """Add local to shared[index], leaving out the spare lanes beyond `cells`."""
    address, stride, _, _ = _strided(local)
    size = local.shape[1]
    _library().scatter_add(cells, size, address, stride, index.ctypes.data, shared.ctypes.data)


def unbatch_permuted(blocks: np.ndarray, order: np.ndarray, scale: float) -> np.ndarray:
    """A flat, scaled matrix for each row of `order`, which says where rows and columns go."""
    cells, size = order.shape
    out = np.empty((cells, size * size))
    _library().unbatch_permuted(
        cells, size, scale, out.ctypes.data, order.ctypes.data, *_strided(blocks)
    )
    return out


def squares(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """a·a, b·b and (b - c)·(b - c), in one pass."""
    sums = np.empty(3)
    _library().squares(len(a), *(array.ctypes.data for array in (sums, a, b, c)))
    return sums


def combine(out: np.ndarray, terms: Sequence[np.ndarray], weights: Iterable[float]) -> None:
    """Set out = Σ weights * terms, in one pass that skips the terms without weight."""
    used = [(term.ctypes.data, w) for term, w in zip(terms, weights, strict=False) if w]
    addresses = (ctypes.c_void_p * len(used))(*(address for address, _ in used))
    factors = (ctypes.c_double * len(used))(*(w for _, w in used))
    _library().combine(len(out), out.ctypes.data, len(used), addresses, factors)
