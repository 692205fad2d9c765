"""Sum factorisation: on a box, a table of the basis at the points is a product of small tables.

So it can be applied along one axis after another. With n nodes and points along each of d axes,
that takes d n^(d+1) products in place of n^(2d).
"""

import re
from collections.abc import Callable
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

_ROUND_OFF = 1e-12

Naming = Callable[[np.ndarray], str]
"""Gives the name of a constant table in C."""


class Factorised(NamedTuple):
    """A table of the shape (points, nodes), whose points form one grid or several.

    Attributes:
        order: The nodes, in the order of their own grid.
        factors: For each grid of points, and each axis, a table along that axis.
    """

    order: np.ndarray
    factors: list[list[np.ndarray]]

    @classmethod
    def of(
        cls, table: np.ndarray, points: np.ndarray, grids: int, nodes: np.ndarray
    ) -> "Factorised | None":
        """A table's factors, on so many equal runs of the points. None if it is no product."""
        node_shape = _grid_shape(nodes)
        if nodes.shape[1] == 1 or prod(node_shape) != len(nodes):
            return None
        order = np.lexsort(nodes.round(12).T[::-1])
        factors = []
        for part, places in zip(np.split(table, grids), np.split(points, grids), strict=True):
            found = _kronecker_factors(part[:, order], _grid_shape(places), node_shape)
            if found is None:
                return None
            factors.append(found)
        return cls(order, factors)

    def evaluation(self, values: str, nodal: str, stride: int, name: Naming) -> list[str]:
        """The C that fills an array with the values at the points."""
        count = len(self.order)
        order = name(self.order.astype(float))
        lines = [
            f"lanes ordered[{count}];",
            f"EACH(i, {count}) ordered[i] = ({nodal})[(int){order}[i] * {stride}];",
        ]
        for factors, first in zip(self.factors, self._firsts(), strict=True):
            lines += _product(f"{values} + {first}", factors, "ordered", name, adds=False)
        return _scope(lines)

    def integration(self, moments: str, stride: int, values: str, name: Naming) -> list[str]:
        """The C that adds to some moments from values at the points: the evaluation, transposed."""
        count = len(self.order)
        order = name(self.order.astype(float))
        lines = [f"lanes ordered[{count}];"]
        for factors, first in zip(self.factors, self._firsts(), strict=True):
            transposes = [each.T for each in factors]
            lines += _product("ordered", transposes, f"{values} + {first}", name, adds=first > 0)
        lines.append(f"EACH(i, {count}) ({moments})[(int){order}[i] * {stride}] += ordered[i];")
        return _scope(lines)

    def _firsts(self) -> range:
        size = prod(len(each) for each in self.factors[0])
        return range(0, size * len(self.factors), size)


def definitions_for(code: str) -> str:
    """The definitions of the `along_axis` functions that some C calls, by loops.h's macro."""
    shapes = sorted(set(re.findall(r"along_axis_(\d+)_(\d+)", code)))
    return "".join(f"DEFINE_ALONG_AXIS({rows}, {columns})\n" for rows, columns in shapes)


def _grid_shape(points: np.ndarray) -> tuple[int, ...]:
    return tuple(len(np.unique(axis)) for axis in points.round(12).T)


def _kronecker_factors(
    table: np.ndarray, rows: tuple[int, ...], columns: tuple[int, ...]
) -> list[np.ndarray] | None:
    """A table's Kronecker factors, if it has any: the scaled slices through its greatest entry."""
    if prod(rows) != len(table):
        return None
    dim = len(rows)
    tensor = table.reshape(*rows, *columns)
    pivot = np.unravel_index(np.abs(tensor).argmax(), tensor.shape)
    greatest = tensor[pivot]
    factors = []
    for axis in range(dim):
        through = [slice(None) if n % dim == axis else index for n, index in enumerate(pivot)]
        factors.append(tensor[tuple(through)] / (greatest if axis else 1.0))
    residual = np.abs(reduce(np.kron, factors) - table).max()
    return factors if residual <= _ROUND_OFF * abs(greatest) else None


def _product(
    out: str, factors: list[np.ndarray], source: str, name: Naming, adds: bool
) -> list[str]:
    """The C that applies one factor along each axis. Those that shrink the array most go first."""
    shape = [each.shape[1] for each in factors]
    axes = sorted(range(len(factors)), key=lambda axis: len(factors[axis]) / shape[axis])
    lines = []
    for axis in axes:
        is_last = axis == axes[-1]
        rows, columns = factors[axis].shape
        shape[axis] = rows
        target = out if is_last else f"along_{axis}"
        if not is_last:
            lines.append(f"lanes {target}[{prod(shape)}];")
        sizes = f"{prod(shape[:axis])}, {prod(shape[axis + 1 :])}"
        table = name(factors[axis].ravel())
        arguments = f"{target}, {table}, {source}, {sizes}, {int(adds and is_last)}"
        lines.append(f"along_axis_{rows}_{columns}({arguments});")
        source = target
    return _scope(lines)


def _scope(lines: list[str]) -> list[str]:
    return ["{", *(f"  {line}" for line in lines), "}"]
