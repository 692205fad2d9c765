"""A single run in progress, as those who observe, save and resume it see it."""

from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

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


class SingleRun(Run):
    """A run of one sample, which has started, and which gives out its state as a `Solution`.

    A solution borrows the stepper's array, and leaves its trace until that is wanted. So one costs
    next to nothing. When the run closes, those that still live are completed.

    Attributes:
        equation: The equation's name.
        setting: The objects that all its solutions share.
    """

    def __init__(
        self, problem: Problem, method: HDG, schedule: Schedule, solver: Solver, timings: Timings
    ) -> None:
        spaces = spaces_for(problem.mesh, Layout.of(problem, method))
        discrete = DiscreteProblem(problem, method, spaces, schedule)
        super().__init__(discrete, schedule, solver, Notices(spaces.comm), timings=timings)
        self.start()
        self.context = SolutionContext(problem, discrete, self._measures.mass(self.u))
        self.equation = problem.equation
        # The trace depends on the boundary data, so it cannot wait if a callback may change that.
        self._trace_can_wait = not discrete.boundary.is_in_users_hands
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
            snapshot = Snapshot(self.u, partial(self._local_of, stepper.state, stepper.time))
            self._snapshots[steps] = snapshot
            stepper.lend(snapshot)
        if not self._trace_can_wait:
            snapshot.local()
        return Solution(self.context, snapshot, stepper.time, steps)

    def complete_solutions(self) -> None:
        """Find the traces that are still missing, so that no solution needs the solvers again."""
        living = dict(self._snapshots)
        # A solution that some rank has dropped can never be asked for its trace.
        on_every_rank = set.intersection(*self.spaces.comm.allgather(set(living)))
        for steps in sorted(on_every_rank):
            living[steps].local()

    def progress(self) -> dict[str, Any]:
        """All that a restart needs beside the state, as plain numbers."""
        stepper = self.stepper
        # All the lanes of a single run agree, and another machine may have more of them.
        carried = {name: values[..., :1].tolist() for name, values in self.carried.items()}
        return {"time": stepper.time, "steps": stepper.steps} | stepper.controller_state() | carried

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
            np.maximum(bounds, self._measures.ranges(self.u), out=bounds)

    def _local_of(self, state: State, time: Time) -> Batched:
        return self.spaces.localise(self.scheme.with_trace(state, time))
