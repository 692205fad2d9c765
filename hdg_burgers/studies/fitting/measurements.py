"""Reads measurements of u: from columns, or from an array on a grid."""

from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.files.arrays import TEXT_SUFFIXES, opened, reading
from hdg_burgers.files.sheets import Sheet
from hdg_burgers.model.axes import coordinate_names
from hdg_burgers.model.problem import AXES
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_COMPONENTS = ("u", "v", "w")


class Measurements(NamedTuple):
    """One row for each measured number.

    Attributes:
        components: Which of u's each is.
        sigmas: The standard deviations of their errors. None if those are not known.
    """

    times: np.ndarray
    points: np.ndarray
    components: np.ndarray
    values: np.ndarray
    sigmas: np.ndarray | None


def read_measurements(data: Any, dim: int, components: int) -> Measurements:
    """The measurements in a file, or in a dict of arrays."""
    axes = ("t", *AXES[:dim])
    measured = _COMPONENTS[:components]
    if isinstance(data, Mapping):
        checks.keys("data", data, (*axes, *measured, "sigma"))
        try:
            return _from_arrays(
                {name: _numbers(name, a) for name, a in data.items()}, axes, measured
            )
        except InputError as error:
            raise InputError(f"data cannot be used: {error}") from None
    path = checks.path("data", data)
    with reading("data", path):
        return _from_arrays(_arrays_in(path, axes, measured), axes, measured)


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        return np.array(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold real numbers") from None


def _arrays_in(
    path: Path, axes: tuple[str, ...], measured: tuple[str, ...]
) -> dict[str, np.ndarray]:
    if path.suffix.lower() in TEXT_SUFFIXES:
        sheet = Sheet(path)
        if not sheet.names:
            raise InputError(
                f"it needs a header that names its columns {', '.join(axes + measured)}"
            )
        wanted = [name for name in (*axes, *measured, "sigma") if name in sheet.names]
        return {name: sheet.column(name) for name in wanted}
    file = opened(path)
    names = coordinate_names(file) | {name.lower(): name for name in file.shapes}
    found = {key: names[key] for key in (*axes, *measured, "sigma") if key in names}
    others = file.shapes.keys() - found.values()
    if len(others) == len(measured) == 1 and "u" not in found:
        found["u"] = others.pop()
    return {key: file.read(name) for key, name in found.items()}


def _from_arrays(
    arrays: dict[str, np.ndarray], axes: tuple[str, ...], measured: tuple[str, ...]
) -> Measurements:
    """A NaN stands for a value that was not measured."""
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
