"""Chooses the parts that a run needs, and joins them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.analysis.setting import Known, Setting
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.monitors.diagnosis import Diagnosis
from hdg_burgers.monitors.domains import PowerWatch, ViscosityWatch, note_size
from hdg_burgers.monitors.shocks import RangeWatch, ResolutionWatch
from hdg_burgers.monitors.steadiness import SteadinessWatch
from hdg_burgers.monitors.stiff_fronts import StiffFrontWatch
from hdg_burgers.semidiscrete.stage import Convector, StageEquations
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.viscosity import Capturing
from hdg_burgers.solvers.linear_trace import LARGEST_IN_LANES
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.spaces.memory import require_room
from hdg_burgers.spaces.spaces import Layout, Spaces, spaces_for
from hdg_burgers.stepping.clock import Clock
from hdg_burgers.stepping.controllers.controller import AdaptiveSteps, FixedSteps, StepRule
from hdg_burgers.stepping.controllers.courant import Courant
from hdg_burgers.stepping.controllers.tolerance import Tolerance
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.run import Run
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Scheme, Stage, Step
from hdg_burgers.stepping.stability import stable_courant
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.stepping.stops.finder import StopFinder
from hdg_burgers.stepping.tableaux import LinearisedEuler, Pair, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import PerSample, State
from hdg_burgers.terms.convection.explicit import ExplicitOperator

_LARGEST_INVISCID = 300_000


def require_feasible(problem: Problem, method: HDG, schedule: Schedule, solver: Solver) -> None:
    """Check the kinds of the arguments, and that the run can fit in memory."""
    checks.instance("problem", problem, Problem)
    checks.instance("method", method, HDG)
    checks.instance("solver", solver, Solver)
    topology = problem.mesh.topology
    cells = topology.index_map(topology.dim).size_global
    components = math.prod(problem.shape)
    is_implicit = not schedule.is_explicit
    require_room(problem.mesh.comm, topology.cell_name(), cells, method, is_implicit, components)


def start_run(
    problem: Problem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
) -> Run:
    """A single run at its start."""
    spaces = spaces_for(problem.mesh, Layout.of(problem, method))
    discrete = DiscreteProblem(problem, method, spaces, schedule)
    wiring = wire(discrete, method, schedule, solver, timings, Notices(spaces.comm))
    if isinstance(wiring, ExplicitWiring):
        wiring.spare_solves()
    wiring.begin()
    mass = wiring.measures.mass(spaces.u_of(wiring.stepper.state))
    viscosity = (
        problem.viscosity if problem.has_varying_viscosity else discrete.diffusion.greatest()
    )
    setting = Setting(
        spaces, Known(problem.exact, viscosity, dict(problem.parameters), discrete.method.tau, mass)
    )
    return Run(wiring.stepper, discrete, setting, wiring.memory, problem.equation)


def fits_lanes(spaces: Spaces, schedule: Schedule, is_viscous: bool) -> bool:
    """Whether samples with the spaces of one run can be solved together, as an ensemble."""
    if not schedule.is_explicit or spaces.comm.size > 1:
        return False
    if is_viscous:
        return spaces.trace.unknowns() <= spaces.components * LARGEST_IN_LANES[spaces.geometry.dim]
    return spaces.cells * spaces.cell_size <= _LARGEST_INVISCID


def require_suitable_iteration(problem: DiscreteProblem, solver: Solver) -> None:
    """Refuse Oseen's iteration where the convection is not in the skew form."""
    if solver.iteration == "oseen" and problem.method.convection != "skew":
        obstacle = problem.choices.obstacle_to_skew()
        reason = f", which is not defined with {obstacle}" if obstacle else ""
        raise InputError(f'iteration = "oseen" needs convection = "skew"{reason}')


