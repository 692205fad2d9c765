"""The defaults of a run to an accuracy: the scheme, the windows, and the levels."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count, pairwise
from typing import Any

import numpy as np

from hdg_burgers.meshes.box import Box
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.method import HDG, DefaultDegree, with_degree
from hdg_burgers.model.problem import Problem, refinements_of
from hdg_burgers.stepping.tableaux import SCHEMES, Pair
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

# The file's single precision rounds each value by up to 6e-8 of itself.
FINEST_ACCURACY = 2e-7
_COURANT = 0.95
_SCHEME = "imex3"
# By dimension: the degree for viscous samples, and for inviscid ones, which may have shocks.
_DEGREES = {1: 7, 2: 5, 3: 4}
_INVISCID_DEGREES = {1: 2, 2: 2, 3: 1}
# The degree that a mesh which cannot be refined may rise to.
_HIGHEST_DEGREES = {1: 12, 2: 8, 3: 5}
# By dimension. Each window makes new matrices, which costs more steps in a higher one.
_WINDOWS = {1: 16, 2: 8, 3: 8}
MOST_FRAMES_IN_WINDOW = 16


def checked_accuracy(accuracy: Any) -> float:
    """The accuracy as a float, if a file can hold it."""
    if not FINEST_ACCURACY <= checks.positive("accuracy", accuracy) < 1:
        raise InputError(
            f"accuracy must lie between {FINEST_ACCURACY:g} and 1, not {accuracy:g}: the file "
            "holds single precision"
        )
    return float(accuracy)


def stepping_for_accuracy(given: Mapping[str, Any]) -> dict[str, Any]:
    """Stepping arguments, with the choices that were left open filled in."""
    arguments = {name: value for name, value in given.items() if value is not None}
    for name in ("steps", "dt", "tolerance"):
        if name in arguments:
            raise InputError(
                f"accuracy chooses the steps, so leave {name} out. max_dt can limit them."
            )
    arguments = {"courant": _COURANT, "scheme": _SCHEME} | arguments
    if not isinstance(SCHEMES.get(str(arguments["scheme"]).lower()), Pair):
        raise InputError("accuracy needs an IMEX scheme: leave scheme out")
    return arguments


def is_free(problem: Problem) -> bool:
    """Whether the mesh only states a box, as it is one cell with sides along the axes."""
    geometry = Geometry.of(problem.mesh)
    if geometry.cells > 1 or problem.groups or geometry.is_simplex and geometry.dim > 1:
        return False
    off_the_corners = np.abs(geometry.vertices[0, :, None] - geometry.bounds).min(1)
    return geometry.is_affine and bool((off_the_corners <= geometry.tolerance).all())


def completed_method(method: HDG, dim: int, is_viscous: bool) -> HDG:
    """The user's method, with a degree that suits such samples if it leaves that open."""
    if not isinstance(method.degree, DefaultDegree):
        return method if is_viscous else replace(method, shock_capturing=True)
    captures = method.shock_capturing or not is_viscous
    chosen = with_degree(method, (_INVISCID_DEGREES if captures else _DEGREES)[dim])
    return replace(chosen, shock_capturing=captures, lumped_mass=method.lumped_mass or not captures)


def levels_of(problem: Problem, method: HDG, is_viscous: bool) -> Iterator[tuple[Problem, HDG]]:
    """The levels, from the coarsest. An InputError ends them where the mesh cannot be refined."""
    geometry = Geometry.of(problem.mesh)
    chosen = completed_method(method, geometry.dim, is_viscous)
    if is_free(problem):
        for divisions in _divisions(np.ptp(geometry.bounds, axis=0)):
            box = Box(geometry.bounds.tolist(), divisions, geometry.cell_type.name)
            yield replace(problem, mesh=box.build(problem.mesh.comm)), chosen
    if isinstance(method.degree, DefaultDegree):
        is_curved = geometry.element.degree > 1
        highest = _HIGHEST_DEGREES[geometry.dim] + 1 if is_curved else chosen.degree
        yield from ((problem, with_degree(chosen, degree)) for degree in range(1, highest))
        if is_curved:
            return
    yield from ((finer, chosen) for finer in refinements_of(problem))


def _divisions(sides: np.ndarray) -> Iterator[list[int]]:
    """The divisions of boxes whose cells shrink by about √2, and are as near to cubes as can be."""
    fractions = np.maximum(sides / sides.max(), 1 / 8)
    fractions = fractions / fractions.min()
    for level in count(2):
        yield np.rint(fractions * 2 ** (level / 2)).astype(int).tolist()


def window_ends(frames: np.ndarray, dim: int) -> np.ndarray:
    """The windows' ends: closest at the start, where most happens, and on frames if they can be."""
    intervals = len(frames) - 1
    ends = intervals * (np.arange(1, _WINDOWS[dim] + 1) / _WINDOWS[dim]) ** 2
    is_snapped = np.abs(ends - ends.round()) < np.diff(ends, prepend=0) / 3
    ends = np.unique(np.append(0, np.where(is_snapped, ends.round(), ends)))
    all_ends = [ends[1:]]
    for first, last in pairwise(ends):
        parts = int(np.ceil((last - first + 1) / (MOST_FRAMES_IN_WINDOW - 1)))
        all_ends.append(np.linspace(first, last, 1 + parts)[1:-1].round())
    return np.interp(np.unique(np.concatenate(all_ends)), np.arange(len(frames)), frames)
