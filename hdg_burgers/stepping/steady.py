"""Finds a steady state by pseudo-transient continuation: backward Euler with steps that grow."""

import math
from collections.abc import Sequence

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.semidiscrete.budget import StageBudget
from hdg_burgers.semidiscrete.stage import StageEquations
from hdg_burgers.semidiscrete.time_scale import crossing_rate
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.stage import StageSolver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support.errors import InputError, LongStepWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import norms
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import State

_MOST_ATTEMPTS = 300
# The steps are measured in crossing times, and are at first as long as this.
_FIRST_STEP = 0.25
_SHORTEST_STEP = 1e-15
_LONGEST_STEP = 1e12
# A state is steady if so long a step leaves it as it is.
_DECISIVE_STEP = 1e8
# In a closed domain only the mass term fixes the mass, and a longer step would let round-off in.
_DECISIVE_STEP_IF_CLOSED = 1e3
# A relative change that has stopped shrinking is round-off, up to this size.
_ROUND_OFF = 1e-5
# A relative uncertainty above this is worth a warning.
_NOTABLE = 1e-7
_PERTURBATION = 1e-5
# A u that nothing holds in place has run away, once it has grown so much since the first step.
_RUNAWAY = 1e3


class SteadyState(DIRK):
    """A `Scheme` whose one step leads from a first guess to a steady state."""

    def __init__(
        self,
        equations: StageEquations,
        time_scale: float,
        settings: Solver,
        timings: Timings,
        notices: Notices,
    ) -> None:
        self._problem = problem = equations.problem
        _require_constant_data(problem)
        solver = StageSolver(equations, settings, timings)
        euler = Tableau([[1.0]], [1.0])
        super().__init__(euler, solver, StageBudget(equations), is_disturbed=False, persists=False)
        self._equations = equations
        self._time_scale = time_scale
        self._tolerance = settings.tolerance
        self._notices = notices
        self._is_closed = not problem.boundary.sides and not problem.reaction
        self._decisive_step = _DECISIVE_STEP_IF_CLOSED if self._is_closed else _DECISIVE_STEP

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        """Put the steady state that the steps reach from `state` into `result`."""
        self.rates[...] = 0.0
        known = state.copy()
        sizes = self._norms(state)
        dt = _FIRST_STEP * self._time_scale
        earlier_change = math.inf
        cause = ""
        for _ in range(_MOST_ATTEMPTS):
            try:
                self._solve(dt, known, result)
            except NoConvergence:
                cause = "Newton's iteration keeps failing"
                dt /= 5
                if dt < _SHORTEST_STEP * self._time_scale:
                    break
                continue
            difference, size = self._norms(result - known, result)
            sizes.append(size)
            # A u that decays to zero never stops changing by a fraction of itself.
            size = max(size, self._tolerance * max(sizes))
            change = difference / (size or 1.0)
            crossings = dt / self._time_scale
            if crossings >= self._decisive_step:
                has_stagnated = 0.9 * earlier_change <= change <= _ROUND_OFF
                if change <= self._tolerance or has_stagnated:
                    is_isolated = self._is_closed or not self._keeps_perturbation(result, size)
                    if not is_isolated and size > _RUNAWAY * max(sizes[:2]):
                        cause = "u grows until its sources are lost in round-off"
                        break
                    self._warn_if_undetermined(state, result, is_isolated, change * has_stagnated)
                    self._equations.pose(self._problem.start, 0.0, result)
                    self.budget.add(result, 1.0)
                    return
                earlier_change = change
            cause = f"the last step still changed u by {change:.1e} of its size"
            known[:] = result
            self._fit_scales(known)
            longest = _DECISIVE_STEP_IF_CLOSED if self._is_closed else _LONGEST_STEP
            growth = 2 if change > 0.1 else 10
            dt = min(growth * dt, 2 * longest * self._time_scale)
        raise NoConvergence(
            f"no steady state was found: {cause}. There may be none, as when the sources and the "
            "boundary's fluxes do not balance. Otherwise try a better first guess, a finer mesh, "
            'or convection = "conservative"'
        )

    def _solve(self, dt: float, start: State, result: State) -> None:
        result[:] = start
        self.solver.forget()
        self.solver.solve(self._problem.start, 1 / dt, start, result, persist=False)

    def _fit_scales(self, state: State) -> None:
        """Take all scales from a state, so that the first guess leaves no mark on the scheme."""
        problem = self._problem
        u = self._spaces.u_of(state)
        problem.begin()
        problem.take_first(u)
        if (rate := crossing_rate(problem, u)) > 0:
            self._time_scale = 1 / rate
        self._equations.set_scales(state, self._time_scale)

    def _warn_if_undetermined(
        self, guess: State, steady: State, is_isolated: bool, noise: float
    ) -> None:
        doubt = None
        if self._is_closed and (lost := self._change_of_mass(guess, steady)) > 10 * _NOTABLE:
            doubt = (
                f"nothing but the first guess sets the mass, and the search changed that by "
                f'{lost:.1e} of its size. With a scalar u, convection = "conservative" keeps it.'
            )
        elif not is_isolated:
            doubt = (
                "states nearby are just as steady, to round-off, so the result depends on the "
                "first guess. That is so with Neumann conditions alone, and for a thin layer that "
                "lies far from the boundary."
            )
        elif noise > _NOTABLE:
            doubt = f"round-off alone moves it by {noise:.1e} of its size."
        message = f"the steady state is not well determined: {doubt}"
        has_doubt = np.array([doubt is not None])
        self._notices.report("steady state", LongStepWarning, has_doubt, lambda place: message)

    def _change_of_mass(self, guess: State, steady: State) -> float:
        """The change of the mass, relative to about ∫|u|."""
        measures = self._problem.measures
        first = self._spaces.u_of(guess)
        last = self._spaces.u_of(steady)
        size = np.max(measures.mass(np.abs(first) + np.abs(last)))
        return np.abs(measures.mass(last - first)).max() / (size or 1.0)

    def _keeps_perturbation(self, steady: State, size: float) -> bool:
        """Whether a decisive step fails to undo a small constant that is added to u."""
        spaces = self._spaces
        unknowns = spaces.comm.allreduce(spaces.cell_part.stop)
        perturbed = steady.copy()
        spaces.u_of(perturbed)[...] += _PERTURBATION * size / math.sqrt(unknowns)
        after = steady.copy()
        try:
            self._solve(self._decisive_step * self._time_scale, perturbed, after)
        except NoConvergence:
            return True
        added, left = self._norms(perturbed - steady, after - steady)
        return left > added / 2

    def _norms(self, *states: State) -> list[float]:
        return norms(self._spaces.comm, *(state[self._spaces.cell_part] for state in states))


def _require_constant_data(problem: DiscreteProblem) -> None:
    if problem.method.shock_capturing:
        raise InputError(
            "shock_capturing acts between time steps, so a steady state cannot have it. Resolve "
            "the layers, or run in time until u settles."
        )
    data = [*problem.forcing, *(part for side, _ in problem.boundary.forcing for part in side)]
    if problem.noise or any(map(problem.symbols.depends_on_time, data)):
        raise InputError("a steady state needs data that does not depend on t, and no noise")
