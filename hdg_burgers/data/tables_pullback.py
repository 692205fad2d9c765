"""Turns derivatives by a table's value at points into those by the values that define it."""

from math import prod

import numpy as np
from scipy import sparse

from hdg_burgers.data.tables import Interpolant
from hdg_burgers.kernels import lanes
from hdg_burgers.model.problem import AXES
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.support.types import Batched, PerSample

_MOST_WAITING = 2**16


class TableGradient:
    """Accumulates the gradient by one table's values for each sample, on this rank.

    Attributes:
        has_time: Whether the table has the axis t.
    """

    def __init__(self, interpolant: Interpolant, samples: int, time: PerSample) -> None:
        """`time` is where each sample's present time is kept."""
        self._splines = interpolant.splines
        self.has_time = "t" in self._splines
        self._samples = samples
        self._time = time.reshape(-1)[:samples]
        self._shape = samples, *(spline.size for spline in self._splines.values())
        self._in_space = prod(each.size for name, each in self._splines.items() if name != "t")
        self._sums = np.zeros(self._shape).reshape(samples, -1, self._in_space)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    def transposed_basis(self, points: np.ndarray, samples: np.ndarray) -> sparse.csc_array:
        """The matrix that takes batched values at some cells' points to coefficients in space.

        The points have the shape (cells, points, dim), and each cell belongs to a sample.
        """
        cells, count, dim = points.shape
        rows = samples.astype(int).repeat(count)[:, None]
        weights = np.ones(rows.shape)
        for name, coordinates in zip(AXES, points.reshape(-1, dim).T, strict=False):
            if spline := self._splines.get(name):
                needed, values = spline.basis_at(coordinates)
                shape = len(rows), rows.shape[1] * needed.shape[1]
                rows = (spline.size * rows[:, :, None] + needed[:, None]).reshape(shape)
                weights = (weights[:, :, None] * values[:, None]).reshape(shape)
        columns = places_of(np.arange(cells), count).repeat(rows.shape[1])
        size = self._samples * self._in_space, lanes.batches_for(cells) * count * lanes.LANES
        return sparse.csc_array((weights.ravel(), (rows.ravel(), columns)), shape=size)

    def accumulate(self, transposed_basis: sparse.csc_array, by_points: Batched) -> None:
        """Empty an array of derivatives by the table's values at points, at the present time."""
        self._waiting.append((self._time.copy(), transposed_basis @ by_points.ravel()))
        by_points[...] = 0.0
        if len(self._waiting) * self._samples * self._in_space > _MOST_WAITING:
            self._accumulate_in_time()

    def take(self) -> np.ndarray:
        """The gradient so far, with one table for each sample. It then starts from zero."""
        self._accumulate_in_time()
        gradient = self._sums.reshape(self._shape).copy()
        self._sums[...] = 0.0
        for axis, spline in enumerate(self._splines.values(), start=1):
            gradient = spline.pull_back(gradient, axis)
        return gradient

    def _accumulate_in_time(self) -> None:
        if not self._waiting:
            return
        times, in_space = map(np.array, zip(*self._waiting, strict=True))
        self._waiting = []
        in_space = in_space.reshape(times.size, 1, self._in_space)
        samples = np.resize(np.arange(self._samples), (times.size, 1))
        needed = np.zeros_like(samples)
        weights = np.ones(samples.shape)
        if self.has_time:
            needed, weights = self._splines["t"].basis_at(times.ravel())
        np.add.at(self._sums, (samples, needed), weights[:, :, None] * in_space)
