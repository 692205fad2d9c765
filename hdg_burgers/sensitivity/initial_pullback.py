"""Pulls back through the initial data."""

import numpy as np

from hdg_burgers.data.form_pullback import MomentsPullback
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.bounds_pullback import BoundsPullback


class InitialPullback:
    """Pulls back through the data's projection, and its range if a limiter keeps to that."""

    def __init__(
        self, problem: DiscreteProblem, sensitivities: Sensitivities, bounds: BoundsPullback | None
    ) -> None:
        self._problem = problem
        self._bounds = bounds
        initial = problem.initial
        self._projection = self._range = None
        if initial.has_inputs and initial.moments:
            self._projection = MomentsPullback(sensitivities, initial.moments)
        if bounds and (initial.has_inputs or initial.given is not None) and initial.lattice:
            fields = [] if initial.given is None else [initial.given]
            self._range = MomentsPullback(sensitivities, initial.lattice, fields)

    def pull_back(self, by_u: Batched) -> None:
        """If the data is given by its coefficients, `by_u` ends as the derivative by those."""
        problem = self._problem
        problem.symbols.time.value[...] = problem.start
        if self._projection:
            problem.local_problems.divide_by_mass(self._projection.weights, by_u)
            self._projection.empty()
        if self._range and self._bounds and self._bounds.is_open:
            self._through_range(self._range, self._bounds)
            by_u += sum(self._range.by.values())

    def _through_range(self, pullback: MomentsPullback, bounds: BoundsPullback) -> None:
        problem = self._problem
        spaces = problem.spaces
        assert problem.initial.lattice is not None
        values = lanes.to_cells(problem.initial.lattice(problem.start), spaces.cells)
        samples = spaces.geometry.samples.repeat(values.shape[1] // spaces.components)
        by_values = bounds.subgradient(np.reshape(values, (-1, spaces.components)), samples)
        pullback.weights[...] = lanes.from_cells(by_values.reshape(values.shape))
        pullback.empty()
