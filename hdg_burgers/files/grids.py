"""Arranges rows of coordinates and values on a grid."""

import numpy as np

from hdg_burgers.support.errors import InputError


def repeats(points: np.ndarray) -> bool:
    """Whether any point occurs in more than one row."""
    return len(np.unique(points, axis=0)) < len(points)


def gridded(
    coordinates: list[np.ndarray], values: np.ndarray, lines: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """Rows in any order, as the axes of a grid and the values on it. None if they fill no grid."""
    if len(coordinates) == 1 and (np.diff(coordinates[0]) > 0).all():
        return coordinates, values  # A long record is usually in order, and needs no sorting.
    axes = [np.unique(column) for column in coordinates]
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > len(values):
        return None
    indices = [axis.searchsorted(column) for axis, column in zip(axes, coordinates, strict=True)]
    places = np.ravel_multi_index(indices, shape)
    filled, firsts = np.unique(places, return_index=True)
    if len(filled) < np.prod(shape):
        return None
    differs = (values != values[firsts[places]]).reshape(len(values), -1).any(1)
    if differs.any():
        row = differs.argmax()
        raise InputError(
            f"line {lines[row]} has the coordinates of line {lines[firsts[places[row]]]}, and "
            "another value"
        )
    return axes, values[firsts].reshape(*shape, *values.shape[1:])
