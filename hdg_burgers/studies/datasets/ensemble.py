"""Steps many samples at once, one in each lane, with the scheme and the rules of a single run.

Each sample has its own steps, and waits at a frame for the others. Nothing of one sample reaches
another, so its result does not depend on its company.
"""

from collections.abc import Callable, Mapping
from itertools import pairwise

import numpy as np

from hdg_burgers.assembly import convection_for, imex_for
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping import rules
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import UNSTABLE
from hdg_burgers.support.errors import SolveError
from hdg_burgers.support.timings import Timings

# A sample fails if, at its present speed, the run would take more steps than this.
MOST_STEPS = 10**7
_TOO_FAST = f"it blows up, or is so fast that it would take more than {MOST_STEPS:,} steps"
# A step that is merely too short is kept until the next frame, or for so many steps.
_PATIENCE = 32


def require_few_steps(rate: float, schedule: Schedule) -> None:
    """Give up on a sample that would hold up the whole set."""
    if rate * schedule.duration > MOST_STEPS:
        raise SolveError(_TOO_FAST)


class Ensemble:
    """One set-up, for block after block of samples."""

    def __init__(
        self, problem: Problem, method: HDG, schedule: Schedule, solver: Solver, spaces: Spaces
    ) -> None:
        self._problem = DiscreteProblem(problem, method, spaces, schedule.start)
        convection_for(self._problem, method, schedule, solver)
        self._scheme, self._limiter = imex_for(self._problem, method, schedule, solver, Timings())
        self._spaces, self._schedule = spaces, schedule
        self._least_rate = rules.least_rate(schedule, spaces)
        self._state = self._scheme.state
        self._alive, self._proposal = (
            np.ones(spaces.sample_shape, bool),
            np.ones(spaces.sample_shape),
        )
        self._dt = np.ones(spaces.sample_shape)
        self._plan = np.zeros((3, *spaces.sample_shape))
        self._failures: dict[int, str] = {}

    def solve(
        self,
        samples: np.ndarray,
        viscosities: np.ndarray,
        parameters: Mapping[str, np.ndarray],
        times: np.ndarray,
        take: Callable[[np.ndarray, np.ndarray | float], None],
    ) -> dict[int, str]:
        """Pass on the state at each of the times. Return why samples failed, by their number."""
        self._failures, schedule = {}, self._schedule
        with np.errstate(all="ignore"):
            self._begin(samples, viscosities, parameters)
            take(self._state, 0)
            advance = self._by_courant if schedule.courant else self._by_fixed_steps
            time = schedule.start
            for previous, frame in pairwise(times.tolist()):
                while not schedule.has_reached(time, frame):
                    advance(time, time := schedule.next_stop(time))
                take(self._state, (frame - previous) / self._dt)
        return {int(samples[lane]): reason for lane, reason in self._failures.items()}

    def _begin(
        self, samples: np.ndarray, viscosities: np.ndarray, parameters: Mapping[str, np.ndarray]
    ) -> None:
        problem, shape, symbols = self._problem, self._spaces.sample_shape, self._problem.symbols
        symbols.nu.value[...], symbols.samples[...] = (
            np.resize(viscosities, shape),
            np.resize(samples, shape),
        )
        for name in parameters.keys() & symbols.parameters.keys():
            symbols.parameters[name].value[...] = np.resize(parameters[name], shape)
        self._alive[...] = (np.arange(self._alive.size) < len(samples)).reshape(shape)
        self._state = self._scheme.state
        self._scheme.begin(
            problem.initial_u(), problem.start, self._limiter.begin if self._limiter else None
        )
        self._fail(
            np.isnan(self._scheme.rates),
            "its initial or boundary data is NaN, infinite or too large",
        )
        self._proposal = (self._schedule.courant or 1) / np.maximum(
            self._scheme.rates, self._least_rate
        )
        self._fail(self._proposal * MOST_STEPS < self._schedule.duration, _TOO_FAST)
        self._dt = np.ones(shape)

    def _by_fixed_steps(self, time: float, stop: float) -> None:
        rule = rules.FixedSteps(self._schedule, self._scheme)
        while not self._schedule.has_reached(time, stop):
            dt, end = rule.next_step(time)
            result = self._scheme.step(time, dt, self._state, active=self._alive)
            reason = f"a step of {dt:.3g} is too long for it to be stable. Use courant"
            self._fail(~(dt * self._scheme.rates <= UNSTABLE), reason)
            self._accept(result, self._alive)
            time, self._dt[...] = end, dt

    def _by_courant(self, start: float, stop: float) -> None:
        scheme, (left, least, most) = self._scheme, self._plan
        self._fit(stop - start, self._alive)
        while True:
            if not self._limiter:
                scheme.repeat(start, self._dt, self._state, self._plan, _PATIENCE)
            if not (active := left > 0).any():
                break
            result = scheme.step(stop - left * self._dt, self._dt, self._state, active=active)
            if (is_rejected := active & ~(scheme.rates <= most)).any():
                new, old = (self._by_sample(each) for each in (result, self._state))
                np.copyto(new, old, where=is_rejected[:, None])
            self._accept(result, active := active & ~is_rejected)
            left -= active
            is_due = active & (left > 0) & (left % _PATIENCE == 0) & (scheme.rates < least)
            if (chosen := is_rejected | is_due).any():
                self._propose(chosen)
                self._fit(left * self._dt, chosen)
        self._propose(self._alive)

    def _fit(self, span: np.ndarray | float, chosen: np.ndarray) -> None:
        """Plan even steps through a span of time, for some samples."""
        (left, least, most), courant = self._plan, self._schedule.courant or 0.0
        fitted = rules.even_step(span, self._proposal)
        if (is_new := chosen & (np.abs(fitted - self._dt) > 1e-9 * fitted)).any():
            self._dt = np.where(is_new, fitted, self._dt)
        np.rint(span / self._dt, out=left, where=chosen)
        left[~self._alive] = 0.0
        too_short = rules.TOO_SHORT * courant / self._proposal
        least[...] = too_short * (too_short > self._least_rate)
        most[...] = rules.longest_share(courant) / self._dt

    def _by_sample(self, state: np.ndarray) -> np.ndarray:
        return self._spaces.u_of(state).reshape(len(self._dt), -1, LANES)

    def _propose(self, chosen: np.ndarray) -> None:
        courant, proposal = self._schedule.courant or 0.0, self._proposal
        rates = np.maximum(self._scheme.rates, self._least_rate)
        is_new = chosen & ~rules.is_suitable(proposal * rates, courant)
        if is_new.any():
            new = np.where(
                np.isnan(rates), self._dt / 4, rules.next_proposal(proposal, rates, courant)
            )
            self._proposal = np.where(is_new, new, proposal)
            is_hopeless = self._proposal * MOST_STEPS < self._schedule.duration
            self._fail(is_hopeless & np.isnan(rates), "it met a NaN or an infinity")
            self._fail(is_hopeless, _TOO_FAST)

    def _accept(self, result: np.ndarray, active: np.ndarray) -> None:
        self._state = result
        if self._limiter:
            self._limiter.limit(result, active)

    def _fail(self, chosen: np.ndarray, reason: str) -> None:
        self._failures |= dict.fromkeys(np.flatnonzero(chosen & self._alive).tolist(), reason)
        self._alive &= ~chosen
