"""Tells which axis of an array in a file is which, by the coordinates that lie beside it."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from math import prod
from typing import NamedTuple

import numpy as np

from hdg_burgers.files.arrays import ArrayFile
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

AXES = ("x", "y", "z")
ROLES = ("sample", "t", *AXES, "component")
_SPELLINGS = ("{}", "{}-coordinate", "{}_coordinate", "dimensions/{}", "grid/{}", "{}s", "{}_grid")


class Coordinate(NamedTuple):
    """A coordinate's values, and the array's axis along them, if a mesh grid shows that."""

    values: np.ndarray
    axis: int | None


def coordinate_names(file: ArrayFile, beside: str = "") -> dict[str, str]:
    """The arrays that hold t, x, y and z, in the group of the array `beside` or in the root."""
    by_lower_case = {name.lower(): name for name in sorted(file.shapes) if name != beside}
    folder = beside.rpartition("/")[0].lower()
    found = {}
    for role, words in {"t": ("t", "time", "tt"), **{axis: (axis,) for axis in AXES}}.items():
        spelt = [spelling.format(word) for word in words for spelling in _SPELLINGS]
        for name in [*(f"{folder}/{each}" for each in spelt), *spelt]:
            if name in by_lower_case and prod(file.shapes[by_lower_case[name]]) > 1:
                found[role] = by_lower_case[name]
                break
    return found


def coordinates_in(file: ArrayFile, beside: str, dim: int) -> dict[str, Coordinate]:
    """The coordinates that a file has. A mesh grid counts as the line along which it varies."""
    found = {}
    for role, name in coordinate_names(file, beside).items():
        shape = file.shapes[name]
        if role not in ("t", *AXES[:dim]):
            continue
        origin = (0,) * len(shape)
        lines = [
            file.read(name, (*origin[:axis], slice(None), *origin[axis + 1 :]))
            for axis in range(len(shape))
        ]
        varying = [axis for axis, line in enumerate(lines) if np.ptp(line) > 0]
        # Learning tasks often call their inputs x, and those are no coordinates.
        if len(varying) == 1 and _is_monotone(lines[varying[0]]):
            lead = len(file.shapes[beside]) - len(shape)
            is_mesh_grid = len(shape) > 1 and file.shapes[beside][lead:] == shape
            found[role] = Coordinate(lines[varying[0]], lead + varying[0] if is_mesh_grid else None)
    return found


def _is_monotone(line: np.ndarray) -> bool:
    return bool((np.diff(line) > 0).all() or (np.diff(line) < 0).all())


def checked_roles(given: object, shape: tuple[int, ...], needed: Sequence[str]) -> list[str]:
    """The roles that the user gave the axes."""
    roles = [
        checks.choice("initial.axes", r, ROLES) for r in checks.sequence("initial.axes", given)
    ]
    is_complete = set(roles) - {"sample", "t"} == set(needed) and len(set(roles)) == len(roles)
    if len(roles) != len(shape) or not is_complete:
        raise InputError(
            f"initial.axes must name each axis of the shape {shape} once: {', '.join(needed)}, "
            "and any others sample or t"
        )
    return roles


def inferred_roles(
    shape: tuple[int, ...], needed: Sequence[str], known: Mapping[str, Coordinate], components: int
) -> list[str]:
    """The usual order (sample, t, x, y, z, component), unless the lengths show another.

    Args:
        shape: The array's shape.
        needed: The roles that its axes must have.
        known: The file's coordinates.
        components: The number of u's components.
    """
    lengths = {role: len(each.values) for role, each in known.items()}
    lengths |= {"component": components} if "component" in needed else {}
    placed = {role: each.axis for role, each in known.items() if role in needed}
    others = len(shape) - len(needed)
    usual = [*("sample", "t")[:others], *needed]
    is_vector = "component" in needed
    if not 0 <= others <= 2 or not min(shape) or is_vector and lengths["component"] not in shape:
        raise InputError(f"its shape is {shape}, and must be (samples, {_wanted(needed, lengths)})")

    def fits(roles: Sequence[str]) -> bool:
        if any(axis not in (None, roles.index(role)) for role, axis in placed.items()):
            return False
        sizes = dict(zip(roles, shape, strict=True))
        in_space = all(sizes[role] > 1 for role in needed if role != "component")
        return in_space and all(sizes[role] == lengths.get(role, sizes[role]) for role in needed)

    def has_time(roles: Sequence[str]) -> bool:
        """Whether the times fit their axis. With only one other axis, they count as samples."""
        role = "t" if others == 2 else "sample"
        return role in roles and shape[roles.index(role)] == lengths.get("t")

    fitting = [list(roles) for roles in permutations(usual) if fits(roles)]
    fitting = list(filter(has_time, fitting)) or fitting
    in_order = [roles for roles in fitting if [r for r in roles if r in needed] == list(needed)]
    fitting = in_order or fitting
    # In a square array of x and t, either order is common.
    is_in_doubt = others == 1 and len(fitting) > 1 and has_time(usual)
    if usual in fitting and not is_in_doubt:
        return usual
    if len(fitting) == 1:
        return fitting[0]
    listed = ", ".join(f"{size} for {role}" for role, size in lengths.items())
    if not fitting:
        raise InputError(
            f"its shape is {shape}, and must be (samples, {_wanted(needed, lengths)}). To ignore "
            "the file's coordinates, set coordinates = false."
        )
    example = ["t" if role == "sample" and others == 1 else role for role in fitting[-1]]
    raise InputError(
        f"its shape is {shape}, and must be (samples, {_wanted(needed, lengths)}), since the "
        f"lengths ({listed}) do not tell its axes apart. Or name them, as in axes = {example}."
    )


def _wanted(needed: Sequence[str], lengths: Mapping[str, int]) -> str:
    return ", ".join(str(lengths.get(role, f"n{role}")) for role in needed)
