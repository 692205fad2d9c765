"""The levels for one kind of samples, made when first needed, and the transfers between them."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_type

from hdg_burgers.data.initial import domain_of
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Numerical
from hdg_burgers.data.transfer import Transfer
from hdg_burgers.model.fields import Gaussian
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.datasets.hierarchy import choices
from hdg_burgers.studies.datasets.hierarchy.level import MeshLevel
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.solving import Job
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.notices import SampleNotices

# By dimension. No level has more unknowns of one component than this.
_MOST_UNKNOWNS = {1: 2**15, 2: 2**19, 3: 2**19}
# A level whose cells are at most so many times as wide as the highest's resolves all but shocks.
_NEAR_THE_TOP = {1: 24, 2: 4, 3: 2}
# A coarse solution sees data with at least so many unknowns along a side, or it could miss a narrow
# feature just as the fine one does. That is at the start, and all the time for data that goes on.
_AT_THE_START = {1: 180, 2: 40, 3: 16}
_ALL_THE_TIME = {1: 88, 2: 30, 3: 14}


class Hierarchy:
    """Levels, numbered from the coarsest. Level 0 holds only coarse solutions.

    Attributes:
        is_forced: Whether anything but the initial data can make u grow.
        lowest, first: The lowest level for a sample, and the one on which it starts.
    """

    def __init__(
        self, job: Job, stated: Problem, places: Places, notices: SampleNotices, most: int
    ) -> None:
        """`stated` is the problem of one such sample."""
        self._job = job
        self._arguments = places, notices, most
        self._is_viscous = stated.viscosity != 0
        self._coming = choices.levels_of(stated, job.method, self._is_viscous)
        self._levels: list[MeshLevel] = []
        self._transfers: dict[tuple[int, int], Any] = {}
        self._end = ""
        if self.available(1) < 1:
            raise InputError(
                f"accuracy needs a finer mesh or a higher degree than the case's, but {self._end}"
            )

        spaces = self[0].spaces
        dim = spaces.geometry.dim
        quiet = replace(stated, noise=None)
        problem = DiscreteProblem(quiet, self[0].method, spaces, job.schedule)
        boundary = problem.boundary
        has_data = problem.source or stated.noise or boundary.has_data
        self.is_forced = bool(has_data or problem.reaction)

        data = [part for side, _ in boundary.forcing if dim > 1 for part in side] + problem.forcing
        unknowns = _ALL_THE_TIME[dim] if any(map(_varies_in_space, data)) else 0
        if stated.noise:
            domain = domain_of(stated, spaces)
            modes = Gaussian(domain, 0, stated.noise["gaussian"], "noise.gaussian").modes
            unknowns = max(unknowns, modes * (spaces.degree + 1) // 2)
        self.lowest = 1 + self._first_with(unknowns)
        self.first = max(self.lowest, 1 + self._first_with(_AT_THE_START[dim]))
        self.lowest = self.available(self.lowest)
        self.first = self.available(self.first)

    def __getitem__(self, number: int) -> MeshLevel:
        return self._levels[number]

    def available(self, wanted: int) -> int:
        """The wanted level, or the highest if that is lower."""
        while len(self._levels) <= wanted and not self._end:
            try:
                self._add(*next(self._coming))
            except StopIteration:
                self._end = "its degree can rise no further"
            except InputError as error:
                self._end = str(error)
        return min(wanted, len(self._levels) - 1)

    def greatest_gain(self, numbers: np.ndarray) -> np.ndarray:
        """For some levels, the most by which the higher ones could divide the error at a shock.

        It is infinite where a level is too coarse to tell a shock from a steep front.
        """
        spaces = self[0].spaces
        dim = spaces.geometry.dim
        sizes = np.array([level.size for level in self._levels])[numbers]
        finer = (_MOST_UNKNOWNS[dim] * spaces.components / sizes) ** (1 / dim)
        return np.where((finer > _NEAR_THE_TOP[dim]) | self._is_viscous, np.inf, finer)

    def moved(self, rows: np.ndarray, source: int, target: int) -> np.ndarray:
        """Functions on one level, projected from level to level onto another."""
        if source == target:
            return rows
        count = len(rows)
        components = self[0].spaces.components
        columns = rows.reshape(count, -1, components).swapaxes(0, 1).reshape(-1, count * components)
        direction = 1 if target > source else -1
        for number in range(source, target, direction):
            key = number, number + direction
            if key not in self._transfers:
                old, new = (self[each].spaces for each in key)
                self._transfers[key] = Transfer(old.geometry, old.degree, new).matrix
            columns = self._transfers[key] @ columns
        return columns.reshape(-1, count, components).swapaxes(0, 1).reshape(count, -1)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for level in self._levels:
            level.destroy()

    def _add(self, problem: Problem, method: HDG) -> None:
        level = MeshLevel(self._job, problem, method, *self._arguments)
        most = level.spaces.components * _MOST_UNKNOWNS[level.spaces.geometry.dim]
        if len(self._levels) > 1 and level.size > most:
            raise InputError("the mesh would be too large")
        if problem.mesh is not self._job.problem.mesh and not choices.is_free(self._job.problem):
            level.require_usable()
        self._levels.append(level)

    def _first_with(self, unknowns: int) -> int:
        """The first level with so many unknowns along a side."""
        number = 0
        while _along_a_side(self[number].spaces) < unknowns and self.available(number + 1) > number:
            number += 1
        return number


def _along_a_side(spaces: Spaces) -> float:
    return (spaces.cells * spaces.cell_nodes) ** (1 / spaces.geometry.dim)


def _varies_in_space(part: Any) -> bool:
    return isinstance(part, Numerical) or bool(extract_type(part, ufl.SpatialCoordinate))
