"""The linear or cubic spline along one axis of a table: its coefficients, and its basis."""

from functools import cached_property
from typing import Any

import numpy as np


class Spline:
    """The interpolation of values at ascending points. Beyond the ends it is constant.

    The coefficients are the values. For a cubic spline, each is followed by the second derivative
    at its point.

    Attributes:
        per_point: The number of coefficients for each point.
        size: The number of all the coefficients.
    """

    def __init__(self, points: np.ndarray, interpolation: str) -> None:
        self.points = points
        self._is_cubic = interpolation == "cubic"
        self.per_point = 2 if self._is_cubic else 1
        self.size = self.per_point * len(points)

    def basis(self, fraction: Any, width: Any) -> list[Any]:
        """The weights of an interval's coefficients, at a fraction of its width. UFL or arrays."""
        linear = [1 - fraction, fraction]
        if not self._is_cubic:
            return linear
        return [weight for w in linear for weight in (w, (w**3 - w) * width**2 / 6)]

    def basis_at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each place, a row of the coefficients that it needs, and a row of their weights."""
        points = self.points
        interval = points[1:-1].searchsorted(places, "right")
        width = points[interval + 1] - points[interval]
        fraction = np.clip((places - points[interval]) / width, 0, 1)
        needed = self.per_point * interval[:, None] + np.arange(2 * self.per_point)
        return needed, np.stack(self.basis(fraction, width), axis=1)

    def coefficients(self, values: np.ndarray, axis: int) -> np.ndarray:
        """An array with the coefficients in the place of the values, along one of its axes."""
        if not self._is_cubic:
            return values
        rows = np.moveaxis(values, axis, 0)
        columns = rows.reshape(len(rows), -1)
        matrix, load = self._equations
        pairs = np.stack([columns, _solve(matrix, load @ columns)], axis=1)
        return np.moveaxis(pairs.reshape(self.size, *rows.shape[1:]), 0, axis)

    def pull_back(self, by_coefficients: np.ndarray, axis: int) -> np.ndarray:
        """The transpose of `coefficients`."""
        if not self._is_cubic:
            return by_coefficients
        rows = np.moveaxis(by_coefficients, axis, 0)
        columns = rows.reshape(self.size, -1)
        matrix, load = self._equations
        by_values = columns[::2] + load.T @ _solve(matrix.T, columns[1::2])
        return np.moveaxis(by_values.reshape(-1, *rows.shape[1:]), 0, axis)

    @cached_property
    def _equations(self) -> tuple[Any, Any]:
        """The sparse A and B of A m = B y, for the second derivatives m and the values y."""
        from scipy import sparse

        h = np.diff(self.points)
        count = len(self.points)
        slopes = sparse.diags_array([-1 / h, 1 / h], offsets=[0, 1], shape=(count - 1, count))
        slopes = slopes.tocsr()
        if count == 2:
            return sparse.eye_array(2), sparse.csr_array((2, 2))
        turns = slopes[1:] - slopes[:-1]
        bands = [h[:-1] / 6, (h[:-1] + h[1:]) / 3, h[1:] / 6]
        inner = sparse.diags_array(bands, offsets=[0, 1, 2], shape=turns.shape)
        # Not a knot: m has no kink at the second point from each end. Three points give a parabola.
        ends = turns if count > 3 else slopes
        nothing = sparse.csr_array((1, count))
        matrix = sparse.vstack([h[0] ** 2 * ends[[0]], inner, h[-1] ** 2 * ends[[-1]]])
        return matrix, sparse.vstack([nothing, turns, nothing])


def _solve(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """Solve with a sparse matrix of five diagonals."""
    from scipy.linalg import solve_banded

    bands = [np.pad(matrix.diagonal(k), (max(k, 0), max(-k, 0))) for k in (2, 1, 0, -1, -2)]
    return solve_banded((2, 2), bands, columns, check_finite=False)
