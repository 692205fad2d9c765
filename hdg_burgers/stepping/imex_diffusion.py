"""The solvers behind the implicit half of an IMEX pair, and the trace that belongs to a state."""

from functools import cached_property, partial

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action
from hdg_burgers.solvers.linear_stage import LinearStage
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.scheme import Stage
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, PerSample, State, Time
from hdg_burgers.terms.diffusion.eddy import split_viscosity
from hdg_burgers.terms.diffusion.linear import LinearDiffusion
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices

# An iteration on ν ends when ν changes by this share of its greatest value.
_SETTLED = 1e-7
PLAIN_ITERATIONS = 8
MOST_ITERATIONS = 100
# A ν that grows with the slope makes the plain iteration swing. Then only this share is taken.
DAMPING = 0.6


class ImplicitDiffusion:
    """Has one `LinearStage` for each value on the tableau's diagonal, made when first needed.

    Attributes:
        is_present: Whether any diffusion is left to it.
        viscosity: Its part of a ν that varies. None if ν is constant.
        is_nonlinear: Whether that depends on u.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        shapes: Shapes,
        dt: PerSample,
        settings: Solver,
        timings: Timings,
    ) -> None:
        """`dt` is where the scheme keeps the length of its step."""
        self._problem = problem
        self._shapes = shapes
        self._dt = dt
        self._settings = settings
        self._timings = timings
        self._stages: dict[float, LinearStage] = {}
        self.viscosity, eddy_viscosity = split_viscosity(problem)
        self.is_present = bool(self.viscosity) if eddy_viscosity else problem.diffusion.is_present
        self._changes = bool(self.viscosity and self.viscosity.changes)
        self.is_nonlinear = bool(self.viscosity and self.viscosity.depends_on_u)
        self._z = np.zeros(0)

    def actions(self, diagonal: float, stage: ArrayPointer, slope: Batched) -> list[Action]:
        """Those that turn a stage from z into U, for θ = diagonal * dt, and give its slope."""
        solver = self.solver(diagonal)
        solving = [*self.preparing(diagonal), *solver.solving(stage, slope)]
        return [partial(self._iterate, solver, solving, stage)] if self.is_nonlinear else solving

    def preparing(self, diagonal: float) -> list[Action]:
        """Those that make a solver ready for the symbols' time, and for the ν(u) last taken."""
        follows_time = self._changes and not self.is_nonlinear
        return [
            *([self._take_viscosity] if follows_time else []),
            *self.solver(diagonal).preparing(),
        ]

    def new_stage(self, diagonal: float | None) -> Stage:
        """Room to keep a stage in."""
        size = self._problem.spaces.cell_part.stop
        if diagonal is None:
            return Stage(lanes.aligned_zeros(size), np.zeros(0), np.zeros(0))
        trace = lanes.aligned_zeros(*self.solver(diagonal).trace.shape)
        return Stage(lanes.aligned_zeros(size), np.zeros(size * self.is_nonlinear), trace)

    def keep(self, diagonal: float, stage: Stage) -> None:
        """Keep the trace of the stage that was last solved, and its z if ν depends on that."""
        stage.trace[...] = self._stages[diagonal].trace
        if self.is_nonlinear:
            stage.start[:] = self._z.ravel()

    def take_stage(self, z: Batched, local: Batched) -> None:
        """Make the matrices those of a stage from z, in which the cells' (u, û) are known."""
        self.linear.take_penalty(z)
        self.linear.take_state(local)
        self._update()

    def forget(self) -> None:
        """Forget the last traces."""
        for stage in self._stages.values():
            stage.forget()

    def begin(self) -> None:
        """Take the parameters and the boundary data as they now are."""
        if self.viscosity and not self._changes:
            self._take_viscosity()
        for stage in self._stages.values():
            stage.begin()

    def count_set_ups(self) -> None:
        """Bring the run's count of new matrices up to date."""
        if self._stages:
            set_ups = sum(stage.set_ups.item() for stage in self._stages.values())
            self._timings.counts["jacobians"] = set_ups

    def with_trace(self, u: Batched, time: Time) -> State:
        """A state whose trace balances the diffusive fluxes, or without those is the mean of Πu."""
        problem = self._problem
        spaces = problem.spaces
        if not self.is_present:
            return problem.state_from(u)
        state = spaces.new_state()
        spaces.u_of(state)[...] = u
        problem.symbols.time.value[...] = time
        self._dt[...] = 1.0  # Any length will do that is not zero.
        for action in self.actions(0.0, ArrayPointer(state), np.empty_like(u)):
            action()
        trace = self.solver(0.0).local_trace()
        if problem.boundary.walls:
            is_wall = lanes.from_cells(problem.boundary.wall_facets).repeat(spaces.trace.block, 1)
            trace = np.where(is_wall, problem.local_problems.projected_on_facets(u), trace)
        spaces.trace.average(trace, spaces.trace_of(state))
        return state

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for stage in self._stages.values():
            stage.destroy()

    def solver(self, diagonal: float) -> LinearStage:
        """That for one value on the diagonal."""
        if diagonal not in self._stages:
            self._stages[diagonal] = LinearStage(
                self._problem,
                self.linear,
                self._shapes,
                self._dt,
                diagonal,
                self._settings,
                self._timings,
            )
        return self._stages[diagonal]

    @cached_property
    def linear(self) -> LinearDiffusion:
        """The matrices that all the solvers share."""
        problem = self._problem
        cells = DiffusionMatrices(problem, "tau", problem.boundary.wall_facets)
        return LinearDiffusion(problem, self.viscosity, cells)

    def _take_viscosity(self) -> None:
        """Take one that does not depend on u."""
        self.linear.take_penalty(None)
        self._update()

    def _update(self) -> None:
        self.linear.update()
        for stage in self._stages.values():
            stage.renew()

    def _iterate(self, solver: LinearStage, solving: list[Action], stage: ArrayPointer) -> None:
        """Picard's iteration: solve with the last iterate's ν, until ν settles in each sample."""
        problem = self._problem
        spaces = problem.spaces
        u = spaces.u_of(stage.array)
        z = self._z = u.copy()
        local = spaces.localise(problem.state_from(z))
        problem.boundary.set_values(local[:, spaces.cell_size :], problem.symbols.time.value)
        self.linear.take_penalty(z)
        is_unsettled = self._dt != 0
        used = self.linear.take_state(local)
        for number in range(MOST_ITERATIONS):
            self._update()
            u[...] = z
            for action in solving:
                action()
            found = np.concatenate([u, solver.local_trace()], axis=1)
            nu = self.linear.take_state(found)
            change = spaces.sample_maximum(np.abs(nu - used).max(1))
            is_unsettled &= change > _SETTLED * spaces.sample_maximum(np.abs(nu).max(1))
            if not is_unsettled.any():
                return
            share = 1.0 if number < PLAIN_ITERATIONS else DAMPING
            local += np.where(spaces.on_cells(is_unsettled)[:, None], share * (found - local), 0.0)
            used = self.linear.take_state(local)
        if not spaces.is_ensemble:
            raise NoConvergence("the viscosity did not settle within a stage. Take shorter steps")
        np.copyto(u, np.nan, where=spaces.on_cells(is_unsettled)[:, None])