class Wiring(ABC):
    """A stepper with all its parts, for a single run or for an ensemble.

    Attributes:
        problem: What it solves.
        convection: The form that it uses.
        limits: Whether it captures shocks.
        memory: The arrays that a checkpoint must hold, beside the stepper's own.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        method: HDG,
        schedule: Schedule,
        solver: Solver,
        timings: Timings,
        notices: Notices,
        most_steps: int | None,
        rule: StepRule | None,
    ) -> None:
        self.problem = problem
        self._spaces = problem.spaces
        self._method = method
        self.limits = method.shock_capturing
        self._schedule = schedule
        self._notices = notices
        require_suitable_iteration(problem, solver)
        self.convection = problem.method.convection
        self.measures = Measures(problem.spaces)
        self.memory: dict[str, np.ndarray] = {}
        scheme = self._scheme(solver, timings)
        rule = rule or self._rule(scheme, most_steps)
        self.stepper = Stepper(problem.spaces, schedule, scheme, rule, timings)
        self._stop_finder = StopFinder(problem, schedule, notices)
        if problem.noise:
            schedule.require_feasible_step("noise.interval", problem.noise.interval)
            self.stepper.renew = problem.noise.take
        self._diagnosis = Diagnosis(problem)
        self.stepper.why_not_finite = self._why_not_finite
        self._attach()
        self._watch_terms()

    def begin(self, samples: int = 1) -> None:
        """Start from the initial data. An ensemble uses so many lanes, and may begin again."""
        self.problem.begin()
        self._initialise(self.stepper.state)
        self.stepper.scheme.forget(self.stepper.state)
        self.stepper.begin(self._stop_finder.stop_times(samples), self.problem.start, samples)
        if self._viscosity_watch:
            self._viscosity_watch.look(self.stepper.state, self.stepper.clock.time)
            if self.stepper.failures and not self._spaces.is_ensemble:
                raise BadValue(self.stepper.failures[0])

    def retake(self, step: Step, state: State, result: State, stages: Sequence[Stage]) -> None:
        """Take a step whose length is known to stand, and watch nothing."""
        is_active = step.dt > 0
        self.stepper.renew_at(step.start[is_active].min())
        self._prepare(state)
        self.stepper.scheme.step(step, state, result, stages)
        self.stepper.scheme.accept()
        if self._spaces.is_ensemble and not is_active.all():
            is_idle = ~self._spaces.on_cells(is_active)[:, None]
            np.copyto(self._spaces.u_of(result), self._spaces.u_of(state), where=is_idle)
        self._finish(result, is_active.astype(float))
        if self.problem.reads_size:
            note_size(self.problem, result)

    def restore(self, state: State, memory: Mapping[str, np.ndarray]) -> None:
        """Get ready to retake the steps from a state, at which `memory` was as given."""
        for name, values in memory.items():
            self.memory[name][...] = values
        self.stepper.scheme.forget(state)

    @abstractmethod
    def _prepare(self, state: State) -> None:
        """Do what a step depends on."""

    @abstractmethod
    def _finish(self, state: State, is_active: PerSample) -> None:
        """Do what changes a step's result."""

    @abstractmethod
    def _scheme(self, solver: Solver, timings: Timings) -> Scheme:
        """Make the scheme."""

    @abstractmethod
    def _attach(self) -> None:
        """Give the stepper what it calls around its steps."""

    @abstractmethod
    def _initialise(self, state: State) -> None:
        """Fill the first state, and give the scheme its rates."""

    def _rule(self, scheme: Scheme, most_steps: int | None) -> StepRule:
        schedule = self._schedule
        if schedule.dt:
            return FixedSteps(schedule, schedule.dt)
        courant = tolerance = None
        if schedule.courant:
            courant = Courant.of(schedule.courant, schedule.duration, self._spaces)
        if schedule.tolerance:
            tolerance = Tolerance(schedule.tolerance, scheme.error_order, schedule.duration)
        return AdaptiveSteps(schedule, courant, tolerance, most_steps)

    def _watch_terms(self) -> None:
        problem = self.problem
        stepper = self.stepper
        if problem.reaction:
            duration = self._schedule.duration
            stepper.watches.append(
                StiffFrontWatch(problem, problem.reaction, self.measures, self._notices, duration)
            )
        if any(term.has_powers for term in problem.terms):
            stepper.watches.append(PowerWatch(problem, self._diagnosis, stepper.fail))
        self._viscosity_watch = None
        if viscosity := problem.diffusion.viscosity:
            self._viscosity_watch = ViscosityWatch(problem, stepper.fail)
            stepper.watches += [self._viscosity_watch] if viscosity.changes else []
        if problem.reads_size:
            stepper.after.append(lambda state, clock: note_size(problem, state))
            self.memory["size"] = problem.symbols.size.value

    def _take_first(self, state: State) -> None:
        note_size(self.problem, state)
        self.problem.diffusion.begin(self._spaces.u_of(state))

    def _why_not_finite(self, place: int) -> str | None:
        clock = self.stepper.clock
        u = self._spaces.u_of(self.stepper.state)
        with np.errstate(all="ignore"):
            return self._diagnosis.cause(u, clock.time, clock.time + clock.dt, place)

    def _require_finite(self, state: State, rates: np.ndarray | float = 0.0) -> None:
        """Refuse a single run's start that is not."""
        if reduced(self._spaces.comm, not (np.isfinite(state).all() and np.isfinite(rates).all())):
            start = np.full(self._spaces.sample_shape, self.problem.start)
            with np.errstate(all="ignore"):
                cause = self._diagnosis.cause(self._spaces.u_of(state), start, start, 0)
            cause = cause or "the initial or boundary data is NaN, infinite or too large"
            raise BadValue(f"at t = {self.problem.start:g}, {cause}")

    def _watch_resolution(self, risk: str) -> None:
        watch = ResolutionWatch(self.problem, self.measures, self._notices, risk)
        self.stepper.watches.append(watch)


