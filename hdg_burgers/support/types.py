"""Names for the kinds of number and array that the layers pass to one another."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Time = float
"""A moment, in the user's units."""

PerSample = NDArray[np.float64]
"""One number for each sample: shape (groups, LANES). In a single run, all the lanes agree."""

Chosen = NDArray[np.bool_]
"""True for some of the samples, in that same shape."""

State = NDArray[np.float64]
"""A flat array that starts with u. An implicit scheme's goes on with the trace."""

Batched = NDArray[np.float64]
"""Values on every cell: shape (batches, ..., LANES)."""

Cells = np.ndarray | slice
"""The indices of some cells. A slice stands for all of them."""

CellMatrices = Iterator[tuple[slice, Batched]]
"""A matrix for every cell, a few batches at a time: those batches, and their matrices."""
