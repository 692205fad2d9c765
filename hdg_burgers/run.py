"""The one place that joins a problem, a scheme, a controller and the monitors into a run."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

from mpi4py import MPI

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.model.table import short_records
from hdg_burgers.monitors.bottlenecks import BottleneckMonitor
from hdg_burgers.monitors.bounds import BoundsMonitor
from hdg_burgers.monitors.budget import BudgetMonitor
from hdg_burgers.monitors.diagnosis import Diagnosis
from hdg_burgers.monitors.domains import PowerMonitor, ViscosityMonitor
from hdg_burgers.monitors.fronts import ResolutionMonitor, StiffFrontMonitor
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.monitors.overshoot import OvershootMonitor
from hdg_burgers.monitors.potential import PotentialMonitor
from hdg_burgers.monitors.steadiness import SteadinessMonitor
from hdg_burgers.monitors.steep_viscosity import SteepViscosityMonitor
from hdg_burgers.monitors.summary import StateSummary
from hdg_burgers.semidiscrete.stage import Convector
from hdg_burgers.semidiscrete.system import SemiDiscrete
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.viscosity import Capturing
from hdg_burgers.solvers.linear_trace import LARGEST_IN_LANES
from hdg_burgers.solvers.options import Options
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.memory import require_room
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.controllers.controller import Controller, controller_for
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.stepping.stability import stable_courant
from hdg_burgers.stepping.steady import SteadyState
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.stepping.stops.finder import StopFinder
from hdg_burgers.stepping.tableaux import LinearisedEuler, Pair, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import (
    BadValue,
    InputError,
    SampleError,
    ShortRecordWarning,
    UnusedOptionWarning,
)
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import reduced, warn
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State, Time
from hdg_burgers.terms.convection.explicit import ExplicitOperator

_LARGEST_INVISCID = 300_000


class Run:
    """A stepper with all its parts, for one sample or for an ensemble. It may start many times.

    A run keeps its spaces. To change the mesh, start another run from the transferred u.

    Attributes:
        problem: The problem on the spaces, with the resolved method.
        system: The semi-discrete equation, if the scheme is implicit.
        limiter: The object that captures shocks, if the method does.
        monitors: The checks of the answer.
        carried: The arrays beside the state on which later steps and checks depend, by name.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        schedule: Schedule,
        solver: Solver,
        notices: Notices,
        *,
        timings: Timings | None = None,
        most_steps: int | None = None,
        controller: Controller | None = None,
        checks_resolution: bool = True,
    ) -> None:
        """Join the parts.

        Args:
            problem, schedule, solver: The equation, its time settings and its solvers' settings.
            notices: The receiver of the monitors' warnings.
            timings: The receiver of the seconds and the counts, if they are wanted.
            most_steps: A sample fails if, at its present speed, it would take more.
            controller: A controller to use in place of the schedule's own.
            checks_resolution: False if the caller measures the error in space by itself, and
                calls `verify` when it wants the budget and the bounds checked.
        """
        require_suitable_iteration(problem, solver)
        self.problem = problem
        self.spaces = problem.spaces
        self._schedule = schedule
        self._solver = solver
        self._notices = notices
        self._diagnosis = Diagnosis(problem)
        self._stop_finder = StopFinder(problem, schedule, notices)
        self.limiter: Limiter | Capturing | None = None
        self.carried: dict[str, np.ndarray] = {}

        timings = timings or Timings()
        tableau = schedule.tableau
        self.scheme: IMEX | DIRK
        if isinstance(tableau, Pair):
            self.scheme = self._imex(tableau, timings)
        else:
            self.scheme = self._dirk(tableau, timings)
        if controller is None:
            controller = controller_for(schedule, self.spaces, self.scheme.error_order, most_steps)
        self.stepper = stepper = Stepper(self.spaces, schedule, self.scheme, controller, timings)
        stepper.why_not_finite = self._why_not_finite
        stepper.advice = self._diagnosis.advice(schedule)
        self._add_hooks()
        self.monitors = self._monitors(checks_resolution)
        self._verifiers = self._budget_and_bounds()
        for monitor in self.monitors + self._verifiers * checks_resolution:
            due = stepper.step_checks if monitor.checks_every_step else stepper.periodic_checks
            due.append(monitor.check)
            self.carried |= monitor.carried

    def start(self, u: Batched | None = None, time: Time | None = None, samples: int = 1) -> None:
        """Start afresh, with the problem's parameters as they now are.

        Args:
            u: The coefficients to start from. The default is the problem's initial data.
            time: The time to start at. The default is the schedule's start.
            samples: How many of an ensemble's lanes are in use.

        Raises:
            BadValue: If a single sample has no meaning. In an ensemble that sample just fails.
        """
        problem = self.problem
        stepper = self.stepper
        state = stepper.state
        problem.start_from(self._schedule.start if time is None else time, u)
        problem.begin()
        self.spaces.u_of(state)[...] = problem.initial.projection()
        problem.take_first(self.spaces.u_of(state))
        if isinstance(self.scheme, IMEX):
            self._start_imex(self.scheme, state)
        else:
            self._start_dirk(state)
        self.scheme.forget(state)
        stepper.start(self._stop_finder.stop_times(samples), problem.start, samples)
        controllers_failures = len(stepper.failures)
        for monitor in self.monitors + self._verifiers:
            monitor.start()
        if len(stepper.failures) > controllers_failures and not self.spaces.is_ensemble:
            raise BadValue(stepper.failures[0])

    def verify(self) -> None:
        """Check the budget and the bounds now."""
        for monitor in self._verifiers:
            monitor.check_now()

    def replay(self, steps: Iterable[Step]) -> None:
        """Take given steps, with all the hooks and none of the monitors."""
        self.stepper.replay(steps)
        self.require_no_failure()

    def restore(self, state: State, carried: Mapping[str, np.ndarray]) -> None:
        """Go back to a state at which `carried` had the given values, to replay from there."""
        self.stepper.state[:] = state
        for name, values in carried.items():
            self.carried[name][...] = values
        self.scheme.forget(state)
        if isinstance(self.limiter, Limiter):
            self.limiter.forget()

    def require_no_failure(self) -> None:
        """Raise a SampleError for the first sample that has failed."""
        for place, reason in self.stepper.failures.items():
            raise SampleError(reason, place)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self.scheme.destroy()

    def _imex(self, pair: Pair, timings: Timings) -> IMEX:
        problem = self.problem
        method = problem.method
        stable = stable_courant(pair, method.degree, method.lumped_mass)
        explicit = ExplicitOperator(problem, stable)
        estimates_error = bool(self._schedule.tolerance)
        imex = IMEX(pair, explicit, estimates_error, self._solver, timings)
        if method.shock_capturing:
            self.limiter = Limiter(problem, explicit)
        return imex

    def _dirk(self, tableau: Tableau, timings: Timings) -> DIRK:
        problem = self.problem
        method = problem.method
        solver = self._solver
        convector = Convector.ITERATE if solver.iteration == "oseen" else Convector.UNKNOWN
        if isinstance(tableau, LinearisedEuler):
            convector = Convector.START
        self.system = SemiDiscrete.of(problem, convector, self._schedule.time_scale)
        equations = self.system.equations
        if self._schedule.is_steady:
            return SteadyState(equations, self._schedule.time_scale, solver, timings, self._notices)
        if method.shock_capturing:
            self.limiter = Capturing(problem, equations.diffusion.added)
        return DIRK(tableau, equations, solver, timings, persists=bool(self._schedule.dt))

    def _start_imex(self, imex: IMEX, state: State) -> None:
        if not imex.diffusion.is_present:
            self._warn_of_idle_solver()
        imex.begin(state, self.problem.start)
        if self.limiter:
            self.limiter.begin(state)
        imex.measure_rates(state, self.problem.start)
        if not self.spaces.is_ensemble:
            self._require_finite(state, imex.rates)

    def _warn_of_idle_solver(self) -> None:
        names = "petsc_options", "linear", "max_iterations"
        idle = [name for name in names if getattr(self._solver, name) != getattr(Solver(), name)]
        message = (
            f"the solver's {' and '.join(idle)} can have no effect: without implicit diffusion "
            "there is no trace system."
        )
        concerned = np.full(self.spaces.sample_shape, bool(idle))
        self._notices.report("idle solver", UnusedOptionWarning, concerned, lambda place: message)

    def _start_dirk(self, state: State) -> None:
        assert isinstance(self.scheme, DIRK)
        self.system.begin(state)
        self.scheme.budget.begin()
        self._require_finite(state)
        if self.limiter:
            self.limiter.begin(state)

    def _add_hooks(self) -> None:
        """Give the stepper all that acts on the state, or on the equations, between the steps."""
        problem = self.problem
        stepper = self.stepper
        limiter = self.limiter
        if problem.noise:
            self._schedule.require_feasible_step("noise.interval", problem.noise.interval)
            stepper.renew = problem.noise.take
        if isinstance(self.scheme, DIRK) and problem.diffusion.may_vanish:
            stepper.before.append(self.system.fit_smoothing)
        if isinstance(limiter, Capturing):
            stepper.before.append(limiter.add_viscosity)
            stepper.after.append(limiter.limit)
            self.carried["bounds"] = limiter.bounds
        if isinstance(limiter, Limiter):
            if problem.boundary.varies:
                stepper.before.append(partial(self._undo_rejected_bounds, limiter.bounds.copy()))
            stepper.after.append(partial(limiter.limit, active=stepper.clock.has_moved))
            self.carried |= {"bounds": limiter.bounds, "spread": limiter.spread}
        if problem.reads_size:
            stepper.after.append(lambda state: problem.note_size(self.spaces.u_of(state)))
            self.carried["size"] = problem.symbols.size.value

    def _monitors(self, checks_resolution: bool) -> list[Monitor]:
        problem = self.problem
        is_implicit = isinstance(self.scheme, DIRK)
        shared = problem, self.stepper, self._notices
        monitors: list[Monitor] = []
        if self.limiter:
            monitors.append(OvershootMonitor(*shared, self.limiter))
        elif checks_resolution:
            monitors.append(ResolutionMonitor(*shared))
        if (
            is_implicit
            and self.limiter
            and checks_resolution
            and BottleneckMonitor.applies(problem)
        ):
            monitors.append(BottleneckMonitor(*shared))
        if is_implicit and self._schedule.dt and not self._schedule.is_steady:
            monitors.append(SteadinessMonitor(*shared))
        if problem.reaction and not self._schedule.is_steady:
            monitors.append(StiffFrontMonitor(*shared))
        has_sink = problem.reaction and problem.reaction.may_be_continued
        if has_sink or any(term.has_powers for term in problem.terms):
            monitors.append(PowerMonitor(*shared, self._diagnosis))
        if problem.diffusion.viscosity:
            monitors.append(ViscosityMonitor(*shared))
        if problem.diffusion.follows_u and problem.method.diffusion != "kirchhoff":
            monitors.append(SteepViscosityMonitor(*shared))
        if problem.method.diffusion == "kirchhoff" and not problem.diffusion.kirchhoff.is_exact:
            monitors.append(PotentialMonitor(*shared))
        return monitors

    def _budget_and_bounds(self) -> list[Monitor]:
        """The checks that need not know the cause of a fault, as far as the equation has them."""
        problem = self.problem
        shared = problem, self.stepper, self._notices
        summary = StateSummary(*shared)
        monitors: list[Monitor] = [summary]
        if problem.equation.is_conservative:
            monitors.append(BudgetMonitor(*shared, summary, self._solver.tolerance))
        if BoundsMonitor.applies(problem, self._schedule.is_steady):
            monitors.append(BoundsMonitor(*shared, summary, self.scheme.budget.boundary_range))
        return monitors

    def _undo_rejected_bounds(self, accepted: np.ndarray, state: State) -> None:
        """The boundary data that an attempt met must not widen the bounds, if it was rejected."""
        bounds = self.carried["bounds"]
        np.copyto(bounds, accepted, where=self.stepper.clock.rejections[:, None, None] > 0)
        accepted[...] = bounds

    def _why_not_finite(self, place: int) -> str | None:
        clock = self.stepper.clock
        u = self.spaces.u_of(self.stepper.state)
        with np.errstate(all="ignore"):
            return self._diagnosis.cause(u, clock.time, clock.time + clock.dt, place)

    def _require_finite(self, state: State, rates: np.ndarray | float = 0.0) -> None:
        """Refuse a single run whose first state or rates are not finite."""
        if reduced(self.spaces.comm, not (np.isfinite(state).all() and np.isfinite(rates).all())):
            start = np.full(self.spaces.sample_shape, self.problem.start)
            with np.errstate(all="ignore"):
                cause = self._diagnosis.cause(self.spaces.u_of(state), start, start, 0)
            cause = cause or "the initial or boundary data is NaN, infinite or too large"
            raise BadValue(f"at t = {self.problem.start:g}, {cause}")


