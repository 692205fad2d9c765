"""A table in UFL."""

from collections.abc import Mapping
from itertools import product
from math import prod

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.data.splines import Spline
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.model.special import Special, locate
from hdg_burgers.model.table import Table
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError

_BYTES = 8


class _Address(Parameter):
    """The address of an array, which is kept alive. New values in the array compile nothing."""

    def __init__(self, mesh: ufl.Mesh, array: np.ndarray, by_sample: bool = False) -> None:
        """`by_sample` gives each sample the address of its own row."""
        self._array = array
        rows = np.arange(len(array)).reshape(-1, LANES) if by_sample else 0
        super().__init__(mesh, array.ctypes.data + rows * array.strides[0], by_sample)


class Interpolant:
    """A table as formulas read it: a sum over the corners of the grid's box that holds the point.

    Attributes:
        table: The axes, and the values that the problem states.
        splines: The spline of each axis, by the axis's name.
        offset: A zero that an input's expression has as a summand, so that UFL can differentiate
            by the table's value at a point. None if the table is no input.
        ends: The first and the last point of each axis, as the expression reads them.
    """

    def __init__(self, name: str, table: Table, spaces: Spaces, is_input: bool) -> None:
        """An input can be given new values, and other ones for each sample."""
        self._name = name
        self.table = table
        self.splines = {axis: Spline(p, table.interpolation) for axis, p in table.axes.items()}
        mesh = spaces.domain
        self.offset = Parameter(mesh) if is_input else None
        by_sample = is_input and spaces.is_ensemble
        copies = prod(spaces.sample_shape) if by_sample else 1
        self._coefficients = self._coefficients_of(table.values[None]).repeat(copies, axis=0)
        self._start = _Address(mesh, self._coefficients, by_sample)
        strides = self._coefficients.strides[1:]
        self._axes = {
            axis: _Axis(spline, stride, mesh)
            for (axis, spline), stride in zip(self.splines.items(), strides, strict=True)
        }
        self.ends = [end for axis in self._axes.values() for end in (axis.first, axis.last)]

    def expression(self, variables: Mapping[str, Expr]) -> Expr:
        """The table's value as UFL, where each axis has the value of the variable of its name."""
        if missing := self._axes.keys() - variables.keys():
            raise InputError(
                f"parameters.{self._name} has the axis {min(missing)}, which the mesh lacks"
            )
        terms = []
        for corner in product(*(axis.terms(variables[name]) for name, axis in self._axes.items())):
            offsets, weights = zip(*corner, strict=True)
            terms.append(prod(weights) * Special("fetch", self._start + sum(offsets)))
        while len(terms) > 1:  # UFL recurses, so the sum is kept shallow.
            terms = [first + second for first, second in zip(terms[::2], terms[1::2], strict=True)]
        (value,) = terms
        if self.offset is not None:
            value = Special("whole", value + self.offset)
        return Special("record", value) if "t" in self._axes else value

    def take(self, values: np.ndarray) -> None:
        """Take new values, with one table for each sample. Spare lanes repeat the first ones."""
        self._coefficients[...] = np.resize(self._coefficients_of(values), self._coefficients.shape)

    def at_times(self, times: np.ndarray) -> np.ndarray:
        """The stated values, interpolated in t: a row for each time, a column for each place."""
        spline = self.splines["t"]
        coefficients = spline.coefficients(self.table.values, 0).reshape(spline.size, -1)
        needed, weights = spline.basis_at(times)
        return np.einsum("tc,tcp->tp", weights, coefficients[needed])

    def _coefficients_of(self, values: np.ndarray) -> np.ndarray:
        """The first axis of the values is that of the samples."""
        for axis, spline in enumerate(self.splines.values(), start=1):
            values = spline.coefficients(values, axis)
        return values


class _Axis:
    """A spline's basis in UFL. No number of the spline is a literal, so none compiles anything."""

    def __init__(self, spline: Spline, stride: int, mesh: ufl.Mesh) -> None:
        """`stride` is the bytes from one coefficient to the next."""
        points = spline.points
        self._spline = spline
        self._stride = Parameter(mesh, stride)
        self._points = _Address(mesh, np.append(len(points) - 1, points))
        self.first = Parameter(mesh, points[0])
        self.last = Parameter(mesh, points[-1])

    def terms(self, variable: Expr) -> list[tuple[Expr, Expr]]:
        """For each coefficient that a point needs: its offset in bytes, and its weight."""
        below_last = ufl.conditional(variable > self.last, self.last, variable)
        place = ufl.conditional(variable < self.first, self.first, below_last)
        interval = locate(self._points, variable)
        left = Special("fetch", self._points + _BYTES * (interval + 1))
        width = Special("fetch", self._points + _BYTES * (interval + 2)) - left
        weights = self._spline.basis((place - left) / width, width)
        first = self._spline.per_point * interval
        return [((first + i) * self._stride, weight) for i, weight in enumerate(weights)]
