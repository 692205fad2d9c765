"""Reads measurements of u: from columns, or from an array on a grid."""

import re
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.files import numerals
from hdg_burgers.files.arrays import is_real, opened
from hdg_burgers.files.options import LAYOUT_KEYS, READ_KEYS, ReadOptions
from hdg_burgers.files.reading import holds_columns, note_read, reading
from hdg_burgers.files.sheets import Sheet
from hdg_burgers.model.axes import AXES, coordinate_names
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_COMPONENTS = ("u", "v", "w")
# A heading such as 0.25, x = 0.25 or u(0.25), which gives a sensor's place on a line.
_PLACE_IN_HEADING = re.compile(r"(?:u\s*(?:\(|@|at))?\s*(?:x\s*=)?\s*([-+\d.,eE]+)\s*\)?", re.I)


class Measurements(NamedTuple):
    """One row for each measured number.

    Attributes:
        components: The index of each number's component of u.
        sigmas: The standard deviations of the numbers' errors. None if those are not known.
    """

    times: np.ndarray
    points: np.ndarray
    components: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray | None


class _SensorPlace(NamedTuple):
    point: list[float]
    component: str


def read_measurements(
    data: Any, dim: int, components: int, sensors: Any = None, **reading_keys: Any
) -> Measurements:
    """The measurements in a file, or in a dict of arrays. The keys are those of `fit`."""
    axes = ("t", *AXES[:dim])
    measured = _COMPONENTS[:components]
    options = ReadOptions.checked(reading_keys)
    placed = {} if sensors is None else _checked_sensors(sensors, axes[1:], measured)
    if isinstance(data, Mapping):
        options.refuse(READ_KEYS, "data is no file")
        if placed:
            raise InputError("sensors needs a file of columns")
        checks.keys("data", data, (*axes, *measured, "sigma"))
        try:
            arrays = {name: _numbers(name, array) for name, array in data.items()}
            return _from_arrays(arrays, axes, measured)
        except InputError as error:
            raise InputError(f"data cannot be used: {error}") from None
    path = checks.path("data", data)
    with reading("data", path):
        if holds_columns(path):
            return _from_arrays(_columns_in(path, axes, measured, placed, options), axes, measured)
        if placed:
            raise InputError("sensors needs a file of columns")
        return _from_arrays(_arrays_in(path, axes, measured, options), axes, measured)


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        array = np.array(given)
        array = array.real if array.dtype.kind == "c" and is_real(array) else array
        return array.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers") from None


def _checked_sensors(
    given: Any, space: tuple[str, ...], measured: tuple[str, ...]
) -> dict[str, _SensorPlace]:
    checks.instance("sensors", given, Mapping)
    sensors = {}
    for heading, place in given.items():
        name = f"sensors.{heading}"
        component = "u"
        if isinstance(place, Mapping) or len(measured) > 1:
            keys = (*space, "component")
            checks.keys(name, place, keys, required=keys if len(measured) > 1 else space)
            component = checks.choice(f"{name}.component", place.get("component", "u"), measured)
            place = [place[axis] for axis in space]
        point = [checks.number(name, each) for each in np.ravel(np.array(place, object))]
        if len(point) != len(space):
            raise InputError(
                f"{name} must be a point [{', '.join(space)}], not {checks.shown(place)}"
            )
        sensors[str(heading)] = _SensorPlace(point, component)
    return sensors


def _columns_in(
    path: Path,
    axes: tuple[str, ...],
    measured: tuple[str, ...],
    sensors: dict[str, _SensorPlace],
    options: ReadOptions,
) -> dict[str, np.ndarray]:
    sheet = Sheet(path, options, sensors)
    if not sheet.names:
        raise InputError(f"it needs a header that names its columns {', '.join(axes + measured)}")
    has_points = any(name in sheet.names for name in axes[1:])
    if not sensors and not has_points:
        sensors = _sensors_in_header(sheet, axes[1:], options.decimal)
    if sensors:
        points = None
        columns = {heading: sheet.column(heading, gaps="usual") for heading in sensors}
    else:
        columns = {name: sheet.column(name) for name in axes[1:] if name in sheet.names}
        points = np.column_stack(list(columns.values()))
        columns |= {name: sheet.column(name, "listed") for name in measured if name in sheet.names}
    if "sigma" in sheet.names:
        columns["sigma"] = sheet.column("sigma", gaps="listed")
    if "t" in sheet.names or sheet.has_dates:
        columns = {"t": sheet.times(points)} | columns
    note_read(path, f"{len(sheet.lines):,} rows", columns, sheet.time_unit)
    return _one_row_each(columns, sensors, axes[1:]) if sensors else columns


