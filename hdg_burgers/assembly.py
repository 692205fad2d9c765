"""Chooses the parts that a run needs, and joins them."""

import math
from functools import partial

import numpy as np

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.analysis.setting import Known, Setting
from hdg_burgers.model.method import HDG, Unchosen
from hdg_burgers.model.problem import Problem
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.explicit import ExplicitOperator
from hdg_burgers.operators.implicit import StageEquations
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.sensor import Sensor
from hdg_burgers.shocks.viscosity import Capturing
from hdg_burgers.shocks.watches import RangeWatch, ResolutionWatch
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.spaces.memory import require_room
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.rules import FixedSteps, Rule, StepsByCourant, StepsByError, least_rate
from hdg_burgers.stepping.run import Run
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stability import stable_courant
from hdg_burgers.stepping.steadiness import SteadinessWatch
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.stepping.tableaux import Pair, Tableau
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.timings import Timings


def require_feasible(problem: Problem, method: HDG, schedule: Schedule, solver: Solver) -> None:
    """Check the kinds of the arguments, and that the run can fit in memory."""
    checks.instance("problem", problem, Problem)
    checks.instance("method", method, HDG)
    checks.instance("solver", solver, Solver)
    comm, topology = problem.mesh.comm, problem.mesh.topology
    cells, is_implicit = (
        topology.index_map(topology.dim).size_global,
        isinstance(schedule.tableau, Tableau),
    )
    require_room(comm, topology.cell_name(), cells, method, is_implicit, math.prod(problem.shape))


def assemble(
    problem: Problem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
) -> Run:
    """A run at its start."""
    spaces = spaces_for(problem.mesh, Layout.of(problem, method))
    discrete = DiscreteProblem(problem, method, spaces, schedule.start)
    convection = convection_for(discrete, method, schedule, solver)
    measures = Measures(spaces)
    if isinstance(schedule.tableau, Pair):
        stepper, memory = _explicit(discrete, method, schedule, solver, measures, timings)
    else:
        stepper, memory = _implicit(
            discrete, method, convection, schedule, solver, measures, timings
        )
    mass = measures.mass(spaces.u_of(stepper.state))
    known = Known(problem.exact, discrete.viscosity, dict(problem.parameters), method.tau, mass)
    return Run(stepper, spaces, Setting(spaces, known), memory, problem.equation, convection)


def convection_for(
    problem: DiscreteProblem, method: HDG, schedule: Schedule, solver: Solver
) -> str:
    """The form of the convection, once the settings are known to go together."""
    is_explicit = isinstance(schedule.tableau, Pair)
    obstacles = {
        "a vector equation": problem.equation.is_vector,
        "a general flux": not problem.equation.has_skew_form,
        "a viscosity of zero": not problem.viscosity,
        "an IMEX scheme": is_explicit,
    }
    obstacle = next((name for name, applies in obstacles.items() if applies), None)
    convection = str(method.convection)
    if obstacle and convection == "skew":
        if not isinstance(method.convection, Unchosen):
            raise InputError(
                f'convection = "skew" is not defined with {obstacle}. Leave it out, or use '
                '"conservative".'
            )
        convection = "conservative"
    if solver.iteration == "oseen" and convection != "skew":
        reason = f", which is not defined with {obstacle}" if obstacle else ""
        raise InputError(f'iteration = "oseen" needs convection = "skew"{reason}')
    if method.lumped_mass and not is_explicit:
        raise InputError("lumped_mass is for the IMEX schemes: set the steps by courant")
    return convection


def imex_for(
    problem: DiscreteProblem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
) -> tuple[IMEX, Limiter | None]:
    """The scheme and its limiter, for a single run or an ensemble."""
    assert isinstance(schedule.tableau, Pair)
    stable = stable_courant(schedule.scheme, method.degree, method.lumped_mass)
    explicit = ExplicitOperator(problem, method.lumped_mass, stable)
    scheme = IMEX(schedule.tableau, problem, explicit, solver, timings)
    return scheme, Limiter(problem, explicit) if method.shock_capturing else None


def _explicit(
    problem: DiscreteProblem,
    method: HDG,
    schedule: Schedule,
    solver: Solver,
    measures: Measures,
    timings: Timings,
) -> tuple[Stepper, dict[str, np.ndarray]]:
    spaces, (scheme, limiter) = problem.spaces, imex_for(problem, method, schedule, solver, timings)
    scheme.begin(problem.initial_u(), schedule.start, limiter.begin if limiter else None)
    problem.require_finite(np.append(spaces.u_of(scheme.state), scheme.rate))
    rule: Rule = FixedSteps(schedule, scheme)
    if schedule.courant:
        rule = StepsByCourant(schedule, scheme, least_rate(schedule, spaces))
    stepper, memory = Stepper(schedule, scheme, rule, scheme.state, timings), dict(rule.memory)
    if limiter:
        watch = RangeWatch(spaces, measures, limiter.bounds)

        def limit(state: np.ndarray, time: float, dt: float) -> None:
            if not limiter.limit(state):
                watch.after_step(state, time, dt)

        stepper.after.append(limit)
        memory |= {"bounds": limiter.bounds, "spread": limiter.spread}
    else:
        _watch_resolution(stepper, problem, measures, "it rings without a limiter")
    return stepper, memory


def _implicit(
    problem: DiscreteProblem,
    method: HDG,
    convection: str,
    schedule: Schedule,
    solver: Solver,
    measures: Measures,
    timings: Timings,
) -> tuple[Stepper, dict[str, np.ndarray]]:
    spaces, tableau = problem.spaces, schedule.tableau
    assert isinstance(tableau, Tableau)
    convected_by = None
    if convection == "skew":
        convected_by = (
            "start"
            if schedule.scheme == "euler"
            else "iterate"
            if solver.iteration == "oseen"
            else "u"
        )
    equations = StageEquations(problem, convected_by)
    state = problem.state_from(problem.initial_u(), schedule.start)
    problem.require_finite(state)
    equations.set_scales(state, schedule.duration)
    capturing = (
        Capturing(problem, measures, state, equations.viscosity) if method.shock_capturing else None
    )
    if capturing:
        capturing.after_step(state, schedule.start, 0.0)

    scheme = DIRK(tableau, StageSolver(equations, solver, timings), is_disturbed=bool(capturing))
    rule: Rule = FixedSteps(schedule, scheme)
    if schedule.tolerance:
        rule = StepsByError(
            schedule, scheme, lambda x: math.sqrt(measures.squared_norm(spaces.u_of(x)))
        )
    stepper, memory = Stepper(schedule, scheme, rule, state, timings), dict(rule.memory)
    if not problem.viscosity:
        stepper.before.append(partial(equations.set_scales, duration=schedule.duration))
    if capturing:
        stepper.before.append(capturing.before_step)
        stepper.after.append(capturing.after_step)
        memory["bounds"] = capturing.bounds
    elif convection == "skew":
        _watch_resolution(
            stepper, problem, measures, "the skew scheme can lose mass and misplace fronts"
        )
    if schedule.dt:
        watch = SteadinessWatch(problem, schedule, state)
        stepper.before.append(watch.before_step)
        stepper.after.append(watch.after_step)
    return stepper, memory


def _watch_resolution(
    stepper: Stepper, problem: DiscreteProblem, measures: Measures, risk: str
) -> None:
    sensor, schedule = Sensor(problem.spaces, measures, problem.equation), stepper.schedule
    span = schedule.start, schedule.end
    stepper.after.append(
        ResolutionWatch(problem.spaces, sensor, problem.viscosity, span, risk).after_step
    )
