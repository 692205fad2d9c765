"""Advances the state, one accepted step at a time."""

import math
import warnings
from functools import partial

from mpi4py import MPI

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.analysis.solution import Setting, Solution
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.operators.implicit import StageEquations
from hdg_burgers.shocks.viscosity import Shocks
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.spaces import spaces_for
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.errors import InputError, SolveError, UnderResolvedWarning
from hdg_burgers.support.parallel import on_root, reduced
from hdg_burgers.support.timings import Timings

# The conservative flux is smoothed below this share of the initial data's size.
_SPEED_FLOOR = 0.05
# Where u is smaller than this, the tolerance of adaptive steps is absolute.
_SMALL_SOLUTION = 1e-3
_RESOLUTION_CHECKS = 25


class Stepper:
    """The state of a run.

    Attributes:
        state, time, steps, proposal: All that the rest of the run depends on. `proposal` is the
            length of the next adaptive step.
    """

    def __init__(
        self, problem: Problem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
    ) -> None:
        oseen, skew = solver.iteration == "oseen", method.convection == "skew"
        if oseen and not skew:
            raise InputError('iteration = "oseen" needs convection = "skew"')
        self.schedule, self.timings = schedule, timings
        self.spaces = spaces = spaces_for(problem, method)
        linearised = schedule.scheme == "euler"
        self._equations = equations = StageEquations(problem, method, spaces, linearised, oseen)
        self._measures = measures = Measures(spaces)
        self._shocks = Shocks(spaces, measures, problem.viscosity)
        self._captures = method.shock_capturing
        self._next_check = 0.0 if skew and not self._captures else math.inf

        self.state = equations.initial_state()
        self.time, self.steps, self.proposal = 0.0, 0, schedule.first_proposal()
        speed = reduced(spaces.comm, np.abs(self.state).max(initial=1e-12), MPI.MAX)
        equations.speed_floor.value[...] = _SPEED_FLOOR * speed
        if self._captures:
            self._shocks.limit(self.u, self._equations.bounding_data(self.state))
        mass = measures.mass(self.u)
        self.setting = Setting(spaces, equations.symbols, equations.local_problems, measures, mass)
        self._solver = StageSolver(equations, solver, timings)
        self._scheme = DIRK(schedule.tableau, self._solver)

    @property
    def u(self) -> np.ndarray:
        """A view of the state's u."""
        return self.spaces.u_of(self.state)

    @property
    def finished(self) -> bool:
        """Whether the end time is reached."""
        return self.schedule.has_reached(self.time, self.schedule.end)

    def snapshot(self) -> Solution:
        """The solution now."""
        return Solution(self.setting, self.state.copy(), self.time, self.steps)

    def advance(self) -> None:
        """Take one step. If that fails, the state stays as it was."""
        if self._captures:
            self._equations.viscosity[...] = self._shocks.viscosity(self.u)
        # The solvers test for NaN themselves, and report it once.
        with np.errstate(all="ignore"):
            step = self._fixed_step if self.schedule.dt else self._adaptive_step
            self.state[:], self.time = step()
        self.steps += 1
        if self._captures:
            self._shocks.limit(self.u, self._equations.bounding_data(self.state))
        elif self.time >= self._next_check:
            self._check_resolution()

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()

    def _try(self, dt: float, persist: bool) -> np.ndarray:
        balanced = self.steps > 0 and not self._captures
        return self._scheme.step(self.time, dt, self.state, balanced, persist)

    def _fixed_step(self) -> tuple[np.ndarray, float]:
        dt, end = self.schedule.next_step(self.time, self.proposal)
        try:
            return self._try(dt, persist=True), end
        except NoConvergence as failure:
            raise SolveError(
                f"in the step from t = {self.time:.9g} to {end:.9g}, {failure}"
            ) from None

    def _adaptive_step(self) -> tuple[np.ndarray, float]:
        while True:
            dt, end = self.schedule.next_step(self.time, self.proposal)
            try:
                result = self._try(dt, persist=False)
                error = self._error_of(result)
                reason = "the error stays too large. Try a larger tolerance"
            except NoConvergence as failure:
                error, reason = math.inf, str(failure)
            proposal = self.schedule.proposal_after(dt, error)
            if error <= 1:
                # A step cut short by a stop says nothing against the longer one.
                self.proposal = max(proposal, self.proposal) if proposal > dt else proposal
                return result, end
            self._scheme.reject()
            self.timings.counts["rejected_steps"] += 1
            self.proposal = proposal
            if self.schedule.is_hopeless(proposal):
                raise SolveError(f"at t = {self.time:.9g}, even with a step of {dt:.2g}, {reason}")

    def _error_of(self, result: np.ndarray) -> float:
        """The step's estimated error in L², in units of the tolerance."""
        estimate, before, after = (
            self._measures.squared_norm(self.spaces.u_of(state))
            for state in (self._scheme.error_estimate(), self.state, result)
        )
        scale = max(before, after, _SMALL_SOLUTION**2 * self._measures.volume)
        return math.sqrt(estimate / scale) / (self.schedule.tolerance or 1.0)

    def _check_resolution(self) -> None:
        end = self.schedule.end
        self._next_check = min(self.time + end / _RESOLUTION_CHECKS, end)
        troubled = self._shocks.viscosity(self.u) > self._equations.viscosity
        if self.spaces.comm.allreduce(troubled.any(), MPI.LOR):
            self._next_check = math.inf
            message = (
                f"the solution is under-resolved at t = {self.time:.4g}, where the skew scheme "
                "can lose mass and misplace fronts. Refine the mesh, or set "
                'convection = "conservative" and shock_capturing = true.'
            )
            on_root(self.spaces.comm, partial(warnings.warn, message, UnderResolvedWarning, 7))
