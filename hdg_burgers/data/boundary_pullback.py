"""Pulls back through the boundary data on the trace."""

import numpy as np

from hdg_burgers.data.boundary import BoundaryConditions, FacetData
from hdg_burgers.data.form_pullback import MomentsPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.support.types import Batched


class BoundaryPullback:
    """Arrays for the terms to add derivatives to, laid out as each cell sees the trace.

    Attributes:
        by_values, by_load: The derivatives by the Dirichlet values, and by the load.
        by_robin, by_open_data: The derivatives by the two fields of these names.
        actions: The actions that must follow the additions of each stage.

    Each array is None if its data depends on no input.
    """

    def __init__(self, boundary: BoundaryConditions, sensitivities: Sensitivities) -> None:
        self._sensitivities = sensitivities
        self.actions: list[Action] = []
        spaces = sensitivities.spaces
        size = spaces.trace.local_size
        self.by_values = self._array_for(boundary.projections(), size)
        self.by_load = self._array_for(boundary.loads, size)
        self.by_robin = self._array_for(boundary.coefficients, size // spaces.components)
        self.by_open_data = self._array_for(boundary.open_values, size)

    def _array_for(self, regions: list[FacetData], size: int) -> Batched | None:
        sensitivities = self._sensitivities
        by_data = lanes.zeros(sensitivities.spaces.batches, size)
        is_needed = False
        for region in regions:
            pullback = MomentsPullback(sensitivities, region.moments)
            if pullback.by_inputs:
                is_needed = True
                actions = self.actions if region.varies else sensitivities.closing
                actions += [_mover(region, by_data, pullback.weights), *pullback.emptying]
        return by_data if is_needed else None


def _mover(region: FacetData, by_data: Batched, weights: Batched) -> Action:
    """The action that turns the derivatives by a region's rows into those by its moments."""
    size = by_data.shape[1]
    sources = np.take_along_axis(places_of(region.cells, size), region.local_dofs, axis=1)
    cells = np.nonzero(region.wanted)[0]
    targets = np.take_along_axis(places_of(cells, size), region.local_dofs, axis=1)
    flat_data = by_data.reshape(-1)
    flat_weights = weights.reshape(-1)

    def move() -> None:
        flat_weights[targets] = region.finished(flat_data[sources])
        flat_data[sources] = 0.0

    return move
