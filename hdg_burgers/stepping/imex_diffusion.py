"""The diffusion of an IMEX pair: which half takes it, and the solvers of the implicit half."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.solvers.linear_stage import LinearisedPotential, LinearStage
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.scheme import Stage
from hdg_burgers.stepping.stability import stable_decay
from hdg_burgers.stepping.tableaux import Pair
from hdg_burgers.support.parallel import global_range
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, Chosen, PerSample, State, Time
from hdg_burgers.terms.diffusion.explicit import ExplicitDiffusion
from hdg_burgers.terms.diffusion.hybridised import HybridisedDiffusion

# A stage changes u by a small fraction, so ν may be off by this many times the error allowed in u.
_TOLERANCE_OF_NU = 1000
# Rounding errors may keep an iteration from getting closer than this.
ATTAINABLE = 1e-11


def relaxation(iteration: int) -> float:
    """The fraction of Picard's update to take. A ν that grows with the slope makes it swing."""
    return 1.0 if iteration < 8 else 0.6


class Halves(NamedTuple):
    """Whether each half of the pair has diffusion in a step, for any sample."""

    implicit: bool
    explicit: bool


class DiffusionSwitch:
    """Makes a constant ν explicit in each step of whose Courant number it takes at most half.

    It takes less where its fastest decay would otherwise be unstable.

    The choice follows from a sample's ν and its step alone, so an adjoint can make it again.

    Attributes:
        implicit_dt: Each sample's step if its diffusion is implicit, and otherwise zero.
    """

    def __init__(self, explicit: ExplicitDiffusion, pair: Pair) -> None:
        problem = explicit.problem
        self._pair = pair
        self._spaces = spaces = problem.spaces
        self._explicit = explicit
        self._nu = problem.diffusion.nu.value
        self._courant = problem.choices.courant
        smallest, _ = global_range(spaces.comm, spaces.sizes)
        self._least_unit_rate = (spaces.degree + 1) ** 3 / smallest**2
        self.implicit_dt = lanes.zeros(spaces.groups)

    def choose(self, dt: PerSample) -> Halves:
        """Give each sample's diffusion to one half, for a step. It is collective."""
        is_explicit = self._explicit_rates(dt) > 0
        self._explicit.act_on(is_explicit)
        self.implicit_dt[...] = np.where(is_explicit, 0.0, dt)
        return Halves(bool(self.implicit_dt.any()), bool(is_explicit.any()))

    def add_rates(self, rates: PerSample, dt: PerSample) -> None:
        """Add the diffusion to the rates that a step measured, where it should limit the next."""
        if self._courant:
            others = np.where(dt != 0, rates, 0.0)
            rates += self._explicit_part(lambda own: others + own)
        else:
            rates += self._explicit_rates(dt)

    def _explicit_rates(self, dt: PerSample) -> PerSample:
        allowed = (self._courant or 1.0) / np.where(dt != 0, dt, np.inf)
        return self._explicit_part(lambda own: allowed)

    def _explicit_part(self, whole: Callable[[PerSample], PerSample]) -> PerSample:
        """Each sample's rate of diffusion, or zero if that is too much of the `whole` with it."""
        # This estimate spares a stiff run the explicit matrices.
        least = self._nu * self._least_unit_rate
        may_be_small = least <= 0.5 * whole(least)
        if not may_be_small.any():
            return np.zeros(may_be_small.shape)
        rates = self._nu * self._unit_rate
        return np.where(may_be_small & (rates <= self._share * whole(rates)), rates, 0.0)

    @cached_property
    def _unit_rate(self) -> float:
        """The rate for ν = 1, from the modes that the convection damps as well."""
        return global_range(self._spaces.comm, self._explicit.eigenvalues_without_trace)[1] / 2

    @cached_property
    def _share(self) -> float:
        """The greatest fraction of the Courant number that the diffusion may take."""
        _, fastest = global_range(self._spaces.comm, self._explicit.eigenvalues)
        stable = stable_decay(self._pair) * self._unit_rate / fastest
        return min(0.5, stable / (self._courant or 1.0))


