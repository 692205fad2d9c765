"""A table's axes and values, from a file of columns or of arrays."""

from collections.abc import Mapping
from itertools import permutations
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.files.arrays import ArrayFile, opened
from hdg_burgers.files.grids import gridded, repeats
from hdg_burgers.files.options import LAYOUT_KEYS, TIME_KEYS, ReadOptions
from hdg_burgers.files.reading import holds_columns, note_read
from hdg_burgers.files.sheets import Sheet
from hdg_burgers.model.axes import AXES, coordinate_names
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

Grid = tuple[dict[str, np.ndarray], np.ndarray]
"""The points of each axis by name, and the values on them."""


def read_table(
    path: Path, name: str | None, order: Any, given: Mapping[str, np.ndarray], options: ReadOptions
) -> Grid:
    """The table in a file, with its axes in the order t, x, y, z.

    Args:
        path: The file.
        name: The column or the array of values, if the user has named it.
        order: The names of an array's axes, if the user has listed them.
        given: The points of those of an array's axes that the user has stated.
        options: How to read columns and dates.
    """
    if not holds_columns(path):
        return _from_arrays(path, name, order, given, options)
    if given or order is not None:
        raise InputError("a file of columns names its own axes, so no axis can be given with it")
    return _from_columns(path, name, options)


def _from_columns(path: Path, column: str | None, options: ReadOptions) -> Grid:
    sheet = Sheet(path, options, [column] if column else [])
    chosen = sheet.names[sheet.place_of(column)] if column and sheet.names else None
    axes = [name for name in ("t", *AXES) if name in sheet.names and name != chosen]
    coordinates = {name: sheet.column(name) for name in axes if name != "t"}
    points = np.array(list(coordinates.values())).T.reshape(len(sheet.lines), -1)
    # Dates beside points that occur once only say when those were surveyed.
    if "t" in axes or (sheet.has_dates and (not axes or repeats(points))):
        coordinates = {"t": sheet.times(points)} | coordinates
    else:
        options.refuse(TIME_KEYS, "the table has no axis t")
    if not coordinates:
        found = f" It has {', '.join(filter(None, sheet.headings))}." if sheet.names else ""
        raise InputError(
            f"it needs a header that names an axis (t, x, y or z) and a column.{found} To call a "
            'column an axis, set a key such as columns = { t = "hours" }.'
        )
    column = column or _only_values(sheet, axes)
    values = sheet.column(column, gaps="listed")
    kept = ~np.isnan(values)
    coordinates = {name: each[kept] for name, each in coordinates.items()}
    grid = (
        gridded(list(coordinates.values()), values[kept], sheet.lines[kept]) if kept.any() else None
    )
    if grid is None:
        raise InputError(
            f"its rows must have a value for every combination of its {' and '.join(coordinates)}. "
            f"If one of those is no axis, say so as in columns = {{ {next(iter(coordinates))} = "
            "false }."
        )
    extent = f"{kept.sum():,} rows" + ("" if kept.all() else f", and {(~kept).sum():,} left out")
    note_read(path, extent, coordinates | {sheet.heading(column): values}, sheet.time_unit)
    return dict(zip(coordinates, grid[0], strict=True)), grid[1]


def _only_values(sheet: Sheet, axes: list[str]) -> str:
    others = [name for name in sheet.numeric_names() if name not in axes]
    if len(others) > 1:
        raise InputError(f"say which of {', '.join(others)} holds the values, with column")
    # With no column of numbers, the first that is left shows by its line what is wrong with it.
    others = others or [name for name in sheet.untimed_names() if name not in axes]
    if not others:
        listed = " and ".join(sheet.heading(name) for name in axes) or "t"
        raise InputError(
            f"it has no column of values beside its axes, {listed}. If one of those holds the "
            "values, name it with column."
        )
    return others[0]


def _from_arrays(
    path: Path, name: str | None, order: Any, given: Mapping[str, np.ndarray], options: ReadOptions
) -> Grid:
    options.refuse(LAYOUT_KEYS, "the file holds arrays")
    file = opened(path)
    name = _array_of_values(file, name)
    values = file.read(name).squeeze()
    if not np.isfinite(values).all():
        raise InputError(f"{name} must hold finite numbers, and has a gap or an infinite value")
    found = {role: each for role, each in coordinate_names(file, name).items() if role not in given}
    coordinates = {role: file.read(each).squeeze() for role, each in found.items() if role != "t"}
    unit = ""
    if "t" in found:
        times, unit = file.read_times(found["t"], options)
        coordinates["t"] = times.squeeze()
    else:
        options.refuse(TIME_KEYS, "the file has no times")
    coordinates |= given
    coordinates = {role: coordinates[role] for role in ("t", *AXES) if role in coordinates}
    if order is not None:
        order = [
            checks.choice("axes", role, coordinates) for role in checks.sequence("axes", order)
        ]
        coordinates = {role: each for role, each in coordinates.items() if role in order}
    axes, values = _arranged(name, values, coordinates, order)
    note_read(path, f"{name} of shape {values.shape}", axes | {name: values}, unit)
    return axes, values


def _array_of_values(file: ArrayFile, name: str | None) -> str:
    if name is not None:
        if name.lstrip("/") not in file.shapes:
            raise InputError(f"it has no array {name!r}. {checks.alternatives(name, file.shapes)}")
        return name.lstrip("/")
    names = [each for each in file.own_names() if prod(file.shapes[each]) > 1]
    coordinates = {found for each in names for found in coordinate_names(file, each).values()}
    others = [each for each in names if each not in coordinates]
    if len(others) != 1:
        raise InputError(f"say which of {', '.join(others or names)} holds the values, with name")
    return others[0]


def _arranged(
    name: str, values: np.ndarray, coordinates: dict[str, np.ndarray], order: list[str] | None
) -> Grid:
    """An array's axes, by their lengths or by coordinates that have the array's own shape."""
    lengths = ", ".join(f"{role} has {each.shape}" for role, each in coordinates.items())
    shapes = f"{name} has the shape {values.shape}, and {lengths or 'there is no t, x, y or z'}"
    alike = {role: each for role, each in coordinates.items() if each.shape == values.shape}
    if len(alike) > 1:
        flat = [each.ravel() for each in alike.values()]
        if grid := gridded(flat, values.ravel(), np.arange(1, values.size + 1)):
            return dict(zip(alike, grid[0], strict=True)), grid[1]
    fitting = [
        roles
        for roles in permutations(coordinates, values.ndim)
        if [coordinates[role].shape for role in roles] == [(size,) for size in values.shape]
        and (order is None or list(roles) == order)
    ]
    if not fitting:
        raise InputError(f"{shapes}. Give the points of each axis, in the file or as keys.")
    if len(fitting) > 1:
        raise InputError(
            f"{shapes}, which does not tell which axis is which. Name them, as in "
            f"axes = {list(fitting[0])}."
        )
    axes = {role: each for role, each in coordinates.items() if role in fitting[0]}
    return axes, values.transpose([fitting[0].index(role) for role in axes])
