"""The adjoint of a fully implicit stage: the equations for its multipliers, and what those give.

A stage solves Φ(x) = 0. For the derivative b by x, its multipliers y solve Φ'(x)ᵀ y = b. The
derivative by anything else that Φ reads is then that of -yᵀΦ.
"""

from typing import Any

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import Pullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.data.source_pullback import source_actions
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import call_table, perform
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.semidiscrete.stage import StageEquations, fields_in
from hdg_burgers.support.types import Batched, CellMatrices, State
from hdg_burgers.terms.argmax import pull_back_means
from hdg_burgers.terms.diffusion.hybridised_pullback import HybridisedPullback, PenaltyPullback
from hdg_burgers.terms.diffusion.potential import PotentialResidual
from hdg_burgers.terms.diffusion.potential_pullback import PotentialPullback
from hdg_burgers.terms.diffusion.residual_pullback import ResidualPullback


class AdjointEquations:
    """Φ'(x)ᵀ y = b, as `Equations` that the forward iteration can solve.

    Its residual is exact and in double precision. As in a stage, the Jacobian only preconditions.

    Attributes:
        x, y: Each cell's part of the stage, and room for that of the multipliers.
        viscosity: The pullback of a ν that varies, if anything needs it.
    """

    is_linear = False

    def __init__(self, forward: StageEquations, sensitivities: Sensitivities) -> None:
        self.forward = forward
        self.problem = problem = forward.problem
        self.spaces = spaces = forward.spaces
        self.diffusion = diffusion = forward.diffusion
        self.shift = forward.shift
        self.viscosity: ResidualPullback | PotentialPullback | None = None
        self.x = lanes.zeros(spaces.batches, spaces.local_size)
        self.y = lanes.zeros(spaces.batches, spaces.local_size)
        nu = problem.diffusion.viscosity
        if isinstance(diffusion.nonlinear, PotentialResidual):
            self.viscosity = PotentialPullback(sensitivities, diffusion.nonlinear)
        elif nu and (nu.changes or problem.symbols.has_inputs([nu.stated])):
            penalty = diffusion.penalty if nu.depends_on_u else None
            self.viscosity = ResidualPullback(
                sensitivities, nu, diffusion.cells, penalty, by_state=nu.changes
            )
        if self.viscosity:
            self.x = self.viscosity.x
            self.y = self.viscosity.y

        self._window = lanes.zeros(1, spaces.local_size)
        u, u_hat = fields_in(self.x, spaces)
        form = forward.form(u, u_hat, *fields_in(self._window, spaces, is_window=True))
        w, mu = ufl.TestFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))
        transposed = ufl.derivative(form, u, w) + ufl.derivative(form, u_hat, mu)
        self._kernel = forward.user_fields.kernel(transposed, hot=True)
        self._given = lanes.zeros(spaces.batches, spaces.local_size)
        self._loads = [
            lanes.zeros(spaces.batches, size)
            for size in (spaces.cell_size, spaces.trace.local_size)
        ]
        trace = spaces.trace
        self._fractions = lanes.from_cells(
            1 / trace.neighbours[trace.facets.slots].repeat(trace.block, 1)
        )
        self._stage = spaces.new_state()

    def take(self, stage: State, by_stage: State) -> None:
        """Take x and b, once the forward stage is posed. b's trace is read on owned facets."""
        spaces = self.spaces
        self._stage = stage
        spaces.localise(stage, self.x)
        spaces.trace.facets.to_ghosts(spaces.trace_of(by_stage))
        spaces.localise(by_stage, self._given)
        self._given[:, spaces.cell_size :] *= self._fractions
        self._set_loads(self._given)

    def pose(self, time: float, shift: float, z: np.ndarray) -> None:
        """Do nothing, since `take` has set the stage up."""

    def impose(self, state: np.ndarray) -> None:
        """Set the multipliers to zero where û is given."""
        self.spaces.trace_of(state)[self.problem.boundary.fixed_slots] = 0.0

    def prepare_residual(self, state: np.ndarray) -> None:
        """Move the part of a ν that changes to the loads."""
        if self.viscosity and self.diffusion.nonlinear:
            self.spaces.localise(state, self.y)
            perform(self.viscosity.reading, self.viscosity.by_state)
            self._set_loads(self._given - self.viscosity.residual)

    def residual_terms(self) -> dict[str, Any]:
        """The arguments for condensation.c. The linear diffusion is its own transpose."""
        residual = np.zeros_like(self._window)
        return self.forward.residual_terms() | {
            "source": self._loads[0],
            "load": self._loads[1],
            "add_form": call_table([self._kernel.adder(residual)]),
            "local": self._window,
            "residual": residual,
        }

    def jacobians(self, state: np.ndarray) -> CellMatrices:
        """The cells' forward Jacobians at x, transposed."""
        for chunk, blocks in self.forward.jacobians(self._stage):
            yield chunk, dense.transposed(blocks).copy()

    def _set_loads(self, local: Batched) -> None:
        in_cells, on_facets = self._loads
        in_cells[...], on_facets[...] = np.split(local, [self.spaces.cell_size], axis=1)


