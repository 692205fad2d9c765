"""Pulls back through the matrices and the data of a linear diffusion, given its multipliers."""

from pathlib import Path

import numpy as np

from hdg_burgers.algebra.dense import SymmetricMatrices
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Library
from hdg_burgers.support.types import Batched, PerSample


class DiffusionPullback:
    """Differentiates yᵀ(load - scale A x) by a constant ν, the Dirichlet values and the load.

    Attributes:
        x, y: For each, the pointers of u and of the trace.
    """

    def __init__(
        self,
        sensitivities: Sensitivities,
        boundary: BoundaryPullback,
        matrices: SymmetricMatrices,
        scales: np.ndarray,
        trace_size: int,
    ) -> None:
        """`scales` has the matrices' factor for each batch, or else for each group."""
        self._spaces = spaces = sensitivities.spaces
        sizes = spaces.cell_part.stop, trace_size
        self.x = [ArrayPointer(np.zeros(size)) for size in sizes]
        self.y = [ArrayPointer(np.zeros(size)) for size in sizes]
        nu = sensitivities.symbols.nu
        by_nu = None
        if nu in sensitivities.numbers and not sensitivities.symbols.viscosity:
            by_nu = sensitivities.sums_for([nu], spaces.geometry.samples)
        self._is_needed = any(
            each is not None for each in (by_nu, boundary.by_values, boundary.by_load)
        )
        self._library = Library(
            Path(__file__).with_suffix(".c"),
            NODES=spaces.cell_nodes,
            WIDTH=matrices.size,
            COMPONENTS=spaces.components,
            IN_LANES=int(spaces.is_ensemble),
            SMALL=int(matrices.size <= 24),
        )
        on_boundary = (spaces.trace.neighbours[spaces.trace.facets.slots] == 1).any(1)
        self._arguments = {
            "groups": spaces.groups,
            "period": spaces.period,
            "matrices": matrices.packed,
            "kinds": matrices.kinds,
            "scales": scales,
            "batches_for_each_scale": 1 if len(scales) == spaces.batches else spaces.period,
            "on_boundary": lanes.from_cells(on_boundary).any(1).astype(np.int8),
            "u": self.x[0],
            "trace": self.x[1],
            "multipliers": self.y[0],
            "trace_multipliers": self.y[1],
            "by_nu": by_nu,
            "by_values": boundary.by_values,
            "by_load": boundary.by_load,
        }

    def actions(
        self,
        dt: PerSample,
        index: np.ndarray,
        dirichlet: Batched | None,
        local: tuple[Batched, Batched] | None,
    ) -> list[Action]:
        """Those that do so, if anything needs it.

        Args:
            dt: A sample whose step is zero has no multipliers.
            index: Where each cell finds its part of a trace.
            dirichlet: What is added to x's trace, as the cells see it.
            local: Takes each cell's x and y.
        """
        x, y = local or (None, None)
        call = self._library.bind(
            "pull_back", **self._arguments, dt=dt, index=index, dirichlet=dirichlet, x=x, y=y
        )
        return [call] if self._is_needed or local else []

    def localising(
        self, dt: PerSample, index: np.ndarray, dirichlet: Batched, local: tuple[Batched, Batched]
    ) -> list[Action]:
        """Those that only fill `local`."""
        nothing = dict.fromkeys(("by_nu", "by_values", "by_load"))
        arguments = self._arguments | nothing | {"x": local[0], "y": local[1]}
        return [
            self._library.bind("pull_back", **arguments, dt=dt, index=index, dirichlet=dirichlet)
        ]
