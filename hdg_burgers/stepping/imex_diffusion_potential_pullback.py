"""Pulls back through the implicit half of an IMEX stage in which a potential diffuses.

With J the derivative of w by U, a stage's K changes by T(J δz), for a linear solve T. Both T and J
are symmetric in the mass's inner product, so the derivative by z is J T λ, where λ is that by K.
"""

import numpy as np

from hdg_burgers.algebra.dense import product
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import perform
from hdg_burgers.stepping.imex_diffusion_potential import PotentialDiffusion
from hdg_burgers.stepping.scheme import Stage
from hdg_burgers.terms.diffusion.potential import PotentialResidual
from hdg_burgers.terms.diffusion.potential_pullback import PotentialPullback


class PotentialDiffusionPullback:
    """The pullback for one diagonal value, with the attributes of `ImplicitDiffusionPullback`."""

    def __init__(
        self,
        diffusion: PotentialDiffusion,
        diagonal: float,
        sensitivities: Sensitivities,
        boundary: BoundaryPullback,
    ) -> None:
        self._problem = problem = diffusion.problem
        self._spaces = spaces = problem.spaces
        self._diffusion = diffusion
        self._diagonal = diagonal
        self._boundary = boundary
        self._solver = solver = diffusion.solver(diagonal)
        self.adjoint = lanes.zeros(spaces.batches, spaces.cell_size)
        self.slope = lanes.zeros(spaces.batches, spaces.cell_size)
        solving = solver.solving_without_data(ArrayPointer(self.adjoint), self.slope, None)
        self._linear = [solver.renew, *solver.factoring(), *solving]
        linear = diffusion.hybridised
        no_penalty = lanes.zeros(spaces.batches)
        forward = PotentialResidual(linear.cells, linear.matrices, linear.scale, no_penalty)
        self._cells = PotentialPullback(sensitivities, forward)
        self.actions = [*diffusion.preparing(diagonal), self._solve, self._through_data]

    def take(self, stage: Stage) -> None:
        """Make the actions those of a stage."""
        self._stage = stage

    def _solve(self) -> None:
        """Find the derivative by z, and the multipliers of the stage's equations."""
        spaces = self._spaces
        dt = spaces.on_cells(self._diffusion.dt)[:, None]
        derivatives = self._diffusion.linearise_at(spaces.u_of(self._stage.value))
        given = self.adjoint.copy()
        perform(self._linear)
        self.slope[...] = product(derivatives, self.slope)
        trace = self._solver.trace[0, self._solver.columns]
        multipliers = np.hstack([given + self._diagonal * dt * self.slope, trace])
        self._cells.y[...] = np.where(dt != 0, multipliers, 0.0)

    def _through_data(self) -> None:
        """On facets without Dirichlet values, the contributions of the two sides cancel."""
        cells = self._cells
        solver = self._solver
        on_facets = np.s_[:, self._spaces.cell_size :]
        cells.x[:, : self._spaces.cell_size] = self._spaces.u_of(self._stage.value)
        self._problem.boundary.set_values(cells.x[on_facets], self._problem.symbols.time.value)
        cells.trace_of_potential = solver.dirichlet + self._stage.trace[0, solver.columns]
        perform(cells.reading, cells.by_inputs, cells.by_state)
        if self._boundary.by_values is not None:
            self._boundary.by_values -= cells.residual[on_facets]
        if self._boundary.by_load is not None:
            self._boundary.by_load += cells.y[on_facets]
