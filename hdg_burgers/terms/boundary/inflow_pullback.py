"""Pulls back through the values beyond one part of the boundary."""

from functools import partial

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.data.form_pullback import KernelPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.argmax import pull_back_means
from hdg_burgers.terms.boundary.inflow import Inflow
from hdg_burgers.terms.bounds_pullback import BoundsPullback


class InflowPullback:
    """Values that are found once for the whole run are also pulled back once, at its start.

    Attributes:
        actions: The actions for a stage, which follow the inflow's own and the stage kernel's.
    """

    def __init__(
        self,
        inflow: Inflow,
        sensitivities: Sensitivities,
        bounds: BoundsPullback | None,
        by_outer: Batched,
        by_u: Batched,
    ) -> None:
        """Prepare the actions.

        Args:
            inflow: The forward part.
            sensitivities: Takes the derivatives by the inputs.
            bounds: Has the derivatives by the limiter's bounds, if there is a limiter.
            by_outer: Where the derivatives by the values beyond the facets are found.
            by_u: Where the derivatives by the stage's u are added.
        """
        self._inflow = inflow
        self._spaces = spaces = sensitivities.spaces
        self._bounds = bounds
        beside = inflow.beside
        means = inflow.means
        fields = [beside.u, means.low, means.high] if means else [beside.u]
        self._pullback = pullback = KernelPullback(
            sensitivities, inflow.kernel, fields, beside.cells
        )

        # For each facet, point and component, and then for the mark of the data.
        offsets = np.arange(len(inflow.weights) * (spaces.components + 1)) * lanes.LANES
        self._places = np.add.outer(inflow.starts, offsets.reshape(len(inflow.weights), -1))
        self._passing_on: list[Action] = [*pullback.by_fields, *pullback.by_inputs, pullback.clear]
        if pullback.by_fields:
            self._passing_on.append(beside.adder(by_u, pullback.by[beside.u]))
        if means:
            by_range = pullback.by[means.low], pullback.by[means.high]
            self._passing_on.append(partial(pull_back_means, spaces, means, *by_range, by_u))

        self.actions: list[Action] = []
        if inflow.varies and (pullback.by_fields or pullback.by_inputs):
            through_bounds = [self._pull_back_bounds] if bounds else []
            self.actions = [self._projector(by_outer), *through_bounds, *self._passing_on]
        elif pullback.by_inputs:
            self.actions = [self._projector(by_outer)]
            sensitivities.closing += self._passing_on

    def pull_back_bounds_at(self, state: ArrayPointer) -> None:
        """Pass on the derivatives by the bounds that this data set beside a state."""
        perform(self._inflow.actions(state))
        self._pull_back_bounds()
        perform(self._passing_on)

    def _pull_back_bounds(self) -> None:
        if not self._bounds or not self._bounds.is_open:
            return
        inflow = self._inflow
        moments = inflow.moments.ravel()[self._places]
        values = np.where(
            moments[..., -1:] != 0, moments[..., :-1] / inflow.weights[:, None], np.nan
        )
        samples = inflow.samples.repeat(len(inflow.weights))
        by_values = self._bounds.subgradient(values.reshape(-1, self._spaces.components), samples)
        by_moments = by_values.reshape(values.shape) / inflow.weights[:, None]
        self._pullback.weights.reshape(-1)[self._places[..., :-1]] += by_moments

    def _projector(self, by_outer: Batched) -> Action:
        """The transpose of the projection onto the facets' polynomials."""
        inflow = self._inflow
        facets = inflow.side.facets
        cells, which = np.nonzero(facets)
        shape = len(cells), facets.shape[1], len(inflow.projection), self._spaces.components
        on_facets = places_of(cells, by_outer.shape[1]).reshape(shape)[np.arange(len(cells)), which]
        # These have the axes facet, node, point and component.
        sources, targets, weights = np.broadcast_arrays(
            on_facets[:, :, None],
            self._places[:, None, :, :-1].astype(np.int32),
            (inflow.projection / inflow.weights)[:, :, None],
        )
        return dense.putter(
            self._pullback.weights,
            targets.flatten(),
            by_outer,
            sources.flatten(),
            weights=weights.flatten(),
        )