class ImplicitDiffusion:
    """The implicit half, with one `LinearStage` for each value on the tableau's diagonal.

    Attributes:
        dt: Where the scheme keeps the length of its step: zero where ν is explicit instead.
        is_present: Whether any diffusion is left to it.
        viscosity: The implicit part of a ν that varies. None if ν is constant.
        is_nonlinear: Whether that part depends on u.
        settings: The tolerance and the limit of the iteration on such a part, among others.
    """

    def __init__(
        self, problem: DiscreteProblem, dt: PerSample, settings: Solver, timings: Timings
    ) -> None:
        self.problem = problem
        self._shapes = problem.shapes
        self.dt = dt
        self.settings = settings
        self._timings = timings
        self._stages: dict[float, LinearStage] = {}
        split = problem.diffusion.split(problem.method.diffusion)
        self.viscosity = split.implicit
        self.is_present = split.has_implicit
        self._changes = bool(self.viscosity and self.viscosity.changes)
        self.is_nonlinear = bool(self.viscosity and self.viscosity.depends_on_u)
        self._z = np.zeros(0)
        self._linearised: LinearisedPotential | None = None

    def actions(self, diagonal: float, stage: ArrayPointer, slope: Batched) -> list[Action]:
        """The actions that turn z into U, for θ = diagonal * dt, and give the slope."""
        solver = self.solver(diagonal)
        solving = [*self.preparing(diagonal), *solver.solving(stage, slope)]
        return [partial(self._iterate, solver, solving, stage)] if self.is_nonlinear else solving

    def preparing(self, diagonal: float) -> list[Action]:
        """The actions that make a solver ready for the symbols' time, and for the frozen ν(u)."""
        follows_time = self._changes and not self.is_nonlinear
        return [
            *([self._take_viscosity] if follows_time else []),
            *self.solver(diagonal).preparing(),
        ]

    def diffused(self, stage: ArrayPointer) -> ArrayPointer:
        """The values in the cells to which the solver's trace belongs, once a stage is solved."""
        return stage

    def new_stage(self, diagonal: float | None) -> Stage:
        """Room to keep a stage in."""
        size = self.problem.spaces.cell_part.stop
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
        self.hybridised.take_penalty(z)
        self.hybridised.freeze_at(local)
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
        problem = self.problem
        spaces = problem.spaces
        if not self.is_present or self._linearised:
            state = problem.state_from(u)
            if problem.diffusion.is_present:
                problem.boundary.impose(state, time)
            return state
        state = spaces.new_state()
        spaces.u_of(state)[...] = u
        problem.symbols.time.value[...] = time
        self.dt[...] = 1.0  # Any length will do that is not zero.
        perform(self.actions(0.0, ArrayPointer(state), np.empty_like(u)))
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
        """The solver for one value on the diagonal."""
        if diagonal not in self._stages:
            self._stages[diagonal] = LinearStage(
                self.problem,
                self.hybridised,
                self._shapes,
                self.dt,
                diagonal,
                self.settings,
                self._timings,
                self._linearised,
            )
        return self._stages[diagonal]

    @cached_property
    def hybridised(self) -> HybridisedDiffusion:
        """The operator that all the solvers share."""
        problem = self.problem
        return HybridisedDiffusion(problem, self.viscosity, problem.boundary.wall_facets)

    def _take_viscosity(self) -> None:
        """Take a ν that does not depend on u."""
        self.hybridised.take_penalty(None)
        self._update()

    def _update(self) -> None:
        self.hybridised.update()
        for stage in self._stages.values():
            stage.renew()

    def _iterate(self, solver: LinearStage, solving: list[Action], stage: ArrayPointer) -> None:
        """Picard's iteration: solve with the last iterate's ν, until ν settles in each sample."""
        problem = self.problem
        spaces = problem.spaces
        u = spaces.u_of(stage.array)
        z = self._z = u.copy()
        local = spaces.localise(problem.state_from(z))
        problem.boundary.set_values(local[:, spaces.cell_size :], problem.symbols.time.value)
        self.hybridised.take_penalty(z)
        is_unsettled = self.dt != 0
        used = self.hybridised.freeze_at(local)
        tolerance = max(_TOLERANCE_OF_NU * self.settings.tolerance, ATTAINABLE)
        for number in range(self.settings.max_iterations):
            self._update()
            u[...] = z
            perform(solving)
            found = np.concatenate([u, solver.local_trace()], axis=1)
            nu = self.hybridised.freeze_at(found)
            change = spaces.sample_maximum(np.abs(nu - used).max(1))
            is_unsettled &= change > tolerance * spaces.sample_maximum(np.abs(nu).max(1))
            if not is_unsettled.any():
                return
            update = relaxation(number) * (found - local)
            local += np.where(spaces.on_cells(is_unsettled)[:, None], update, 0.0)
            used = self.hybridised.freeze_at(local)
        self._give_up(u, is_unsettled)

    def _give_up(self, u: Batched, is_unsettled: Chosen) -> None:
        spaces = self.problem.spaces
        if not spaces.is_ensemble:
            raise NoConvergence(
                "the viscosity did not settle within a stage, with max_iterations = "
                f"{self.settings.max_iterations}. Take shorter steps"
            )
        np.copyto(u, np.nan, where=spaces.on_cells(is_unsettled)[:, None])
