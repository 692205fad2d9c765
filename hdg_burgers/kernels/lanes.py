"""The layout of cell data: arrays of shape (batches, ..., LANES), with one cell in each lane."""

from collections.abc import Iterator
from math import prod

import numpy as np

from hdg_burgers.kernels.compiler import LANES

_CACHE_LINE = 64
_CHUNK_BYTES = 2**19


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array that starts on a cache line, so that no vector load straddles two."""
    size = prod(shape)
    padded = np.zeros(size + _CACHE_LINE // 8)
    start = -padded.ctypes.data % _CACHE_LINE // 8
    return padded[start : start + size].reshape(shape)


def zeros(batches: int, *shape: int) -> np.ndarray:
    """A zero tensor for every cell."""
    return aligned_zeros(batches, *shape, LANES)


def batches_for(cells: int) -> int:
    """How many batches hold so many cells."""
    return -(-cells // LANES)


def from_cells(values: np.ndarray) -> np.ndarray:
    """Batch an array with one row a cell. Spare lanes repeat the last cell, to stay finite."""
    whole, rest = divmod(len(values), LANES)
    shape = values.shape[1:]
    batches = batches_for(len(values))
    if values.dtype == np.float64:
        result = zeros(batches, *shape)
    else:
        result = np.empty((batches, *shape, LANES), values.dtype)
    by_cell = np.moveaxis(result, -1, 1)
    by_cell[:whole] = values[: whole * LANES].reshape(whole, LANES, *shape)
    if rest:
        by_cell[whole] = values[-1]
        by_cell[whole, :rest] = values[-rest:]
    return result


def from_samples(values: np.ndarray, groups: int) -> np.ndarray:
    """From one row a sample to the axes (groups, LANES, ...). Spare lanes repeat rows."""
    values = np.asarray(values)
    return values[np.arange(groups * LANES).reshape(groups, LANES) % len(values)]


def to_cells(batched: np.ndarray, cells: int) -> np.ndarray:
    """Undo `from_cells`."""
    by_cell = np.moveaxis(batched, -1, 1).copy()
    return by_cell.reshape(len(batched) * LANES, *batched.shape[1:-1])[:cells]


def cells_in(chunk: slice) -> slice:
    """The cells of a run of batches."""
    return slice(chunk.start * LANES, chunk.stop * LANES)


def cells_of(batches: np.ndarray, cells: int) -> np.ndarray:
    """The cell in each lane of some batches."""
    return np.minimum(batches[:, None] * LANES + np.arange(LANES), cells - 1).ravel()


def chunks(batches: int, size: int) -> Iterator[slice]:
    """Runs of batches whose size x size matrices stay in cache."""
    length = max(1, _CHUNK_BYTES // (size * size * LANES * 8), min(16, 2**15 // size**2))
    for start in range(0, batches, length):
        yield slice(start, min(start + length, batches))


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group the batches whose cells have equal rows of keys.

    Returns:
        One batch of each kind, and the kind of each batch.
    """
    batched = from_cells(keys.astype(np.int64))
    rows = batched.reshape(len(batched), prod(batched.shape[1:]))
    _, examples, kinds = np.unique(
        rows.view(f"V{rows.shape[1] * 8}").ravel(), return_index=True, return_inverse=True
    )
    # In the order of the batches, so that matrices that are not shared are read one after another.
    return np.sort(examples), np.argsort(np.argsort(examples)).astype(np.int32)[kinds]
