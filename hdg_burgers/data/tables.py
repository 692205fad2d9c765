"""A table in UFL, and the times at which its data turns sharply."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.model.special import Special, locate
from hdg_burgers.model.table import Table
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError

_BYTES = 8
# A table with more times than this is left to its stops, and is not surveyed.
_LONG = 1024
# Between two stops the data misses its chord by less than the first share of its range, and
# changes by less than the second.
_STRAIGHT = 0.002
_GENTLE = 0.25


class _Address(Parameter):
    """Where an array starts, which it keeps alive. Other numbers there compile nothing."""

    def __init__(self, mesh: ufl.Mesh, array: np.ndarray, by_sample: bool = False) -> None:
        """`by_sample` gives each sample the address of its own row."""
        self._array = array
        rows = np.arange(len(array)).reshape(-1, LANES) if by_sample else 0
        super().__init__(mesh, array.ctypes.data + rows * array.strides[0], by_sample)


class Interpolant:
    """A table as formulas read it: a sum over the corners of the grid's box that holds the point.

    Attributes:
        table: Its axes and its first values.
        expression: Its UFL.
        offset: A zero that an input's expression has as a summand, so that UFL can differentiate
            by the table's value at a point. None if the table is no input.
    """

    def __init__(
        self, name: str, table: Table, variables: Mapping[str, Expr], spaces: Spaces, is_input: bool
    ) -> None:
        """An input can be given new values, and other ones for each sample."""
        if missing := table.axes.keys() - variables.keys():
            raise InputError(f"parameters.{name} has the axis {min(missing)}, which the mesh lacks")
        self.table = table
        mesh = spaces.domain
        self.offset = Parameter(mesh) if is_input else None
        by_sample = is_input and spaces.is_ensemble
        copies = prod(spaces.sample_shape) if by_sample else 1
        self._coefficients = _coefficients(table, table.values[None]).repeat(copies, axis=0)
        start = _Address(mesh, self._coefficients, by_sample)
        terms = [
            prod(factors) * Special("fetch", start + sum(offsets))
            for offsets, factors in self._corners(variables, mesh)
        ]
        while len(terms) > 1:  # UFL recurses, so the sum is kept shallow.
            terms = [first + second for first, second in zip(terms[::2], terms[1::2], strict=True)]
        self.expression = terms[0]
        if self.offset is not None:
            self.expression = Special("whole", self.expression + self.offset)
        if len(table.axes.get("t", ())) > _LONG:
            self.expression = Special("record", self.expression)

    def take(self, values: np.ndarray) -> None:
        """Take new values, with one table for each sample. Spare lanes repeat the first ones."""
        coefficients = _coefficients(self.table, values)
        self._coefficients[...] = np.resize(coefficients, self._coefficients.shape)

    def stops(self) -> np.ndarray:
        """The times that steps must end on. An input's do not depend on its values."""
        if "t" not in self.table.axes:
            return np.zeros(0)
        return _sharp_turns(self.table) if self.offset is None else self.table.axes["t"]

    def _corners(self, variables: Mapping[str, Expr], mesh: ufl.Mesh) -> Iterator[tuple]:
        """For each coefficient that a point needs: its offsets along the axes, and its weights."""
        by_axis = []
        for number, (axis, points) in enumerate(self.table.axes.items()):
            strides = self._coefficients.strides[2 * number + 1 : 2 * number + 3]
            point_stride, kind_stride = (Parameter(mesh, stride) for stride in strides)
            interval, weights = _weights(points, variables[axis], self.table.interpolation, mesh)
            by_axis.append(
                [
                    ((interval + end) * point_stride + kind * kind_stride, weight)
                    for (end, kind), weight in weights.items()
                ]
            )
        return (tuple(zip(*corner, strict=True)) for corner in product(*by_axis))


def _coefficients(table: Table, values: np.ndarray) -> np.ndarray:
    """Each of the table's axes gets one of kinds: the value, and a spline's second derivative.

    The first axis of the values is that of the samples.
    """
    for number, points in enumerate(table.axes.values()):
        axis = 2 * number + 1
        kinds = [values]
        if table.interpolation == "cubic":
            from scipy.interpolate import CubicSpline

            kinds.append(CubicSpline(points, values, axis=axis)(points, 2))
        values = np.stack(kinds, axis=axis + 1)
    return np.ascontiguousarray(values)


def _weights(
    points: np.ndarray, variable: Expr, interpolation: str, mesh: ufl.Mesh
) -> tuple[Expr, dict[tuple[int, int], Expr]]:
    """The interval that holds the variable, and the weight of each kind at each of its ends."""
    axis = _Address(mesh, np.append(len(points) - 1, points))
    first = Parameter(mesh, points[0])
    last = Parameter(mesh, points[-1])
    place = ufl.conditional(
        variable < first, first, ufl.conditional(variable > last, last, variable)
    )
    interval = locate(axis, variable)
    left = Special("fetch", axis + _BYTES * (interval + 1))
    width = Special("fetch", axis + _BYTES * (interval + 2)) - left
    share = (place - left) / width
    weights = {(0, 0): 1 - share, (1, 0): share}
    if interpolation == "cubic":
        for end in (0, 1):
            linear = weights[end, 0]
            weights[end, 1] = (linear**3 - linear) * width**2 / 6
    return interval, weights


def _sharp_turns(table: Table) -> np.ndarray:
    """Times between which the data is nearly straight. A smooth record has few."""
    times = table.axes["t"]
    values = table.values.reshape(len(times), -1)
    if table.interpolation == "cubic":
        from scipy.interpolate import CubicSpline

        finer = np.interp(np.arange(4 * len(times) - 3) / 4, np.arange(len(times)), times)
        values = CubicSpline(times, values)(finer)
        times = finer
    size = np.ptp(values, axis=0).max()
    if not size:
        return np.zeros(0)
    corners = _corners(times, values, _STRAIGHT * size)
    # A formula need not be linear in the table, so a large change takes several steps.
    parts = np.ceil(np.abs(np.diff(values[corners], axis=0)).max(1) / (_GENTLE * size) - 1e-9)
    counted = np.append(0, np.cumsum(np.maximum(parts, 1)))
    return np.interp(np.arange(counted[-1] + 1), counted, times[corners])


def _corners(times: np.ndarray, values: np.ndarray, allowed: float) -> np.ndarray:
    """Douglas and Peucker's: each round adds the point of every piece that is furthest off."""
    corners = np.array([0, len(times) - 1])
    while True:
        piece = (
            np.minimum(corners.searchsorted(np.arange(len(times)), "right"), len(corners) - 1) - 1
        )
        left = corners[piece]
        right = corners[piece + 1]
        share = ((times - times[left]) / (times[right] - times[left]))[:, None]
        misses = np.abs(values - (1 - share) * values[left] - share * values[right]).max(1)
        worst = np.maximum.reduceat(misses, corners[:-1])[piece]
        added = np.flatnonzero((misses == worst) & (misses > allowed))
        if not len(added):
            return corners
        # In a long piece its middle goes in too, or a regular pattern would take a round a point.
        middles = ((left + right) // 2)[added] if len(corners) > 16 else added
        corners = np.unique(np.concatenate([corners, added, middles]))
