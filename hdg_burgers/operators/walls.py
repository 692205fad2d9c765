"""Sides on which the whole flux is given, for explicit schemes."""

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import Slot
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.operators.boundary import Side
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.moments import Inputs, Quadrature
from hdg_burgers.spaces.neighbours import Neighbours
from hdg_burgers.support.types import Batched


class Wall:
    """The stage kernel lets F(u)·n leave there. This adds the load that turns that into g."""

    def __init__(
        self,
        problem: DiscreteProblem,
        neighbours: Neighbours,
        side: Side,
        quadrature: Quadrature,
        load: Batched,
    ) -> None:
        """The quadrature must be the stage kernel's, so that the two fluxes cancel exactly."""
        self._problem = problem
        self._spaces = spaces = problem.spaces
        cells = np.flatnonzero(side.facets.any(1))
        dofs = np.arange(spaces.cell_size)
        self._inputs = Inputs(spaces, cells)
        self._places = lanes.from_cells(neighbours.places(cells, dofs))
        self._u = Field(spaces.V, lanes.zeros(*self._places.shape[:2]))
        g = spaces.shaped([self._inputs.sampled(p, quadrature, side.facets) for p in side.data])
        change = problem.equation.outward_flux(self._u, problem.forms.n) - g
        is_wall = spaces.piecewise_constant(side.facets[cells])
        form = is_wall * ufl.inner(change, ufl.TestFunction(spaces.V)) * quadrature.measure()
        moments = np.zeros_like(self._u.values)
        self._evaluate = self._inputs.kernel(form, hot=True).evaluator(moments)

        # Spare lanes repeat the last cell, and must go on doing so.
        owners = lanes.cells_of(np.arange(spaces.batches), spaces.cells)
        receivers = np.flatnonzero(side.facets.any(1)[owners])
        targets = neighbours.places(receivers, dofs)
        sources = neighbours.places(cells.searchsorted(owners[receivers]), dofs)
        self._add = dense.putter(load, targets, moments, sources, spaces.groups)

    def actions(self, stage: Slot) -> list[Action]:
        """Those that add to the load, for a stage at the symbols' time."""
        return [
            *self._inputs.updates(self._problem.symbols.time),
            dense.taker(self._u.values, stage, self._places, self._spaces.groups),
            self._evaluate,
            self._add,
        ]
