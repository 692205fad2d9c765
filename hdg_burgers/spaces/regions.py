"""Finds the facets that each boundary condition applies to."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from hdg_burgers.meshes.facets import facet_groups
from hdg_burgers.model.problem import AXES, Condition, Dirichlet
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together

Region = tuple[str, Condition, np.ndarray]


def boundary_regions(
    spaces: Spaces, boundary: Mapping[Any, Condition], groups: Any
) -> list[Region]:
    """The name, the condition and the facets, as a (cells, facets) mask, of each region."""
    finder = _Finder(spaces, groups)
    conditions = {"default": Dirichlet(None)} | {finder.spelt(p): c for p, c in boundary.items()}
    chosen = np.where(finder.boundary, 0, -1)
    for number, part in enumerate(list(conditions)[1:], start=1):
        chosen[finder.facets_of(part)] = number
    return [
        (_label(part), condition, chosen == number)
        for number, (part, condition) in enumerate(conditions.items())
    ]


def facets_by_part(regions: list[Region], boundary: Mapping[Any, Condition]) -> dict:
    """The regions' facets, under the user's own keys. A function goes by its name."""
    keys = {_label(part).lower(): part for part in boundary if not callable(part)}
    parts: dict[Any, np.ndarray] = {}
    for number, (label, _, facets) in enumerate(regions):
        name = label.removeprefix("boundary.")
        key = name if name in boundary or not number else keys.get(label.lower(), name)
        parts[f"{key}_{number}" if key in parts else key] = facets
    return parts


def _label(part: Any) -> str:
    return f"boundary.{getattr(part, '__name__', part)}"


class _Finder:
    def __init__(self, spaces: Spaces, groups: Any) -> None:
        self._spaces = spaces
        geometry = spaces.geometry
        self.boundary = spaces.trace.neighbours[spaces.trace.facets.slots] == 1
        cells, facets = np.nonzero(self.boundary)
        self._corners = geometry.vertices[cells[:, None], geometry.facet_vertices[facets]]
        self._groups = facet_groups(spaces.mesh, groups)
        lower, upper = geometry.bounds
        self._sides = {
            f"{AXES[axis]}{end}": (axis, corner[axis])
            for axis in range(geometry.dim)
            for end, corner in (("min", lower), ("max", upper))
        }

    def spelt(self, part: Any) -> Any:
        """A name as it is known, if only the letter case differs."""
        known = [name for name in ("default", *self._groups, *self._sides) if isinstance(name, str)]
        alike = [name for name in known if isinstance(part, str) and name.lower() == part.lower()]
        return alike[0] if len(alike) == 1 else part

    def facets_of(self, part: Any) -> np.ndarray:
        if isinstance(part, str) and part.isdecimal() and part not in self._groups:
            part = int(part)
        found = np.zeros_like(self.boundary)
        reason = ""
        if callable(part):
            found[self.boundary] = self._marked(part)
        elif part in self._groups:
            found = self.boundary & np.isin(self._spaces.trace.mesh_facets, self._groups[part])
        elif part in self._sides:
            axis, place = self._sides[part]
            on_side = np.abs(self._corners[:, :, axis] - place) < self._spaces.geometry.tolerance
            found[self.boundary] = on_side.all(1)
            reason = ", as that direction is periodic" if axis in self._spaces.periodic else ""
        else:
            known = ["default", *map(str, self._groups), *self._sides]
            raise InputError(f"{_label(part)} is unknown. {checks.alternatives(part, known)}")
        if not self._spaces.comm.allreduce(int(found.sum())):
            raise InputError(f"{_label(part)} has no facet on the boundary{reason}")
        return found

    def _marked(self, marker: Callable) -> np.ndarray:
        """The boundary facets whose vertices are all marked."""
        facets, corners, dim = self._corners.shape
        x = np.zeros((3, facets * corners))
        x[:dim] = self._corners.reshape(-1, dim).T
        with together(self._spaces.comm):
            try:
                marked = np.broadcast_to(marker(x), x.shape[1:]) if facets else x[0]
            except Exception as error:
                raise InputError(
                    f"{_label(marker)} must give true or false for each point "
                    f"({checks.summary(error)})"
                ) from error
        return marked.reshape(facets, corners).all(1)
