"""A run of one sample, with its solutions, and with what a restart needs of it."""

from collections.abc import Callable
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hdg_burgers.analysis.budget import NOT_CONSERVED, BudgetReport, as_measure, by_part
from hdg_burgers.analysis.context import SolutionContext
from hdg_burgers.analysis.snapshot import Snapshot
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.run import Run
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State, Time
from hdg_burgers.terms.budget import OUTFLOW, PRODUCED, of_whole_samples

_STEADY = "a steady state has fluxes, but no totals"
_NOT_SAVED = "the run was resumed from a checkpoint that has no totals"


class SingleRun(Run):
    """A run of one sample, which has started, and which gives out its state as a `Solution`.

    A solution borrows the stepper's array, and leaves its trace until that is wanted. So one costs
    next to nothing. When the run closes, those that still live are completed.

    Attributes:
        equation: The equation's name.
        context: The objects that all its solutions share.
    """

    def __init__(
        self, problem: Problem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
    ) -> None:
        spaces = spaces_for(problem.mesh, Layout.of(problem, method))
        discrete = DiscreteProblem(problem, method, spaces, schedule)
        super().__init__(discrete, schedule, solver, Notices(spaces.comm), timings=timings)
        self.start()
        self.context = SolutionContext(discrete, discrete.measures.mass(self.u))
        self.equation = problem.equation
        # The trace depends on the boundary data, so it cannot wait if a callback may change that.
        self._trace_can_wait = not discrete.boundary.is_mutable
        # The totals before a restart, as `_totals` gives them. None if they are not known.
        self._earlier: dict[str, Any] | None = {"produced": 0.0, "outflow": {}}
        self._snapshots: WeakValueDictionary[int, Snapshot] = WeakValueDictionary()

    @property
    def u(self) -> Batched:
        """A view of u."""
        return self.spaces.u_of(self.stepper.state)

    def local(self) -> Batched:
        """Each cell's u and û."""
        return self._local_of(self.stepper.state, self.stepper.time)

    def solution(self) -> Solution:
        """The solution now."""
        stepper = self.stepper
        steps = stepper.steps
        snapshot = self._snapshots.get(steps)
        if snapshot is None:
            now = stepper.state, stepper.time
            find_fluxes = partial(self.scheme.flux_finder(), *now)
            find_budget = partial(self._budget_of, find_fluxes, stepper.clock.totals.copy())
            snapshot = Snapshot(self.u, partial(self._local_of, *now), find_budget)
            self._snapshots[steps] = snapshot
            stepper.lend(snapshot)
        if not self._trace_can_wait:
            snapshot.local()
        if self.problem.fluxes_are_mutable:
            snapshot.budget()
        return Solution(self.context, snapshot, stepper.time, steps)

    def complete_solutions(self) -> None:
        """Find the traces that are still missing, so that no solution needs the solvers again."""
        living = dict(self._snapshots)
        # A solution that some rank has dropped can never be asked for its trace.
        on_every_rank = set.intersection(*self.spaces.comm.allgather(set(living)))
        for steps in sorted(on_every_rank):
            living[steps].local()
            living[steps].budget()

    def progress(self) -> dict[str, Any]:
        """All that a restart needs beside the state, as plain numbers."""
        stepper = self.stepper
        # All the lanes of a single run agree, and another machine may have more of them.
        carried = {name: values[..., :1].tolist() for name, values in self.carried.items()}
        progress = {"time": stepper.time, "steps": stepper.steps}
        if totals := self._totals(stepper.clock.totals):
            carried["budget"] = totals | {"initial_mass": self.context.problem.initial_mass}
        return progress | stepper.controller_state() | carried

    def resume(self, saved: State, progress: dict[str, Any]) -> None:
        """Go on from a saved state, with its trace, and from its `progress`."""
        state = self.stepper.state
        state[:] = saved[: len(state)]
        self.stepper.resume(progress["time"], progress["steps"], progress)
        for name in self.carried.keys() & progress.keys():
            self.carried[name][...] = progress[name]
        if "bounds" in self.carried and "bounds" not in progress:
            # The run so far kept no account of its data, so u itself must stand for it.
            bounds = self.carried["bounds"]
            np.maximum(bounds, self.problem.measures.ranges(self.u), out=bounds)
        self._earlier = progress.get("budget")
        if self._earlier:
            self.context.note_initial_mass(self._earlier["initial_mass"])
        for monitor in self._verifiers:
            monitor.start()

    def _totals(self, sums: np.ndarray) -> dict[str, Any] | None:
        """The budget since the very start, from the clock's sums, as a checkpoint holds it."""
        is_known = self.problem.equation.is_conservative and not self._schedule.is_steady
        if self._earlier is None or not is_known:
            return None
        shape = self.spaces.shape
        rows = of_whole_samples(self.spaces, sums)[0, :, :, 0]
        outflow = dict(self._earlier["outflow"])
        for part, row in zip(map(str, self.problem.boundary_parts), rows[OUTFLOW], strict=True):
            outflow[part] = as_measure(row + outflow.get(part, 0.0), shape)
        produced = as_measure(rows[PRODUCED] + self._earlier["produced"], shape)
        return {"produced": produced, "outflow": outflow}

    def _budget_of(self, find_fluxes: Callable[[], np.ndarray], sums: np.ndarray) -> BudgetReport:
        if not self.problem.equation.is_conservative:
            return NOT_CONSERVED
        parts = self.problem.boundary_parts
        fluxes = by_part(parts, find_fluxes(), self.spaces.shape)
        totals = self._totals(sums)
        if totals is None:
            why = _STEADY if self._schedule.is_steady else _NOT_SAVED
            return BudgetReport(fluxes, why_unknown=why)
        keys = {str(part): part for part in parts}
        outflow = {keys.get(name, name): total for name, total in totals["outflow"].items()}
        return BudgetReport(fluxes, outflow, totals["produced"])

    def _local_of(self, state: State, time: Time) -> Batched:
        return self.spaces.localise(self.scheme.with_trace(state, time))