class ExplicitWiring(Wiring):
    """An IMEX scheme, with the limiter or a watch on the resolution."""

    def _scheme(self, solver: Solver, timings: Timings) -> Scheme:
        method = self._method
        pair = self._schedule.tableau
        assert isinstance(pair, Pair)
        stable = stable_courant(pair, method.degree, method.lumped_mass)
        self._explicit = ExplicitOperator(self.problem, method.lumped_mass, stable)
        estimates_error = bool(self._schedule.tolerance)
        self.imex = IMEX(pair, self.problem, self._explicit, estimates_error, solver, timings)
        return self.imex

    def spare_solves(self) -> None:
        """Let weak diffusion be explicit, in a run whose trace system is too large to factor."""
        schedule = self._schedule
        is_constant = self.problem.diffusion.viscosity is None
        if self.problem.method.diffusion == "mixed" and is_constant and schedule.courant:
            self.imex.spare_solves(schedule.courant)

    def _attach(self) -> None:
        self.limiter = None
        if not self._method.shock_capturing:
            self._watch_resolution("it rings without a limiter")
            return
        self.limiter = limiter = Limiter(self.problem, self._explicit)
        self._watch = RangeWatch(self._spaces, self.measures, limiter.bounds, self._notices)
        self.stepper.after.append(partial(self._limit, limiter, self._watch))
        self.memory |= {"bounds": limiter.bounds, "spread": limiter.spread}
        if self.problem.boundary.varies:
            self.stepper.before.append(partial(self._disown_rejected, limiter.bounds.copy()))

    def restore(self, state: State, memory: Mapping[str, np.ndarray]) -> None:
        super().restore(state, memory)
        if self.limiter:
            self.limiter.forget()

    def _prepare(self, state: State) -> None:
        pass

    def _finish(self, state: State, is_active: PerSample) -> None:
        if self.limiter:
            self.limiter.limit(state, is_active)

    def _disown_rejected(self, standing: np.ndarray, state: State) -> None:
        """The boundary data that an attempt met must not widen the bounds, unless it stood."""
        bounds = self._explicit.bounds
        np.copyto(bounds, standing, where=self.stepper.clock.rejections[:, None, None] > 0)
        standing[...] = bounds

    def _initialise(self, state: State) -> None:
        problem = self.problem
        self._spaces.u_of(state)[...] = problem.initial.projection()
        self._take_first(state)
        self.imex.begin(state, problem.start)
        if self.limiter:
            self.limiter.begin(state)
            self._watch.begin()
        self.imex.measure_rates(state, problem.start)
        if not self._spaces.is_ensemble:
            self._require_finite(state, self.imex.rates)

    @staticmethod
    def _limit(limiter: Limiter, watch: RangeWatch, state: State, clock: Clock) -> None:
        if not limiter.limit(state, clock.has_moved):
            watch.look(state, clock.time, clock.dt, clock.has_moved > 0)