class StagePullback:
    """Differentiates -yᵀΦ by the stage's start and by the inputs."""

    def __init__(
        self, adjoint: AdjointEquations, sensitivities: Sensitivities, boundary: BoundaryPullback
    ) -> None:
        self._forward = forward = adjoint.forward
        self._spaces = spaces = forward.spaces
        self._boundary = boundary
        self._viscosity = adjoint.viscosity
        problem = forward.problem
        diffusion = forward.diffusion
        size = spaces.state_size - spaces.cell_part.stop
        self._linear = HybridisedPullback(
            sensitivities, boundary, diffusion.matrices, diffusion.scales, size
        )
        always = np.ones(spaces.sample_shape)
        self._first = self._linear.actions(always, spaces.trace.index, None, (adjoint.x, adjoint.y))

        u, u_hat = fields_in(adjoint.x, spaces)
        self._w, mu = fields_in(adjoint.y, spaces)
        pairs = [
            (u_hat, boundary.by_values),
            (problem.boundary.robin, boundary.by_robin),
            (problem.boundary.open_data, boundary.by_open_data),
        ]
        self._data: list[tuple[Field, Batched]] = [
            (field, sums) for field, sums in pairs if field is not None and sums is not None
        ]
        fields = [forward.z, *(field for field, _ in self._data)]
        fields += [forward.means.low, forward.means.high] if forward.means else []
        fields += [forward.mean_source] if forward.mean_source else []
        form = forward.user_fields.mirrored(forward.form(u, u_hat, self._w, mu))
        self._form = Pullback(sensitivities, -form, fields)

        self._by_source = lanes.zeros(spaces.batches, spaces.cell_size)
        self._last = [
            *source_actions(problem.source, sensitivities, self._by_source),
            *boundary.actions,
        ]
        self._penalty = None
        if problem.diffusion.viscosity and problem.diffusion.viscosity.depends_on_u:
            self._penalty = PenaltyPullback(diffusion.find_penalty, sensitivities, boundary)

    def __call__(self, stage: State, multipliers: State) -> Batched:
        """Return the derivative by z, for the stage that was last posed."""
        spaces = self._spaces
        forward = self._forward
        for pointers, state in ((self._linear.x, stage), (self._linear.y, multipliers)):
            pointers[0].point_to(state)
            pointers[1].point_to(spaces.trace_of(state))
        perform(self._first)
        self._form()
        by = self._form.by
        by_z = by[forward.z]
        for field, sums in self._data:
            sums += by[field]
        if forward.means:
            pull_back_means(
                spaces, forward.means, by[forward.means.low], by[forward.means.high], by_z
            )
        if self._viscosity:
            self._through_viscosity(self._viscosity, by_z)
        self._by_source[...] = self._w.values
        if forward.mean_source:
            by_integrals = by[forward.mean_source] / lanes.from_cells(spaces.volumes)[:, None]
            spaces.as_columns(self._by_source)[...] += by_integrals[:, None]
        perform(self._last)
        return by_z

    def _through_viscosity(
        self, viscosity: ResidualPullback | PotentialPullback, by_z: Batched
    ) -> None:
        perform(viscosity.reading, viscosity.by_inputs)
        if self._forward.diffusion.nonlinear and self._boundary.by_values is not None:
            perform(viscosity.by_state)
            self._boundary.by_values -= viscosity.residual[:, self._spaces.cell_size :]
        if self._penalty:
            by_z += self._penalty(self._forward.z.values, viscosity.by_penalty)
