"""A table in UFL, and the times at which its data turns sharply."""

from collections.abc import Mapping
from itertools import product
from math import prod

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model.special import Special, locate
from hdg_burgers.model.table import Table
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

    def __init__(self, mesh: ufl.Mesh, array: np.ndarray) -> None:
        self.array = np.ascontiguousarray(array, np.float64)
        super().__init__(mesh, self.array.ctypes.data)


def as_ufl(name: str, table: Table, variables: Mapping[str, Expr], mesh: ufl.Mesh) -> Expr:
    """The interpolant. It is a sum over the corners of the grid's box that holds the point."""
    if missing := table.axes.keys() - variables.keys():
        raise InputError(f"parameters.{name} has the axis {min(missing)}, which the mesh lacks")
    coefficients = _coefficients(table)
    start = _Address(mesh, coefficients)
    by_axis = []
    for number, (axis, points) in enumerate(table.axes.items()):
        strides = start.array.strides[2 * number : 2 * number + 2]
        point_stride, kind_stride = (Parameter(mesh, stride) for stride in strides)
        interval, weights = _weights(points, variables[axis], table.interpolation, mesh)
        by_axis.append(
            [
                ((interval + end) * point_stride + kind * kind_stride, weight)
                for (end, kind), weight in weights.items()
            ]
        )
    terms = []
    for corner in product(*by_axis):
        offsets, factors = zip(*corner, strict=True)
        terms.append(prod(factors) * Special("fetch", start + sum(offsets)))
    while len(terms) > 1:  # UFL recurses, so the sum is kept shallow.
        terms = [first + second for first, second in zip(terms[::2], terms[1::2], strict=True)]
    return Special("record", terms[0]) if len(table.axes.get("t", ())) > _LONG else terms[0]


def _coefficients(table: Table) -> np.ndarray:
    """After each axis comes one of kinds: the value, and for a spline its second derivative."""
    array = table.values
    for number, points in enumerate(table.axes.values()):
        kinds = [array]
        if table.interpolation == "cubic":
            from scipy.interpolate import CubicSpline

            kinds.append(CubicSpline(points, array, axis=2 * number)(points, 2))
        array = np.stack(kinds, axis=2 * number + 1)
    return array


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


def stops_of(table: Table) -> np.ndarray:
    """The times that steps must end on, however short a pulse is. A smooth record has few."""
    if "t" not in table.axes:
        return np.zeros(0)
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
