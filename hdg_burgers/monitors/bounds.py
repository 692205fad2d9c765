"""Checks that the cells' means stay within the bounds that comparison gives."""

from collections.abc import Callable

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.comparison import Comparison
from hdg_burgers.monitors.monitor import FIRST_STEPS, Monitor
from hdg_burgers.monitors.summary import StateSummary
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.types import Chosen
from hdg_burgers.terms.budget import BY_SOURCE

# A mean may exceed a bound by the first fraction of u's range, and by the second of its size.
_SLACK = 0.05
_FLAT = 1e-4
# The source is known by cells, and the flow may bring that of two cells into one.
_GATHERED = 2
# The bounds are checked so often in a run.
_CHECKS = 5
# A bound's way is cut into the first number of intervals, and into the second before a verdict.
_INTERVALS = (3, 48)
# The rounds of the search for a zero of the reaction, which an implicit step can jump over.
_REFINEMENTS = 20


class BoundsMonitor(Monitor):
    """Reports a sample as wrong if a mean lies far outside the bounds.

    Data that varies may yet dwarf an early excess, so then the verdict waits for the end.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        stepper: Stepper,
        notices: Notices,
        summary: StateSummary,
        boundary_range: Callable[[], np.ndarray],
    ) -> None:
        """`boundary_range` gives minus the least and the greatest Dirichlet value so far."""
        super().__init__(problem, stepper, notices)
        self._summary = summary
        self._boundary_range = boundary_range
        self._comparison = Comparison(problem)
        varies = problem.symbols.varies(problem.forcing) or problem.boundary.varies
        self._waits = bool(varies or problem.noise)
        reaction = problem.reaction
        is_implicit = not stepper.schedule.is_explicit
        self._may_skip_zero = bool(is_implicit and reaction and reaction.may_be_continued)

    @staticmethod
    def applies(problem: DiscreteProblem, is_steady: bool) -> bool:
        """Whether comparison gives any bounds. An unstable steady state may lie anywhere."""
        if not (problem.equation.is_vector or is_steady):
            return True
        return not Comparison(problem).moves_constants

    def start(self) -> None:
        super().start()
        self._initial = self._summary.values.copy()
        self._seen = self._initial.copy()
        self._checks = np.zeros(self._spaces.sample_shape)
        self._worst = np.zeros(self._spaces.sample_shape)
        self._messages: dict[int, str] = {}

    def check(self) -> None:
        stepper = self._stepper
        schedule = stepper.schedule
        np.fmax(self._seen, self._summary.means, out=self._seen)
        checks = np.floor(
            _CHECKS * (stepper.clock.time - schedule.start) / schedule.duration + 1e-6
        )
        is_due = checks > self._checks
        if is_due.any():
            self._checks = checks
            self._compare(is_due & ((stepper.clock.steps >= FIRST_STEPS) | (checks >= _CHECKS)))

    def check_now(self) -> None:
        self._compare(self._stepper.is_sound)

    def _compare(self, chosen: Chosen) -> None:
        summary = self._summary
        if not (self._messages or (summary.means > self._initial).any()):
            return
        stepper = self._stepper
        chosen = chosen & stepper.is_sound & ~self._is_warned
        data = np.fmax(self._initial, self._spaces.greatest(self._boundary_range()))
        with np.errstate(all="ignore"):
            seen = np.fmax(np.fmax(self._seen, summary.means), data)
            slack = _SLACK * seen.sum(1).max(1) + _FLAT * np.abs(seen).max((1, 2))
            goals = np.where(chosen[:, None, None], summary.means - slack[:, None, None], -np.inf)
            bounds = self._bounds(data, goals)
            excesses = np.where(goals > bounds, summary.means - bounds, 0.0)
        worst = excesses.max((1, 2))
        is_worse = (worst > self._worst).ravel()[: None if self._spaces.is_ensemble else 1]
        for place in np.flatnonzero(is_worse).tolist():
            self._messages[place] = self._message(excesses, bounds, place)
        np.maximum(self._worst, worst, out=self._worst)
        if self._waits:
            chosen &= stepper.clock.time >= stepper.schedule.just_before(stepper.schedule.end)
        is_wrong = chosen & (self._worst > slack)
        self._report_wrong("bounds", UnderResolvedWarning, is_wrong, self._messages.__getitem__)

    def _bounds(self, data: np.ndarray, goals: np.ndarray) -> np.ndarray:
        """The bounds, wherever they fall short of the goals. Elsewhere they reach the goals."""
        by_source = _GATHERED * self._summary.totals[:, BY_SOURCE]
        if self._stepper.schedule.is_steady:
            by_source = np.where(by_source > 0, np.inf, 0.0)
        bounds = data + by_source
        if not self._comparison.moves_constants:
            return bounds
        elapsed = self._stepper.clock.time - self._summary.start_time
        searches = [(intervals, 0) for intervals in _INTERVALS]
        if self._may_skip_zero:
            searches = [(_INTERVALS[-1], _REFINEMENTS)]
        for end, sign in enumerate((-1, 1)):
            start = data[:, end, 0]
            goal = goals[:, end, 0]
            bound = bounds[:, end, 0]
            for search in searches:
                is_short = bound < goal
                if is_short.any():
                    span = start, np.where(is_short, goal, start)
                    added = by_source[:, end, 0]
                    reached = self._comparison.farthest(sign, span, elapsed, added, *search)
                    np.copyto(bound, reached, where=is_short)
        return bounds

    def _message(self, excesses: np.ndarray, bounds: np.ndarray, place: int) -> str:
        stepper = self._stepper
        group, lane = np.unravel_index(place, self._spaces.sample_shape)
        own = excesses[group, :, :, lane]
        end, component = map(int, np.unravel_index(own.argmax(), own.shape))
        sign = (-1, 1)[end]
        mean = sign * self._summary.means[group, end, component, lane]
        bound = sign * bounds[group, end, component, lane] + 0.0
        corners = np.arange(self._spaces.geometry.vertices.shape[1])[None]
        means = sign * self._summary.cell_means(component)[:, None]
        position = self._summary.position(means, corners, place)
        when = f"at t = {stepper.clock.time.flat[place]:.4g}"
        remedy = "Take shorter steps, refine the mesh, or use shock_capturing."
        if self._may_skip_zero:
            remedy += " If a step has jumped over a zero of the reaction, set courant = 0.8."
        return (
            f"the solution is under-resolved "
            f"{'in the steady state' if stepper.schedule.is_steady else when}, and has left its "
            f"bounds: the mean of {'uvw'[component]} in the cell at {position} is {mean:.4g}, but "
            f"the data allow no {('less', 'more')[end]} than {bound:.4g}. {remedy}"
        )
