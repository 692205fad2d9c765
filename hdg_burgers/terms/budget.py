"""The rates at which the terms add mass and let it out, summed apart from the state."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import is_zero
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Call, Library
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.diffusion.hybridised import HybridisedDiffusion

PRODUCED = 0
"""The row of what the source and the reaction add."""
BY_SOURCE = slice(1, 3)
"""The rows of how far the source alone can lower a cell's mean, and raise one."""
OUTFLOW = slice(3, None)
"""The rows of what leaves through each part of the boundary."""
UNCOUNTED = -1
"""The row of a value that does not count."""


@cache
def budget_library() -> Library:
    """The compiled budget.c, which serves every mesh and degree."""
    return Library(__file__)


def of_whole_samples(spaces: Spaces, sums: np.ndarray) -> np.ndarray:
    """Each sample's sums. A single run has a part of them in each lane of each rank."""
    if spaces.is_ensemble:
        return sums
    return reduced(spaces.comm, sums.sum(-1, keepdims=True)).repeat(lanes.LANES, axis=-1)


class MassBudget:
    """Prepares the calls by which a scheme adds each stage's terms, with the stage's weight.

    Attributes:
        rates: Shape (groups, rows, components, LANES). The clock clears it before each step, and
            adds it to its totals if the step is accepted.
        counts_cells, counts_facets: Whether the next two have any row, on any rank.
        cell_rows: For each cell, in one column, the row of its reaction.
        facet_rows: For each facet of each cell, the row of its part of the boundary. A wall that
            lets nothing through is not counted, so that the budget shows if it leaks.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        rows = OUTFLOW.start + len(problem.boundary_parts)
        self.rates = lanes.zeros(spaces.groups, rows, spaces.components)
        self.facet_rows = np.full(problem.boundary.wall_facets.shape, UNCOUNTED)
        if problem.equation.is_conservative:
            for row, facets in enumerate(problem.boundary_parts.values(), OUTFLOW.start):
                self.facet_rows[facets] = row
        for wall in problem.boundary.walls:
            if is_zero(wall.data):
                self.facet_rows[wall.facets] = UNCOUNTED
        self.counts_facets = bool(reduced(spaces.comm, (self.facet_rows != UNCOUNTED).any()))
        self.counts_cells = bool(problem.reaction) and problem.equation.is_conservative
        self.cell_rows = np.full((spaces.cells, 1), PRODUCED if self.counts_cells else UNCOUNTED)
        self._of_source = lanes.zeros(spaces.groups, 3 * spaces.components)

    def adding(
        self, values: Batched, rows: np.ndarray, weight: float, scale: PerSample | None = None
    ) -> list[Call]:
        """The calls that add weight * scale * values to the rates.

        `values` has some columns of components for each of some cells, and `rows` says for which
        row each of those counts: shape (cells, columns).
        """
        entries = self._entries(rows)
        if not entries["entries"] or not weight:
            return []
        arguments = {"width": rows.shape[1], "values": values, "scale": scale, "weight": weight}
        return [budget_library().bind("add_entries", **entries, **arguments)]

    def adding_diffusion(
        self,
        diffusion: HybridisedDiffusion,
        rows: np.ndarray,
        places: np.ndarray,
        **arguments: Any,
    ) -> list[Call]:
        """The calls that add the flux of some diffusion matrices through the facets with a row.

        `places` is batched, and says where each cell finds û. budget.c has the other arguments.
        """
        spaces = self._spaces
        entries = self._entries(rows)
        if not entries["entries"] or not arguments["weight"]:
            return []
        call = budget_library().bind(
            "add_diffusion",
            **entries,
            nodes=spaces.cell_nodes,
            outer=spaces.trace.local_size // spaces.components,
            block=len(spaces.trace.nodes),
            matrices=diffusion.matrices.packed,
            kinds=diffusion.matrices.kinds,
            places=places[entries["batches"]].astype(np.int32),
            **arguments,
        )
        return [call]

    def measuring_source(self, moments: Batched) -> Call:
        """The call that must follow whenever the source's moments have been found anew."""
        spaces = self._spaces
        is_used = np.arange(lanes.LANES) < (spaces.cells - 1) % lanes.LANES + 1
        return budget_library().bind(
            "measure_source",
            groups=spaces.groups,
            period=spaces.period,
            nodes=spaces.cell_nodes,
            components=spaces.components,
            is_one_sample=not spaces.is_ensemble,
            moments=moments,
            per_volume=self._per_volume,
            is_last=is_used.astype(float),
            out=self._of_source,
        )

    def adding_source(self, weight: float) -> list[Call]:
        """The calls that add the source as it was last measured."""
        if not self._problem.source:
            return []
        rows = np.tile(np.arange(3), (self._spaces.groups * lanes.LANES, 1))
        # A stage with a negative weight must not tighten the bounds.
        return [
            *self.adding(self._of_source, np.where(rows == PRODUCED, rows, UNCOUNTED), weight),
            *self.adding(self._of_source, np.where(rows == PRODUCED, UNCOUNTED, rows), abs(weight)),
        ]

    @cached_property
    def _per_volume(self) -> Batched:
        return lanes.from_cells(1 / self._spaces.volumes)

    def _entries(self, rows: np.ndarray) -> dict[str, Any]:
        """The columns of batches in which any lane counts for a row, as budget.c takes them."""
        groups, row_count, components, _ = self.rates.shape
        cell, column = np.nonzero(rows != UNCOUNTED)
        batch, lane = np.divmod(cell, lanes.LANES)
        shape = lanes.batches_for(len(rows)) + 1, rows.shape[1], row_count
        keys = np.ravel_multi_index((batch, column, rows[cell, column]), shape)
        keys, entry = np.unique(keys, return_inverse=True)
        factors = lanes.zeros(len(keys))
        factors[entry, lane] = 1.0
        batches, columns, targets = np.array(np.unravel_index(keys, shape), np.int32)
        return {
            "groups": groups,
            "entries": len(keys) // groups,
            "components": components,
            "rows": row_count,
            "batches": batches,
            "columns": columns,
            "targets": targets,
            "factors": factors,
            "rates": self.rates,
        }
