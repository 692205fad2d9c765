"""A parameter that is given by its values on a grid of times and places."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hdg_burgers.files.options import READ_KEYS, ReadOptions
from hdg_burgers.files.reading import reading
from hdg_burgers.model import formula
from hdg_burgers.model.table_files import read_table
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

TABLE_AXES = ("t", "x", "y", "z")
KEYS = ("values", *TABLE_AXES, "interpolation", "file", "column", "name", "axes", *READ_KEYS)
MOST_VALUES = 10**7


class Table:
    """Values on a grid, which any formula can use by the parameter's name.

    Beyond its ends a table keeps its end values.

    Args:
        values: An array with one axis for each of t, x, y and z that is given, in that order. One
            number stands for all of them.
        t, x, y, z: The points of an axis, or {"linspace": [first, last, count]}.
        interpolation: "linear", or "cubic" for a spline with not-a-knot ends.
        file: In place of the values and the axes, a file of columns whose header names the axes
            (CSV, RDB or .xlsx), or a NumPy, MATLAB or HDF5 file. Axes may be given with the latter.
        column, name: The file's column or array of values, if it has several.
        axes: The names of that array's axes, if their lengths do not tell them apart.
        reading_keys: How to read the file: `sheet`, `header`, `columns`, `comments`, `decimal`,
            `missing`, `date_format`, `time_unit`, `time_origin` and `time_zone`.

    Attributes:
        axes: The ascending points of each axis, by name.
        values: The array, in the order of those points.

    Raises:
        InputError: If the values do not fit the axes, or the file cannot be read.

    Example:
        >>> gauge = Table([0, 1, 0], t=[0, 0.5, 1])
        >>> data = {"initial": 0, "source": "gauge", "parameters": {"gauge": gauge}}
        >>> problem = Problem(mesh, 0, periodic=["x"], **data)
        >>> print(f"{solve(problem, HDG(1), 1, courant=0.8).mass:.6f}")
        0.500000
    """

    def __init__(
        self,
        values: ArrayLike | None = None,
        *,
        t: Any = None,
        x: Any = None,
        y: Any = None,
        z: Any = None,
        interpolation: str = "linear",
        file: str | os.PathLike | None = None,
        column: str | None = None,
        name: str | None = None,
        axes: Sequence[str] | None = None,
        **reading_keys: Any,
    ) -> None:
        self.interpolation = checks.choice("interpolation", interpolation, ("linear", "cubic"))
        named = zip(TABLE_AXES, (t, x, y, z), strict=True)
        given = {axis: points for axis, points in named if points is not None}
        self.file = None if file is None else checks.path("file", file).absolute()
        options = ReadOptions.checked(reading_keys)
        if self.file:
            if values is not None or None not in (column, name):
                raise InputError("file cannot be combined with values, nor column with name")
            checks.instance("name" if column is None else "column", column or name or "", str)
            given = {axis: _points(axis, points) for axis, points in given.items()}
            with reading("file", self.file):
                grid = read_table(self.file, column or name, axes, given, options)
                self.axes, self.values = _from_arrays(*grid)
        elif values is None or not given or (column, name, axes) != (None, None, None):
            raise InputError("values and at least one of t, x, y and z are needed, or else a file")
        else:
            options.refuse(READ_KEYS, "there is no file")
            self.axes, self.values = _from_arrays(given, values)
        for axis, points in self.axes.items():
            if len(points) < 2:
                raise InputError(f"{axis} must have at least two different points")

    def description(self) -> dict[str, Any]:
        """The table's entry in the record of a run, which changes with any of its numbers."""
        digest = hashlib.sha256()
        for array in (*self.axes.values(), self.values):
            digest.update(array.tobytes())
        sizes = {name: len(points) for name, points in self.axes.items()}
        return {
            "points": sizes,
            "interpolation": self.interpolation,
            "digest": digest.hexdigest()[:16],
        }

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(points)} in {name}" for name, points in self.axes.items())
        return f"<Table of {sizes}>"


def parameter_of(name: str, value: Any) -> float | Table:
    """A number or a table. A table may be given by a dict of its arguments."""
    if isinstance(value, Table):
        return value
    if not isinstance(value, Mapping):
        return checks.number(name, value)
    checks.keys(name, value, KEYS)
    try:
        return Table(**value)
    except InputError as error:
        raise InputError(f"in {name}, {error}") from None


def numbers_among(parameters: Mapping[str, Any]) -> dict[str, float]:
    """The parameters that are no tables."""
    return {name: float(p) for name, p in parameters.items() if not isinstance(p, Table)}


def short_records(parameters: Mapping[str, Any], start: float, end: float) -> list[str]:
    """A warning's text for each table from a file that covers under half of a run."""
    texts = []
    for name, table in parameters.items():
        if not (isinstance(table, Table) and table.file and "t" in table.axes):
            continue
        first, last = table.axes["t"][[0, -1]]
        if min(last, end) - max(first, start) < 0.5 * (end - start):
            texts.append(
                f"{name} has times from {first:.10g} to {last:.10g} in {table.file.name}, which "
                f"cover under half of the run from {start:.10g} to {end:.10g}. It keeps its end "
                "values beyond them. Check that its unit and its origin are the run's. Dates take "
                "time_unit and time_origin, and a spreadsheet's serial numbers of days also "
                'date_format = "serial".'
            )
    return texts


def _from_arrays(given: dict[str, Any], values: Any) -> tuple[dict[str, np.ndarray], np.ndarray]:
    axes = {name: _points(name, points) for name, points in given.items()}
    shape = tuple(map(len, axes.values()))
    if np.prod(shape, dtype=float) > MOST_VALUES:
        raise InputError(f"its axes ask for more than {MOST_VALUES:,} values")
    array = _numbers("values", values)
    if array.shape not in ((), shape):
        raise InputError(f"values has the shape {array.shape}, and {', '.join(axes)} need {shape}")
    orders = [np.argsort(points) for points in axes.values()]
    ascending = {name: np.sort(points) for name, points in axes.items()}
    return ascending, np.broadcast_to(array, shape)[np.ix_(*orders)]


def _points(name: str, given: Any) -> np.ndarray:
    if isinstance(given, Mapping):
        checks.keys(name, given, ["linspace"], ["linspace"])
        words = checks.sequence(f"{name}.linspace", given["linspace"])
        if len(words) != 3:
            raise InputError(f"{name}.linspace must be [first, last, count]")
        first, last = (formula.number(f"{name}.linspace", word, {}) for word in words[:2])
        count = checks.integer(f"{name}.linspace", words[2], least=2, most=MOST_VALUES)
        given = np.linspace(first, last, count)
    points = _numbers(name, given)
    if points.ndim != 1:
        raise InputError(f"{name} must be a list of numbers, not {checks.shown(given)}")
    values, counts = np.unique(points, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"{name} has the point {values[counts.argmax()]:g} twice")
    return points


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        array = np.array(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers in rows of equal length")
    return array
