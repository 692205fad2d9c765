"""A single run in progress, as those who observe, save and resume it see it."""

from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from hdg_burgers.analysis.setting import Setting
from hdg_burgers.analysis.snapshot import Snapshot
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.types import Batched, State, Time


class Run:
    """A stepper, and what gives its state a meaning.

    A solution borrows the stepper's array, and leaves its trace until that is wanted. So one costs
    next to nothing. When the run closes, those that still live are completed.

    Attributes:
        equation, convection: Their names.
    """

    def __init__(
        self,
        stepper: Stepper,
        problem: DiscreteProblem,
        setting: Setting,
        memory: dict[str, np.ndarray],
        equation: str,
    ) -> None:
        """`memory` has the arrays that the rest of the run depends on, beside the stepper's own."""
        self.stepper = stepper
        self.spaces = problem.spaces
        self.setting = setting
        self.equation = equation
        self.method = problem.method
        self.convection = problem.method.convection
        self._memory = memory
        # The trace depends on the boundary data, so it cannot wait if a callback may change that.
        self._trace_can_wait = not problem.boundary.is_in_users_hands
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
        return Solution(self.setting, snapshot, stepper.time, steps)

    def complete_solutions(self) -> None:
        """Find the traces that are still missing, so that no solution needs the solvers again."""
        living = dict(self._snapshots)
        # A solution that some rank has dropped can never be asked for its trace.
        on_every_rank = set.intersection(*self.spaces.comm.allgather(set(living)))
        for steps in sorted(on_every_rank):
            living[steps].local()

    def progress(self) -> dict[str, Any]:
        """Where the run stands, as plain numbers."""
        stepper = self.stepper
        # All the lanes of a single run agree, and another machine may have more of them.
        memory = {name: values[..., :1].tolist() for name, values in self._memory.items()}
        return {"time": stepper.time, "steps": stepper.steps, **stepper.memory(), **memory}

    def resume(self, saved: State, progress: dict[str, Any]) -> None:
        """Go on from a saved state, with its trace, and from its `progress`."""
        state = self.stepper.state
        state[:] = saved[: len(state)]
        self.stepper.resume(progress["time"], progress["steps"], progress)
        for name in self._memory.keys() & progress.keys():
            self._memory[name][...] = progress[name]
        if "bounds" in self._memory and "bounds" not in progress:
            # The run so far kept no account of its data, so u itself must stand for it.
            bounds = self._memory["bounds"]
            np.maximum(bounds, self.setting.tools().measures.ranges(self.u), out=bounds)

    def _local_of(self, state: State, time: Time) -> Batched:
        return self.spaces.localise(self.stepper.scheme.with_trace(state, time))
