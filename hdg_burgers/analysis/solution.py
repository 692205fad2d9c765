"""The solution at one time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.analysis.norms import Errors, Rule, relative_errors
from hdg_burgers.analysis.points import Points
from hdg_burgers.model.method import MAX_QUADRATURE_DEGREE
from hdg_burgers.operators.data import Symbols
from hdg_burgers.operators.diffusion import LocalProblems
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


@dataclass(frozen=True)
class Setting:
    """What all the solutions of one run share. It holds no matrix, and nothing of PETSc's."""

    spaces: Spaces
    symbols: Symbols
    local_problems: LocalProblems
    measures: Measures
    initial_mass: float


class Solution:
    """A snapshot that later steps leave alone.

    Its values are computed when they are first asked for, which every rank must do together.

    Attributes:
        time: Its time.
        steps: How many steps led to it.
        mesh: The problem's mesh.
        initial_mass: ∫u at t = 0.
    """

    def __init__(self, setting: Setting, state: np.ndarray, time: float, steps: int) -> None:
        self._setting, self._spaces, self._state = setting, setting.spaces, state
        self._u = self._spaces.u_of(state)
        self.time, self.steps = time, steps
        self.mesh, self.initial_mass = self._spaces.mesh, setting.initial_mass

    @cached_property
    def u(self) -> fem.Function:
        """u, in a discontinuous space."""
        return self._spaces.cell_function("u", self._u)

    @cached_property
    def q(self) -> fem.Function:
        """The flux q = -∇u, in a discontinuous space."""
        return self._spaces.cell_function("q", self._q)

    @cached_property
    def trace(self) -> fem.Function:
        """û, on the facet submesh."""
        return self._spaces.trace_function(self._state)

    @cached_property
    def mass(self) -> float:
        """∫u."""
        return self._setting.measures.mass(self._u)

    @cached_property
    def energy(self) -> float:
        """½∫u²."""
        return self._setting.measures.squared_norm(self._u) / 2

    @property
    def min(self) -> float:
        """The least u, sampled in every cell."""
        return self._extremes[0]

    @property
    def max(self) -> float:
        """The greatest u, sampled in every cell."""
        return self._extremes[1]

    def at(self, points: ArrayLike, allow_outside: bool = False) -> np.ndarray:
        """u at points of shape (n, dim), on every rank. On a facet it is the mean of both sides.

        A point outside the mesh is an error, or gives NaN if it is allowed.
        """
        located = Points(self._spaces, points)
        if not allow_outside:
            located.require_inside("the point")
        return located.values(self._u)

    def errors(self, quadrature: Rule | None = None) -> Errors:
        """The relative L² errors in u and q.

        Args:
            quadrature: The rule's degree, or its points and weights on the reference cell. The
                default is accurate enough for the true error.
        """
        symbols = self._setting.symbols
        if symbols.exact is None:
            raise InputError("errors need an exact solution: give the problem's exact")
        if quadrature is None:
            quadrature = max(2 * self._spaces.degree + 8, 14)
        elif not isinstance(quadrature, tuple):
            checks.integer("quadrature", quadrature, most=MAX_QUADRATURE_DEGREE)
        symbols.time.value[...] = self.time
        return relative_errors(self._spaces, self._u, self._q, symbols.exact, self.time, quadrature)

    def __repr__(self) -> str:
        return f"<Solution at t = {self.time:g}, after {self.steps} steps>"

    @cached_property
    def _q(self) -> np.ndarray:
        return self._setting.local_problems.flux(self._spaces.localise(self._state))

    @cached_property
    def _extremes(self) -> tuple[float, float]:
        return self._setting.measures.extremes(self._u)
