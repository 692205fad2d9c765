"""Pulls back through the limiter, along the branches that it took."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.shocks.limiter import SLACK, Limiter
from hdg_burgers.shocks.repair import Round
from hdg_burgers.shocks.repair_pullback import pull_back_round
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched, Chosen
from hdg_burgers.terms.argmax import add_to_cells
from hdg_burgers.terms.bounds_pullback import BoundsPullback


class Limiting(NamedTuple):
    """The record of one call of the limiter.

    Attributes:
        scalings: A row of scaling.h for each cell that it shrank.
        rounds: The rounds of the repair before that.
        bounds: The bounds that it kept to.
        attains: For each touch of a cell and a shared vertex, whether the cell's mean is the least
            and whether it is the greatest there.
    """

    scalings: np.ndarray
    rounds: list[Round]
    bounds: np.ndarray
    attains: np.ndarray


class LimiterPullback:
    """The limiter's transposed derivative, which works in place on the derivatives by u."""

    def __init__(self, spaces: Spaces, limiter: Limiter, bounds: BoundsPullback) -> None:
        self._spaces = spaces
        self._limiter = limiter
        self._bounds = bounds
        _, self._kinds = spaces.kinds
        limiter.keep_scalings()
        vertices = spaces.trace.vertices
        cells, corners = np.nonzero(vertices.slots >= vertices.first_shared())
        self._shared_slots = vertices.slots[cells, corners]
        self._batch, self._lane = np.divmod(cells, lanes.LANES)
        self._by_shared = np.zeros_like(limiter.shared)
        self._call = limiter.compiled(__file__).bind(
            "pull_back",
            period=spaces.period,
            weights=limiter.weights,
            kinds=self._kinds,
            by_bounds=bounds.pending,
            by_shared=self._by_shared,
            by_sources=np.empty(spaces.cells * spaces.components),
            count=0,  # Each use sets these three.
            scalings=np.zeros(0),
            by_u=np.zeros(0),
        )

    def note(self) -> Limiting:
        """The record of the limiter's last call."""
        limiter = self._limiter
        attains = np.zeros(0, bool)
        if self._spaces.comm.size > 1:
            means = limiter.means[self._batch, :, self._lane]
            attains = np.stack([-means, means], axis=2) == limiter.shared[self._shared_slots]
        return Limiting(limiter.scalings(), limiter.repair.rounds, limiter.bounds.copy(), attains)

    def pull_back(self, limiting: Limiting, by_u: Batched, is_active: Chosen) -> None:
        """Go from after the limiter to before it. It is collective."""
        np.copyto(self._bounds.used, limiting.bounds, where=is_active[:, None, None])
        if len(limiting.scalings):
            self._call.set(count=len(limiting.scalings), scalings=limiting.scalings, by_u=by_u)
            self._call()
        if self._spaces.comm.size > 1:
            self._exchange(limiting.attains, by_u)
        if limiting.rounds:
            self._through_repair(limiting.rounds, by_u)

    def _exchange(self, attains: np.ndarray, by_u: Batched) -> None:
        """Pass the derivatives by other ranks' means on to those ranks."""
        both = np.stack([self._by_shared, np.zeros_like(self._by_shared)], axis=1)
        self._by_shared[...] = 0.0
        np.add.at(both[:, 1], self._shared_slots, attains)
        self._spaces.trace.vertices.to_all(both)
        by_ranges, counts = both[self._shared_slots].swapaxes(0, 1)
        by_means = (attains * by_ranges / np.maximum(counts, 1)) @ [-1.0, 1.0]
        weights = self._limiter.weights[self._kinds[self._batch], :-1, self._lane]
        by_nodes = weights[:, :, None] * by_means[:, None]
        add_to_cells(self._spaces, by_u, self._batch, self._lane, by_nodes)

    def _through_repair(self, rounds: list[Round], by_u: Batched) -> None:
        """Pull back through a repair, which adds to all a cell's nodes what it adds to its mean."""
        spaces = self._spaces
        columns = spaces.as_columns(by_u)
        by_repaired = columns.sum(1)
        by_means = by_repaired.swapaxes(0, 1).copy().reshape(spaces.components, -1)
        for each in reversed(rounds):
            by_limit = pull_back_round(spaces, self._limiter.repair, each, by_means[each.component])
            # The limit is a bound, plus the slack times the distance between the two bounds.
            by_bounds = self._bounds.pending[:, :, each.component]
            by_bounds[:, int(each.sign > 0)] += each.sign * by_limit
            by_bounds += SLACK * each.sign * by_limit[:, None]
        batched = by_means.reshape(spaces.components, spaces.batches, lanes.LANES).swapaxes(0, 1)
        weights = self._limiter.weights[self._kinds, :-1]
        columns += weights[:, :, None] * (batched - by_repaired)[:, None]
