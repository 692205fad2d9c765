"""The solvers behind the implicit half of an IMEX pair, and the trace that belongs to a state."""

from functools import cached_property

import numpy as np

from hdg_burgers.algebra.dense import SymmetricMatrices
from hdg_burgers.kernels.arguments import Slot
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.shapes import Shapes
from hdg_burgers.solvers.linear_stage import LinearStage
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, PerSample, State, Time


class ImplicitDiffusion:
    """Has one `LinearStage` for each value on the tableau's diagonal, made when first needed."""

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

    def stage(self, diagonal: float) -> LinearStage:
        """The solver for θ = diagonal * dt."""
        if diagonal not in self._stages:
            self._stages[diagonal] = LinearStage(
                self._problem,
                self._matrices,
                self._shapes,
                self._dt,
                diagonal,
                self._settings,
                self._timings,
            )
        return self._stages[diagonal]

    def begin(self) -> None:
        """Take the parameters and the boundary data as they now are."""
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
        if not problem.diffusion.is_present:
            return problem.state_from(u)
        state = spaces.new_state()
        spaces.u_of(state)[...] = u
        problem.symbols.time.value[...] = time
        self._dt[...] = 1.0  # Any length will do that is not zero.
        balance = self.stage(0.0)
        for action in balance.actions(Slot(state), np.empty_like(u)):
            action()
        spaces.trace.average(balance.local_trace(), spaces.trace_of(state))
        return state

    def destroy(self) -> None:
        """Free the PETSc objects."""
        for stage in self._stages.values():
            stage.destroy()

    @cached_property
    def _matrices(self) -> SymmetricMatrices:
        """Explicit convection does not stabilise the trace, and a τ that grows with k pays."""
        return self._problem.diffusion.matrices(4 * (self._problem.spaces.degree + 1) ** 2)
