"""Sides on which the whole flux is given, for explicit schemes."""

import numpy as np
import ufl

from hdg_burgers.data.boundary import Side
from hdg_burgers.data.moments import Quadrature
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.boundary.cells import CellsBeside


class Wall:
    """A side with the flux g. Its load turns the F(u)·n that the stage kernel lets leave into g.

    Attributes:
        beside: The cells on the wall.
        kernel, moments: The load on those cells, and its last values.
    """

    def __init__(
        self, problem: DiscreteProblem, side: Side, quadrature: Quadrature, load: Batched
    ) -> None:
        """The quadrature must be the stage kernel's, so that the two fluxes cancel exactly."""
        spaces = problem.spaces
        self.beside = beside = CellsBeside(problem.symbols, side.facets)
        parts = [beside.user_fields.sampled(part, quadrature, side.facets) for part in side.data]
        g = spaces.shaped(parts)
        change = -problem.forms.flux_condition(problem.equation, beside.u, g)
        is_wall = spaces.piecewise_constant(side.facets[beside.cells])
        form = is_wall * ufl.inner(change, ufl.TestFunction(spaces.V)) * quadrature.measure()
        self.moments = moments = np.zeros_like(beside.u.values)
        self.kernel = beside.user_fields.kernel(form, hot=True)
        self._adding: list[Action] = [self.kernel.evaluator(moments), beside.adder(load, moments)]

    def actions(self, stage: ArrayPointer) -> list[Action]:
        """The actions that add to the load."""
        return [*self.beside.reading(stage), *self._adding]
