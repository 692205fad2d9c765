"""Pulls back through the implicit half of an IMEX stage.

K is linear in z, by a map that is symmetric in the mass's inner product. So the forward solver
serves: from the derivative λ by K, it makes the one by z, and the multipliers y of its equations.
"""

from functools import partial

import numpy as np

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import Pullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.hdg.mass_pullback import Masses
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.semidiscrete.stage import fields_in
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.imex_diffusion import ATTAINABLE, ImplicitDiffusion, relaxation
from hdg_burgers.stepping.scheme import Stage
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.hybridised_pullback import HybridisedPullback, PenaltyPullback
from hdg_burgers.terms.diffusion.residual_pullback import ResidualPullback

# The iteration on the derivative settles to this many times the solver's tolerance.
_TOLERANCE_OF_DERIVATIVE = 10


class ImplicitDiffusionPullback:
    """The pullback for one value on the tableau's diagonal.

    Attributes:
        adjoint: Takes λ, as a function. The actions leave the multipliers of the cells in it.
        slope: Takes the derivative by z, as a function. Idle samples have none.
        actions: The actions that do all this, at the symbols' time.
    """

    def __init__(
        self,
        diffusion: ImplicitDiffusion,
        diagonal: float,
        sensitivities: Sensitivities,
        boundary: BoundaryPullback,
        masses: Masses,
    ) -> None:
        problem = diffusion.problem
        self._spaces = spaces = problem.spaces
        self._diffusion = diffusion
        self._diagonal = diagonal
        self._boundary = boundary
        self._masses = masses
        self.adjoint = lanes.zeros(spaces.batches, spaces.cell_size)
        self.slope = lanes.zeros(spaces.batches, spaces.cell_size)
        solver = diffusion.solver(diagonal)
        hybridised = diffusion.hybridised
        self._hybridised = HybridisedPullback(
            sensitivities, boundary, hybridised.matrices, hybridised.scale, solver.trace.size
        )
        self._hybridised.y[0].point_to(self.adjoint)
        self._hybridised.y[1].point_to(solver.trace)

        local = None
        following: list[Action] = []
        if diffusion.viscosity and (
            diffusion.is_nonlinear or problem.symbols.has_inputs([diffusion.viscosity.stated])
        ):
            penalty = hybridised.penalty if diffusion.is_nonlinear else None
            self._viscosity = viscosity = ResidualPullback(
                sensitivities,
                diffusion.viscosity,
                hybridised.cells,
                penalty,
                by_state=diffusion.is_nonlinear,
                through_nu_alone=True,
            )
            local = viscosity.x, viscosity.y
            following += [*viscosity.reading, *viscosity.by_inputs]
        if boundary.by_robin is not None:
            local = local or (
                lanes.zeros(spaces.batches, spaces.local_size),
                lanes.zeros(spaces.batches, spaces.local_size),
            )
            following += self._robin_actions(sensitivities, boundary.by_robin, *local)

        index = solver.places()
        gathering = partial(self._hybridised.actions, diffusion.dt, index, solver.dirichlet)
        self._preparing = diffusion.preparing(diagonal)
        self._load = (
            lanes.zeros(spaces.batches, spaces.trace.local_size) if diffusion.is_nonlinear else None
        )
        self._solving = solver.solving_without_data(
            ArrayPointer(self.adjoint), self.slope, self._load
        )
        self.actions = [*self._preparing, *self._solving, *gathering(local), *following]
        if diffusion.is_nonlinear:
            assert local is not None
            self._penalty = PenaltyPullback(hybridised.find_penalty, sensitivities, boundary)
            self._localising = self._hybridised.localising(
                diffusion.dt, index, solver.dirichlet, local
            )
            self.actions = [self._iterate, *gathering(local), *following, self._through_nu]

    def take(self, stage: Stage) -> None:
        """Make the actions those of a stage."""
        self._hybridised.x[0].follow(stage.pointers[0])
        self._hybridised.x[1].follow(stage.pointers[1])
        self._z = stage.start

    def _robin_actions(
        self, sensitivities: Sensitivities, by_robin: Batched, x: Batched, y: Batched
    ) -> list[Action]:
        problem = self._diffusion.problem
        a = problem.boundary.robin
        assert a is not None
        form = problem.forms.robin(a, fields_in(x, self._spaces)[1], fields_in(y, self._spaces)[1])
        pullback = Pullback(sensitivities, -form, [a])
        return [*pullback.by_fields, partial(np.add, by_robin, pullback.by[a], out=by_robin)]

    def _iterate(self) -> None:
        """Picard's iteration for the multipliers, with the term from ν's change as a load."""
        spaces = self._spaces
        viscosity = self._viscosity
        assert self._load is not None
        perform(self._preparing, self._localising)
        self._diffusion.take_stage(spaces.u_of(self._z), viscosity.x)
        perform(self._preparing)

        given = self.adjoint.copy()
        theta = self._diagonal * spaces.on_cells(self._diffusion.dt)[:, None]
        used = np.zeros_like(viscosity.residual)
        settings = self._diffusion.settings
        tolerance = max(_TOLERANCE_OF_DERIVATIVE * settings.tolerance, ATTAINABLE)
        for number in range(settings.max_iterations):
            self.adjoint[...] = given - theta * self._masses.divided(used[:, : spaces.cell_size])
            self._load[...] = -used[:, spaces.cell_size :]
            perform(self._solving, self._localising, viscosity.reading, viscosity.by_state)
            change = viscosity.residual - used
            sizes = spaces.sample_maximum(np.abs(np.stack([change, used], axis=1)).max(2))
            if not (sizes[:, 0] > tolerance * sizes[:, 1]).any():
                return
            used += relaxation(number) * change
        raise NoConvergence("the viscosity's derivative did not settle. Take shorter steps")

    def _through_nu(self) -> None:
        spaces = self._spaces
        by_u, by_trace = np.split(-self._viscosity.residual, [spaces.cell_size], axis=1)
        by_u += self._penalty(spaces.u_of(self._z), self._viscosity.by_penalty)
        self.slope += self._masses.divided(by_u)
        if self._boundary.by_values is not None:
            self._boundary.by_values += by_trace