def _sensors_in_header(
    sheet: Sheet, space: tuple[str, ...], mark: str | None
) -> dict[str, _SensorPlace]:
    """The sensors whose headings give their places. Bare whole numbers may only count them."""
    timed = set(sheet.names) - set(sheet.untimed_names())
    numeric = set(sheet.numeric_names()) - {"t", "sigma"} - timed
    headings = [
        heading
        for heading, name in zip(sheet.headings, sheet.names, strict=True)
        if name in numeric
    ]
    written = [match[1] for each in headings if (match := _PLACE_IN_HEADING.fullmatch(each))]
    marks = [mark] if mark else numerals.proven_marks("\n".join(written))
    places = [numerals.number(each, (marks or ["."])[0]) for each in written]
    is_doubtful = not marks and any(map(numerals.DOUBTFUL.match, written))
    is_clear = len(written) == len(headings) and np.isfinite(places).all() and not is_doubtful
    if len(space) > 1 or not is_clear or all(heading.isdigit() for heading in headings):
        point = "0.5" if len(space) == 1 else [0.5] * len(space)
        raise InputError(
            f"it has no x. If it has a column for each sensor, give their places, as in "
            f'sensors = {{ "{(headings or ["upstream"])[0]}" = {point} }}.'
        )
    return {heading: _SensorPlace([x], "u") for heading, x in zip(headings, places, strict=True)}


def _one_row_each(
    columns: dict[str, np.ndarray], sensors: dict[str, _SensorPlace], space: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """A column for each sensor, as arrays with a row for each time and sensor."""
    values = np.column_stack([columns[heading] for heading in sensors])
    points = np.array([sensor.point for sensor in sensors.values()])
    components = np.array([sensor.component for sensor in sensors.values()])
    arrays = {name: each[:, None] for name, each in columns.items() if name not in sensors}
    arrays |= dict(zip(space, points.T, strict=True))
    arrays |= {str(name): np.where(components == name, values, np.nan) for name in set(components)}
    return {name: np.broadcast_to(each, values.shape).ravel() for name, each in arrays.items()}


def _arrays_in(
    path: Path, axes: tuple[str, ...], measured: tuple[str, ...], options: ReadOptions
) -> dict[str, np.ndarray]:
    options.refuse(LAYOUT_KEYS, "the file holds arrays")
    file = opened(path)
    names = coordinate_names(file) | {name.lower(): name for name in file.shapes}
    found = {key: names[key] for key in (*axes, *measured, "sigma") if key in names}
    others = set(file.own_names()) - set(found.values())
    if len(others) == len(measured) == 1 and "u" not in found:
        found["u"] = others.pop()
    arrays = {key: file.read(name) for key, name in found.items() if key != "t"}
    unit = ""
    if "t" in found:
        times, unit = file.read_times(found["t"], options)
        arrays = {"t": times} | arrays
    shapes = [f"{found[key]} of shape {arrays[key].shape}" for key in measured if key in found]
    note_read(path, ", ".join(shapes), arrays, unit)
    return arrays


def _from_arrays(
    arrays: dict[str, np.ndarray], axes: tuple[str, ...], measured: tuple[str, ...]
) -> Measurements:
    """The measurements in some arrays, where a NaN stands for a value that was not measured."""
    given = [name for name in measured if name in arrays]
    if missing := [name for name in axes if name not in arrays] + ([] if given else ["u"]):
        raise InputError(f"it has no {missing[0]}. It needs {', '.join(axes + measured)}.")
    arrays = {name: array.squeeze() for name, array in arrays.items()}
    shape = arrays[given[0]].shape
    arrays |= _on_grid({name: arrays[name] for name in axes}, shape)
    for name, array in arrays.items():
        if array.shape not in ((), shape):
            raise InputError(f"{name} has the shape {array.shape}, and {given[0]} has {shape}")
        if np.isinf(array).any() or name in axes and np.isnan(array).any():
            raise InputError(f"{name} must hold finite numbers")
    columns = {name: np.broadcast_to(array, shape).ravel() for name, array in arrays.items()}
    values = np.column_stack([columns[name] for name in given])
    rows, which = np.nonzero(~np.isnan(values))
    if not len(rows):
        raise InputError("it holds no measurement")
    sigmas = columns["sigma"][rows] if "sigma" in columns else None
    if sigmas is not None and not (sigmas > 0).all():
        raise InputError("every sigma must be above zero")
    return Measurements(
        times=columns["t"][rows],
        points=np.column_stack([columns[name][rows] for name in axes[1:]]),
        components=np.array([measured.index(name) for name in given])[which],
        values=values[rows, which],
        sigmas=sigmas,
    )


def _on_grid(axes: dict[str, np.ndarray], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
    """If the values lie on a grid, its axes in the shape of the values."""
    lines = {name: points for name, points in axes.items() if points.ndim == 1}
    if len(shape) < 2 or not lines:
        return {}
    orders = [
        order for order in permutations(lines) if tuple(len(lines[n]) for n in order) == shape
    ]
    if len({order.index("t") for order in orders if "t" in order}) > 1 or not orders:
        lengths = ", ".join(f"{len(points)} in {name}" for name, points in lines.items())
        raise InputError(
            f"the lengths of its axes ({lengths}) do not tell which is which in the shape {shape}. "
            "Give each axis the shape of the values."
        )
    grids = np.meshgrid(*(lines[name] for name in orders[0]), indexing="ij")
    return dict(zip(orders[0], grids, strict=True))
