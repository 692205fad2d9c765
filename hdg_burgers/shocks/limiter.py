"""The limiter of the IMEX schemes. It shrinks a cell's polynomial towards its mean.

A cell with a large jump to its neighbours ends within the means of the cells around it. Where the
maximum principle holds, every cell also ends within the range of the data.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import compiler, lanes
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.explicit import ExplicitOperator
from hdg_burgers.shocks import bernstein
from hdg_burgers.shocks.repair import Repair
from hdg_burgers.support.parallel import reduced

# How far u may leave the data's range, as a share of it, and how far a mean before it is repaired.
_SLACK, _REPAIRED_BEYOND = 5e-4, 8e-4
# A jump is smooth below u's spread times (h/L) to this power, or this share of the local spread.
_SMOOTH_POWER, _GENTLE = 1.5, 0.05
# Without convexity, a steep profile can hold up a shock that should open into a fan. So a cell
# may then reach only this part of the way to its neighbours' means.
_NONCONVEX_REACH = 0.5


class Limiter:
    """Acts in place on the states of one explicit operator.

    Attributes:
        bounds: Minus the least and the greatest data so far. Infinite without a maximum principle.
        spread: That of the cells' means, when they were last seen.
    """

    def __init__(self, problem: DiscreteProblem, explicit: ExplicitOperator) -> None:
        self._problem, self._neighbours, self.bounds = problem, explicit.neighbours, explicit.bounds
        self._spaces = spaces = problem.spaces
        geometry, vertices, components = spaces.geometry, spaces.trace.vertices, spaces.components
        integrals, sizes = explicit.mean_weights()
        smooth = (sizes / geometry.extent) ** _SMOOTH_POWER
        weights = np.column_stack([integrals / integrals.sum(1, keepdims=True), smooth])
        self._next_spread, self._active = lanes.zeros(2, spaces.groups)
        self._allowed, self._trigger, self._seen = np.zeros((3, *self.bounds.shape))
        self.spread, self._means = (
            lanes.zeros(spaces.groups),
            lanes.zeros(spaces.batches, components),
        )
        self._shared = np.zeros((vertices.size, components, 2))

        self._repair = Repair(spaces)
        batch, lane = np.divmod(self._repair.cells, lanes.LANES)
        touches = batch * components * lanes.LANES + lane
        self._arguments = (
            *(
                self._neighbours.batched(self._neighbours.outer),
                lanes.from_cells(weights),
                explicit.kinds,
            ),
            *(self._allowed, self.spread, self._means, np.empty_like(self._means), self._seen),
            np.zeros(spaces.batches * components + 1, np.int32),
            *(lanes.from_cells(vertices.slots), self._repair.starts, touches.astype(np.int32)),
            *(vertices.first_shared(), vertices.size, self._shared),
            *(self.bounds, self._trigger, self._next_spread, self._active),
        )
        whole = bernstein.coefficients(spaces, 1)
        pieces = bernstein.coefficients(
            spaces, 1 if spaces.degree == 1 else 4 if geometry.dim < 3 else 2
        )
        self._library = compiler.load_file(
            "limiter.c",
            {"survey": "p", "conclude": "p", "limit": "p"},
            NODES=spaces.cell_nodes,
            COMPONENTS=components,
            OUTER=spaces.nodes_on_facets.size,
            CORNERS=vertices.slots.shape[1],
            SMALL=int(spaces.cell_nodes <= 16),
            FACET_NODES=spaces.nodes_on_facets.ravel(),
            BERNSTEIN=whole,
            PIECEWISE_BERNSTEIN=pieces,
            PIECEWISE=len(pieces),
            ALIGNED=int(spaces.is_ensemble),
            SLACK=_SLACK,
            REPAIRED_BEYOND=_REPAIRED_BEYOND,
            GENTLE=_GENTLE,
            REACH=1.0 if problem.equation.is_convex else _NONCONVEX_REACH,
        )
        self._calls: dict[int, list[Callable[[], object]]] = {}

    def begin(self, state: np.ndarray) -> None:
        """Take up the initial data's range, and limit its projection."""
        problem, is_bounded = self._problem, self._problem.is_bounded()[:, None, None]
        if is_bounded.any():
            np.maximum(
                self.bounds, problem.initial_range(self._spaces.u_of(state)), out=self.bounds
            )
        np.copyto(self.bounds, np.inf, where=~is_bounded)
        self.spread[...], self._allowed[...] = np.inf, np.inf
        self._survey(state)
        self.spread[...] = self._next_spread
        self.limit(state)

    def limit(self, state: np.ndarray, active: np.ndarray | float = 1.0) -> bool:
        """Limit a state. Return whether all its means are now within the bounds."""
        self._active[...] = active
        is_within = not self._survey(state)
        if not is_within:
            is_within = self._repair(state, self._means, self._trigger, self._allowed)
            self._survey(state)
        self._calls[id(state)][-1]()
        return is_within

    def _survey(self, state: np.ndarray) -> bool:
        """Find the cells to look at, and return whether any mean is in need of repair."""
        if id(state) not in self._calls:
            self._calls[id(state)] = self._prepare(state)
        *calls, conclude, _ = self._calls[id(state)]
        for call in calls:
            call()
        return bool(conclude())

    def _prepare(self, state: np.ndarray) -> list[Callable[[], object]]:
        spaces, library = self._spaces, self._library
        arguments = (spaces.groups, spaces.batches // spaces.groups, state, *self._arguments)
        survey, conclude, limit = (
            compiler.prepared(function, *arguments)
            for function in (library.survey, library.conclude, library.limit)
        )
        sharing = [self._share] if spaces.comm.size > 1 else []
        return [*self._neighbours.exchange(state), survey, *sharing, conclude, limit]

    def _share(self) -> None:
        self._spaces.trace.vertices.to_all(self._shared, np.maximum)
        self._seen[...], self.bounds[...] = reduced(
            self._spaces.comm, [self._seen, self.bounds], MPI.MAX
        )
