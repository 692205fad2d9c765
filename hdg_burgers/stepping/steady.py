"""Finds a steady state by pseudo-transient continuation: backward Euler with steps that grow."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.semidiscrete.stage import StageEquations
from hdg_burgers.semidiscrete.time_scale import crossing_rate
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support.errors import InputError, SteadyStateWarning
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
# Where nothing lets mass out, only the mass term fixes it, and a longer step lets round-off in.
_DECISIVE_STEP_IF_MASS_IS_KEPT = 1e3
# A relative change that has stopped shrinking is round-off, up to this size.
_ROUND_OFF = 1e-5
# A relative uncertainty above this is worth a warning.
_NOTABLE = 1e-7
# A looser tolerance would take a u that grows for ever, but slowly, for a steady one.
_LOOSEST_TOLERANCE = 1e-6
# A u that has decayed to this fraction of its greatest size may be on its way to zero.
_VANISHED = 1e-12
# The test of uniqueness adds these fractions of u, and gives the small one so long to decay.
_SMALL_PERTURBATION = 1e-2
_LARGE_PERTURBATION = 0.2
_SETTLING_STEP = 30
# A u that nothing holds in place has run away, once it has grown so much since the first step.
_RUNAWAY = 1e3


class _SearchEnd(NamedTuple):
    """The end of a search.

    Attributes:
        noise: The relative change at which the steps stagnated, or zero if they converged.
        growth: The size of u over its size at the first step.
    """

    noise: float
    growth: float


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
        settings = replace(settings, tolerance=min(settings.tolerance, _LOOSEST_TOLERANCE))
        euler = Tableau([[1.0]], [1.0])
        super().__init__(euler, equations, settings, timings, persists=False)
        self._time_scale = time_scale
        self._tolerance = settings.tolerance
        self._notices = notices
        self._keeps_mass = not problem.boundary.sides and not problem.reaction
        self._decisive_step = _DECISIVE_STEP_IF_MASS_IS_KEPT if self._keeps_mass else _DECISIVE_STEP

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        """Put the steady state that the steps reach from `state` into `result`."""
        self.rates[...] = 0.0
        search = self._search(state, result)
        is_isolated = self._keeps_mass or self._is_isolated(result)
        if not is_isolated and search.growth > _RUNAWAY:
            raise self._failure("u grows until its sources are lost in round-off")
        self._warn_if_undetermined(state, result, is_isolated, search.noise)
        self._fit_scales(result)
        self.equations.pose(self._problem.start, 0.0, result)
        self.budget.add(result, 1.0)

    def _search(self, guess: State, result: State) -> _SearchEnd:
        """Take longer and longer steps from a guess, until one leaves u as it is."""
        known = guess.copy()
        sizes = self._norms(guess)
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
            change = difference / size if size else float(difference > 0)
            if dt >= self._decisive_step * self._time_scale:
                has_stagnated = 0.9 * earlier_change <= change <= _ROUND_OFF
                if change <= self._tolerance or has_stagnated:
                    return _SearchEnd(change * has_stagnated, size / (max(sizes[:2]) or math.inf))
                earlier_change = change
            cause = f"the last step still changed u by {change:.1e} of its size"
            known[:] = result
            if 0 < size < _VANISHED * max(sizes):
                # A u that decays never stops changing by a fraction of itself, so zero is tried.
                known[:] = 0.0
                sizes = [0.0]
            self._fit_scales(known)
            longest = _DECISIVE_STEP_IF_MASS_IS_KEPT if self._keeps_mass else _LONGEST_STEP
            growth = 2 if change > 0.1 else 10
            dt = min(growth * dt, 2 * longest * self._time_scale)
        raise self._failure(cause)

    def _failure(self, cause: str) -> NoConvergence:
        is_skew = self._problem.method.convection == "skew"
        other_form = ', or convection = "conservative"' if is_skew else ""
        return NoConvergence(
            f"no steady state was found: {cause}. There may be none, as when the sources and the "
            f"boundary's fluxes do not balance. Otherwise try a better first guess or a finer mesh"
            f"{other_form}"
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
        self.equations.set_scales(state, self._time_scale)

    def _warn_if_undetermined(
        self, guess: State, steady: State, is_isolated: bool, noise: float
    ) -> None:
        doubt = None
        if self._keeps_mass and (lost := self._change_of_mass(guess, steady)) > 10 * _NOTABLE:
            doubt = (
                f"nothing but the first guess sets the mass, and the search changed that by "
                f'{lost:.1e} of its size. With a scalar u, convection = "conservative" keeps it.'
            )
        elif not is_isolated:
            doubt = (
                "other states nearby are steady too, so the result depends on the "
                "first guess. That is so with Neumann conditions alone, and for a thin layer that "
                "lies far from the boundary."
            )
        elif noise > _NOTABLE:
            doubt = f"round-off alone moves it by {noise:.1e} of its size."
        message = f"the steady state is not well determined: {doubt}"
        has_doubt = np.array([doubt is not None])
        self._notices.report("steady state", SteadyStateWarning, has_doubt, lambda place: message)

    def _change_of_mass(self, guess: State, steady: State) -> float:
        """The change of the mass, relative to about ∫|u|."""
        measures = self._problem.measures
        first = self._spaces.u_of(guess)
        last = self._spaces.u_of(steady)
        size = np.max(measures.mass(np.abs(first) + np.abs(last)))
        return np.abs(measures.mass(last - first)).max() / (size or 1.0)

    def _is_isolated(self, steady: State) -> bool:
        """Whether u comes back to a steady state after a constant is added to it.

        A small constant that decays quickly settles that. Otherwise a whole search from a large
        one does, since a mesh can hold a thin layer in any of its cells.
        """
        (size,) = self._norms(steady)
        after = steady.copy()
        try:
            nearby = self._perturbed(steady, _SMALL_PERTURBATION * size)
            self._solve(_SETTLING_STEP * self._time_scale, nearby, after)
            added, left = self._norms(nearby - steady, after - steady)
            if left <= added / 2:
                return True
            self._search(self._perturbed(steady, _LARGE_PERTURBATION * size), after)
        except NoConvergence:
            return False
        (distance,) = self._norms(after - steady)
        return distance <= 10 * _ROUND_OFF * size

    def _perturbed(self, state: State, norm: float) -> State:
        """A copy of a state, to whose u a constant with the given norm is added."""
        spaces = self._spaces
        perturbed = state.copy()
        spaces.u_of(perturbed)[...] += norm / math.sqrt(
            spaces.comm.allreduce(spaces.cell_part.stop)
        )
        return perturbed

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
