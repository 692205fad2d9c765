"""Pulls back through the hybridised diffusion, given its multipliers."""

import numpy as np

from hdg_burgers.algebra.dense import SymmetricMatrices
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import KernelPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.argmax import argmax_on_cells
from hdg_burgers.terms.diffusion.hybridised import Penalty


class HybridisedPullback:
    """Differentiates yᵀ(load - scale A x) by a constant ν, the Dirichlet values and the load.

    Attributes:
        x, y: The pointers of u and of the trace, for the stage and for its multipliers.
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
        self._library = spaces.library(
            __file__,
            WIDTH=matrices.size,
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
        """The actions that add the derivatives, if anything needs them.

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
        """The actions that only fill `local`."""
        nothing = dict.fromkeys(("by_nu", "by_values", "by_load"))
        arguments = self._arguments | nothing | {"x": local[0], "y": local[1]}
        call = self._library.bind("pull_back", **arguments, dt=dt, index=index, dirichlet=dirichlet)
        return [call]


class PenaltyPullback:
    """Pulls back through ν̄ as the greatest mean of a ν(u), on any cell or Dirichlet facet."""

    def __init__(
        self, penalty: Penalty, sensitivities: Sensitivities, boundary: BoundaryPullback
    ) -> None:
        self._spaces = sensitivities.spaces
        self._penalty = penalty
        self._boundary = boundary
        self._in_cells = KernelPullback(sensitivities, penalty.means.kernel, [penalty.means.u])
        self._on_facets = None
        if penalty.on_boundary:
            self._on_facets = KernelPullback(sensitivities, penalty.on_boundary, [penalty.g])

    def __call__(self, z: Batched, densities: Batched) -> Batched:
        """The derivative by z, from a `ResidualPullback.by_penalty`. It is collective."""
        spaces = self._spaces
        penalty = self._penalty
        volumes = lanes.from_cells(spaces.volumes)
        by_penalty = spaces.sample_sum(densities * volumes).ravel()
        candidates = penalty.candidates(z)
        argmax = argmax_on_cells(spaces, candidates, spaces.sample_maximum(candidates.max(1)))
        by_candidates = np.zeros(candidates.shape)
        by_candidates.reshape(-1)[argmax.places] = argmax.weights * by_penalty[argmax.samples]

        self._in_cells.weights[:, 0] = by_candidates[:, 0] / volumes
        self._in_cells()
        if self._on_facets and penalty.on_boundary:
            self._on_facets.weights[:, ::2] = by_candidates[:, 1:] / penalty.on_boundary()[:, 1::2]
            self._on_facets()
            if self._boundary.by_values is not None:
                self._boundary.by_values += self._on_facets.by[penalty.g]
        return self._in_cells.by[penalty.means.u]
