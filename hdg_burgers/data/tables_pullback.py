"""From derivatives by a table's value at points, to those by the values that define it."""

from math import prod

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import splu

from hdg_burgers.kernels import lanes
from hdg_burgers.model.problem import AXES
from hdg_burgers.model.table import Table
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.support.types import Batched, PerSample

_MOST_WAITING = 2**16


class _Axis:
    """The B-splines that span the interpolants along one axis."""

    def __init__(self, points: np.ndarray, interpolation: str) -> None:
        self._points = points
        self.size = len(points)
        self._degree = min(3 if interpolation == "cubic" else 1, self.size - 1)
        self._knots = make_interp_spline(points, np.zeros(self.size), self._degree).t
        self._collocation = splu(self._matrix_at(points).tocsc())

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, the splines that are not zero there, and their values."""
        shape = len(places), self._degree + 1
        if not len(places):
            return np.zeros(shape, int), np.zeros(shape)
        matrix = self._matrix_at(places)
        return matrix.indices.reshape(shape), matrix.data.reshape(shape)

    def by_values(self, by_coefficients: np.ndarray, axis: int) -> np.ndarray:
        """Pull back through the interpolation, along one axis of an array."""
        moved = np.moveaxis(by_coefficients, axis, 0)
        solved = self._collocation.solve(moved.reshape(self.size, -1), trans="T")
        return np.moveaxis(solved.reshape(moved.shape), 0, axis)

    def _matrix_at(self, places: np.ndarray) -> sparse.csr_array:
        inside = places.clip(self._points[0], self._points[-1])
        return BSpline.design_matrix(inside, self._knots, self._degree)


class TableGradient:
    """Sums up that of one table for each sample, on this rank.

    Attributes:
        has_time: Whether the table has the axis t.
    """

    def __init__(self, table: Table, samples: int, time: PerSample) -> None:
        """`time` is where each sample's present time is kept."""
        self._axes = {name: _Axis(p, table.interpolation) for name, p in table.axes.items()}
        self.has_time = "t" in self._axes
        self._samples = samples
        self._time = time.reshape(-1)[:samples]
        self._shape = samples, *table.values.shape
        self._in_space = prod(axis.size for name, axis in self._axes.items() if name != "t")
        self._sums = np.zeros(self._shape).reshape(samples, -1, self._in_space)
        self._waiting: list[tuple[np.ndarray, np.ndarray]] = []

    def spreader(self, points: np.ndarray, samples: np.ndarray) -> sparse.csc_array:
        """The matrix that takes batched values at some cells' points to the splines in space.

        The points have the shape (cells, points, dim), and each cell belongs to a sample.
        """
        cells, count, dim = points.shape
        rows = samples.astype(int).repeat(count)[:, None]
        weights = np.ones(rows.shape)
        for name, coordinates in zip(AXES, points.reshape(-1, dim).T, strict=False):
            if axis := self._axes.get(name):
                splines, values = axis.at(coordinates)
                shape = len(rows), rows.shape[1] * splines.shape[1]
                rows = (axis.size * rows[:, :, None] + splines[:, None]).reshape(shape)
                weights = (weights[:, :, None] * values[:, None]).reshape(shape)
        columns = places_of(np.arange(cells), count).repeat(rows.shape[1])
        size = self._samples * self._in_space, lanes.batches_for(cells) * count * lanes.LANES
        return sparse.csc_array((weights.ravel(), (rows.ravel(), columns)), shape=size)

    def deposit(self, spreader: sparse.csc_array, by_points: Batched) -> None:
        """Empty an array of derivatives by the table's values at points, at the present time."""
        self._waiting.append((self._time.copy(), spreader @ by_points.ravel()))
        by_points[...] = 0.0
        if len(self._waiting) * self._samples * self._in_space > _MOST_WAITING:
            self._spread_in_time()

    def take(self) -> np.ndarray:
        """The gradient so far, with one table for each sample. It then starts from zero."""
        self._spread_in_time()
        gradient = self._sums.reshape(self._shape).copy()
        self._sums[...] = 0.0
        for number, axis in enumerate(self._axes.values(), start=1):
            gradient = axis.by_values(gradient, number)
        return gradient

    def _spread_in_time(self) -> None:
        if not self._waiting:
            return
        times, in_space = map(np.array, zip(*self._waiting, strict=True))
        self._waiting = []
        in_space = in_space.reshape(times.size, 1, self._in_space)
        samples = np.resize(np.arange(self._samples), (times.size, 1))
        splines = np.zeros_like(samples)
        weights = np.ones(samples.shape)
        if self.has_time:
            splines, weights = self._axes["t"].at(times.ravel())
        np.add.at(self._sums, (samples, splines), weights[:, :, None] * in_space)