def require_feasible(
    problem: Problem, method: HDG, schedule: Schedule, solver: Solver, comm: MPI.Comm | None = None
) -> None:
    """Check the kinds of the arguments, that the run fits in memory, and that its records cover it.

    `comm` has the ranks that call this together, if they are not the mesh's.
    """
    checks.instance("problem", problem, Problem)
    checks.instance("method", method, HDG)
    checks.instance("solver", solver, Solver)
    topology = problem.mesh.topology
    cells = topology.index_map(topology.dim).size_global
    components = math.prod(problem.shape)
    is_implicit = not schedule.is_explicit
    require_room(problem.mesh.comm, topology.cell_name(), cells, method, is_implicit, components)
    if not schedule.is_steady:
        for text in short_records(problem.parameters, schedule.start, schedule.end):
            warn(comm or problem.mesh.comm, text, ShortRecordWarning)


def require_suitable_iteration(problem: DiscreteProblem, solver: Solver) -> None:
    """Refuse Oseen's iteration where the convection is not in the skew form."""
    if solver.iteration == "oseen" and problem.method.convection != "skew":
        obstacle = problem.choices.obstacle_to_skew()
        reason = f", which is not defined with {obstacle}" if obstacle else ""
        raise InputError(f'iteration = "oseen" needs convection = "skew"{reason}')


def fits_lanes(spaces: Spaces, schedule: Schedule, solver: Solver, is_viscous: bool) -> bool:
    """Whether samples with the spaces of one run can be solved together, as an ensemble."""
    if not schedule.is_explicit or spaces.comm.size > 1:
        return False
    if is_viscous and Options(solver.petsc_options, spaces.comm).users:
        return False  # An ensemble's trace system never reaches PETSc.
    if is_viscous:
        return spaces.trace.unknowns() <= spaces.components * LARGEST_IN_LANES[spaces.geometry.dim]
    return spaces.cells * spaces.cell_size <= _LARGEST_INVISCID