class ImplicitWiring(Wiring):
    """A DIRK scheme for one sample, with artificial viscosity or the watches that it needs."""

    def _scheme(self, solver: Solver, timings: Timings) -> Scheme:
        tableau = self._schedule.tableau
        assert isinstance(tableau, Tableau)
        convector = None
        if self.convection == "skew" and isinstance(tableau, LinearisedEuler):
            convector = Convector.START
        elif self.convection == "skew":
            convector = Convector.ITERATE if solver.iteration == "oseen" else Convector.UNKNOWN
        self.equations = StageEquations(self.problem, convector)
        self.dirk = DIRK(
            tableau,
            StageSolver(self.equations, solver, timings),
            is_disturbed=self._method.shock_capturing,
            persists=bool(self._schedule.dt),
        )
        return self.dirk

    def _attach(self) -> None:
        stepper = self.stepper
        stepper.before.append(self._prepare)
        if self._method.shock_capturing:
            stepper.after.append(self._capture)
        elif self.convection == "skew":
            self._watch_resolution("the skew scheme can lose mass and misplace fronts")
        if self._schedule.dt:
            stepper.before.append(lambda state: self._steadiness.before_step(state))
            stepper.after.append(lambda state, clock: self._steadiness.after_step(state, clock))

    def _initialise(self, state: State) -> None:
        problem = self.problem
        state[:] = problem.state_from(problem.initial.projection())
        problem.boundary.impose(state, problem.start)
        self._take_first(state)
        self._require_finite(state)
        self.equations.begin()
        self.equations.set_scales(state, self._schedule.duration)
        # These start from the first state.
        self._capturing = None
        if self._method.shock_capturing:
            added = self.equations.diffusion.added
            self._capturing = capturing = Capturing(problem, self.measures, state, added)
            capturing.limit(state)
            self._watch = RangeWatch(self._spaces, self.measures, capturing.bounds, self._notices)
            self.memory["bounds"] = capturing.bounds
        if self._schedule.dt:
            self._steadiness = SteadinessWatch(problem, self._schedule, state, self._notices)

    def _prepare(self, state: State) -> None:
        if self.problem.diffusion.may_vanish:
            self.equations.set_scales(state, self._schedule.duration)
        if self._capturing:
            self._capturing.add_viscosity(state)

    def _finish(self, state: State, is_active: PerSample) -> None:
        if self._capturing:
            self._capturing.limit(state)

    def _capture(self, state: State, clock: Clock) -> None:
        self._finish(state, clock.has_moved)
        self._watch.look(state, clock.time, clock.dt, clock.has_moved > 0)


def wire(
    problem: DiscreteProblem,
    method: HDG,
    schedule: Schedule,
    solver: Solver,
    timings: Timings,
    notices: Notices,
    most_steps: int | None = None,
    rule: StepRule | None = None,
) -> Wiring:
    """Join the parts, with the schedule's own rule unless another is given.

    A sample fails if, at its speed, it would take more than `most_steps`.
    """
    kind = ExplicitWiring if schedule.is_explicit else ImplicitWiring
    return kind(problem, method, schedule, solver, timings, notices, most_steps, rule)
