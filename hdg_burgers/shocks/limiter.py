"""The limiter of the IMEX schemes. It shrinks a cell's polynomial towards its mean.

A cell with a large jump to its neighbours ends within the means of the cells around it. Where the
maximum principle holds, every cell also ends within the range of the data.
"""

from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Library, perform
from hdg_burgers.shocks import bernstein
from hdg_burgers.shocks.repair import Repair
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import PerSample, State
from hdg_burgers.terms.convection.explicit import ExplicitOperator

# How far u may leave the data's range, as a fraction of it, and how far a mean may unrepaired.
SLACK = 5e-4
_REPAIRED_BEYOND = 8e-4
# A jump is smooth below u's spread times (h/L) to this power, or this fraction of the local spread.
_SMOOTH_POWER = 1.5
_GENTLE = 0.05
# Without convexity, a steep profile can hold up a shock that should open into a fan. So a cell
# may then reach only this part of the way to its neighbours' means.
_NONCONVEX_FRACTION = 0.5
# A row of scaling.h has so many numbers beside those of the nodes.
_SCALING_SIZE = 7


class Limiter:
    """A scaling limiter, in place on any state. A cell keeps its mass, or passes it to neighbours.

    Attributes:
        bounds: Minus the least and the greatest data so far. Infinite without a maximum principle.
        has_kept_bounds: Whether the last call left every mean within the bounds.
        spread: The width of the range of the cells' means, when they were last seen.
        weights: For each kind of batch, the nodes' weights in the mean, and then the greatest jump
            that counts as smooth, as a fraction of the spread.
        means, shared: The last means, and their ranges at the vertices that other ranks have too.
    """

    def __init__(self, problem: DiscreteProblem, explicit: ExplicitOperator) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        vertices = spaces.trace.vertices
        components = spaces.components
        self.bounds = explicit.bounds
        self.spread = lanes.zeros(spaces.groups)
        self._next_spread = lanes.zeros(spaces.groups)
        self._fraction = lanes.zeros(spaces.groups)
        self._active = lanes.zeros(spaces.groups)
        self._allowed = np.zeros_like(self.bounds)
        self._trigger = np.zeros_like(self.bounds)
        self._seen = np.zeros_like(self.bounds)
        self.means = lanes.zeros(spaces.batches, components)
        self.shared = np.zeros((vertices.size, components, 2))
        self._state = ArrayPointer(lanes.zeros(spaces.batches, spaces.cell_size))
        self.repair = Repair(spaces)

        shapes = problem.shapes
        smooth_jumps = (shapes.sizes() / spaces.geometry.extent) ** _SMOOTH_POWER
        batch, lane = np.divmod(self.repair.cells, lanes.LANES)
        self.weights = lanes.from_cells(np.column_stack([shapes.mean_weights(), smooth_jumps]))
        self._scalings = np.zeros((0, 0))
        self._scaling_count = np.zeros(1, np.int64)
        arguments = explicit.neighbours.lookup(with_boundary=False)._asdict() | {
            "groups": spaces.groups,
            "period": spaces.period,
            "state": self._state,
            "active": self._active,
            "weights": self.weights,
            "kinds": shapes.kinds,
            "vertices": lanes.from_cells(vertices.slots),
            "touch_starts": self.repair.starts,
            "touches": (batch * components * lanes.LANES + lane).astype(np.int32),
            "first_shared": vertices.first_shared(),
            "slots": vertices.size,
            "shared": self.shared,
            "data": self.bounds,
            "allowed": self._allowed,
            "trigger": self._trigger,
            "seen": self._seen,
            "spread": self.spread,
            "next_spread": self._next_spread,
            "fraction": self._fraction,
            "means": self.means,
            "jumps": np.empty_like(self.means),
            "troubled": np.zeros(spaces.batches * components + 1, np.int32),
            "scalings": None,
            "scaling_count": self._scaling_count,
            "cells": spaces.cells,
        }
        library = self.compiled(__file__)
        self._detecting: list[Action] = [
            *explicit.neighbours.exchange(self._state),
            library.bind("detect", **arguments),
        ]
        if spaces.comm.size > 1:
            self._detecting.append(self._exchange)
        self._set_ranges = library.bind("set_ranges", **arguments)
        self._limit = library.bind("limit", **arguments)

    def begin(self, state: State) -> None:
        """Take up the initial data's range, and limit its projection."""
        is_bounded = self._problem.is_bounded()[:, None, None]
        if is_bounded.any():
            initial = self._problem.initial.range(self._spaces.u_of(state))
            np.maximum(self.bounds, initial, out=self.bounds)
        np.copyto(self.bounds, np.inf, where=~is_bounded)
        self._fraction[...] = np.where(self._problem.quadratic_samples(), 1.0, _NONCONVEX_FRACTION)
        self.spread[...] = np.inf
        self._allowed[...] = np.inf
        self._state.point_to(state)
        self._detect()
        self.spread[...] = self._next_spread
        self.limit(state, active=1.0)

    def limit(self, state: State, active: PerSample | float) -> None:
        """Limit the samples where `active` is 1."""
        self._state.point_to(state)
        self._active[...] = active
        self.repair.rounds = []
        self.has_kept_bounds = not self._detect()
        if not self.has_kept_bounds:
            self.has_kept_bounds = self.repair(state, self.means, self._trigger, self._allowed)
            self._detect()
        self._limit()

    def forget(self) -> None:
        """Make the next detection look at every cell, because the bounds were set back."""
        self._allowed[...] = -np.inf

    def keep_scalings(self) -> None:
        """From now on, note how each cell is limited."""
        spaces = self._spaces
        self._scalings = np.empty(
            (spaces.cells * spaces.components, _SCALING_SIZE + spaces.cell_nodes)
        )
        self._limit.set(scalings=self._scalings)

    def scalings(self) -> np.ndarray:
        """How the last call scaled each cell that it changed, as scaling.h lays them out."""
        return self._scalings[: self._scaling_count[0]].copy()

    def _detect(self) -> bool:
        """List the troubled cells, and return whether any mean is in need of repair."""
        perform(self._detecting)
        return bool(self._set_ranges())

    def compiled(self, module: str) -> Library:
        """The C file beside a module, with the limiter's tables."""
        spaces = self._spaces
        divisions = 4 if spaces.geometry.dim < 3 else 2
        pieces = bernstein.coefficients(spaces, 1 if spaces.degree == 1 else divisions)
        return spaces.library(
            module,
            preamble=partial(Path(__file__).with_name("scaling.h").read_text, encoding="utf-8"),
            OUTER=spaces.nodes_on_facets.size,
            CORNERS=spaces.trace.vertices.slots.shape[1],
            SMALL=int(spaces.cell_nodes <= 16),
            FACET_NODES=spaces.nodes_on_facets.ravel(),
            BERNSTEIN=bernstein.coefficients(spaces, 1),
            PIECEWISE_BERNSTEIN=pieces,
            PIECEWISE=len(pieces),
            SLACK=SLACK,
            REPAIRED_BEYOND=_REPAIRED_BEYOND,
            GENTLE=_GENTLE,
        )

    def _exchange(self) -> None:
        self._spaces.trace.vertices.to_all(self.shared, np.maximum)
        self._seen[...], self.bounds[...] = reduced(
            self._spaces.comm, [self._seen, self.bounds], MPI.MAX
        )
