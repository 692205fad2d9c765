"""Pulls back through the diffusion of a potential on each cell."""

import numpy as np

from hdg_burgers.algebra.dense import product
from hdg_burgers.data.form_pullback import KernelPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.potential import PotentialResidual
from hdg_burgers.terms.diffusion.residual_pullback import ResidualPullback


class PotentialPullback:
    """Differentiates -yᵀr(x) for a `PotentialResidual`, with `ResidualPullback`'s attributes.

    Attributes:
        trace_of_potential: The trace on which the linear operator acted, if that was not A(û).
    """

    def __init__(self, sensitivities: Sensitivities, forward: PotentialResidual) -> None:
        self._forward = forward
        problem = forward.cells.problem
        self._volumes = lanes.from_cells(problem.spaces.volumes)
        self.x = np.zeros_like(forward.local)
        self.y = np.zeros_like(forward.local)
        self.residual = np.zeros_like(forward.local)
        self.by_penalty = lanes.zeros(problem.spaces.batches)
        self.trace_of_potential: Batched | None = None
        self._projections = [
            (part, potential, KernelPullback(sensitivities, potential.moments, [potential.u]))
            for part, potential in forward.potentials
        ]
        self.reading: list[Action] = [self._read]
        self.by_state: list[Action] = [self._collect]
        self.by_inputs = [each for *_, of in self._projections for each in of.by_inputs]

        factor = problem.diffusion.kirchhoff.factor
        if factor and problem.symbols.has_inputs([factor.stated]):
            self._factor = ResidualPullback(
                sensitivities, factor, forward.cells, penalty=None, by_state=False
            )
            self.by_inputs += [self._read_factor, *self._factor.reading, *self._factor.by_inputs]

    def _read(self) -> None:
        diffused = self._forward.diffused(self.y)
        for part, potential, pullback in self._projections:
            potential.u.values[...] = self.x[:, part]
            pullback.weights[...] = -product(potential.inverse_masses, diffused[:, part])
        self._penalised = self._forward.penalised(self.y)
        self.by_penalty[...] = -(self._penalised * self.x).sum(1) / self._volumes

    def _collect(self) -> None:
        self.residual[...] = self._forward.penalty[:, None] * self._penalised
        for part, potential, pullback in self._projections:
            perform(pullback.by_fields)
            self.residual[:, part] -= pullback.by[potential.u]

    def _read_factor(self) -> None:
        self._forward.local[...] = self.x
        self._factor.x[...] = self._forward.linearise()
        self._factor.y[...] = self.y
        if self.trace_of_potential is not None:
            self._factor.x[:, -self.trace_of_potential.shape[1] :] = self.trace_of_potential
