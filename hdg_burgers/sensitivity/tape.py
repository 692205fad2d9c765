"""Keeps what the adjoint needs of a run within a budget, and computes the rest again."""

import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.run import Run
from hdg_burgers.sensitivity.adjoint import Adjoint, Record
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.types import State

# The checkpoints get this fraction of the budget, and the records the rest.
_FOR_CHECKPOINTS = 0.25
# Half of these serve to halve the stretches between the others, which is enough for any run.
_LEAST_CHECKPOINTS = 32
# What Python's own objects take, for a record and for each of its stages.
_OVERHEAD = 1000


class Checkpoint(NamedTuple):
    """The values that the steps after the first `number` depend on."""

    number: int
    state: State
    carried: dict[str, np.ndarray]


class RecordPool:
    """The records of one run that no tape is using. Fresh memory is slow to write to.

    Attributes:
        state_bytes, record_bytes: The memory of a checkpoint, and of a record.
        least_budget: The least memory with which a tape can work, in bytes.
    """

    def __init__(self, stepper: Stepper, comm: MPI.Comm, has_limiter: bool, budget: float) -> None:
        self._scheme = stepper.scheme
        self._spare = [Record(self._scheme.new_stages())]
        stages = self._spare[0].stages
        # The ranks must agree on which steps they take again.
        sizes = stepper.state.nbytes, sum(stage.nbytes + _OVERHEAD for stage in stages)
        by_rank = comm.allgather(sizes)
        self.state_bytes, self.record_bytes = (np.max(by_rank, axis=0) + _OVERHEAD).tolist()
        if has_limiter:
            self.record_bytes += self.state_bytes  # Room for the limiter's scalings
        self.least_budget = _LEAST_CHECKPOINTS * self.state_bytes + self.record_bytes
        self._most = self.quotas(budget)[1]

    def quotas(self, budget: float) -> tuple[int, int]:
        """The numbers of checkpoints and of records that fit into a budget."""
        checkpoints = max(_LEAST_CHECKPOINTS, int(_FOR_CHECKPOINTS * budget / self.state_bytes))
        left = budget - checkpoints * self.state_bytes
        return checkpoints, max(1, int(left / self.record_bytes))

    def take(self) -> Record:
        """A record to fill."""
        return self._spare.pop() if self._spare else Record(self._scheme.new_stages())

    def put_back(self, records: deque[Record]) -> None:
        """Empty a queue of records."""
        self._spare.extend(records)
        del self._spare[self._most :]
        records.clear()


class Tape:
    """A `Recording` with records of the last steps, and evenly spaced checkpoints before those.

    Attributes:
        steps: All the steps of the run.
        start: The record of the run's start.
    """

    def __init__(self, run: Run, adjoint: Adjoint, pool: RecordPool, budget: float) -> None:
        """The run must have just started."""
        self._run = run
        self._adjoint = adjoint
        self._pool = pool
        self._most_checkpoints, self._most_records = pool.quotas(budget)
        self.steps: list[Step] = []
        self.start = adjoint.note_start(run.stepper.state)
        self._stride = self._most_records
        self._checkpoints = [self._checkpoint(0)]
        self._records: deque[Record] = deque()
        self._is_open = False
        self._is_complete = False
        weakref.finalize(self, pool.put_back, self._records)

    @property
    def first_state(self) -> State:
        """The state at the start."""
        return self._checkpoints[0].state

    @property
    def nbytes(self) -> float:
        """The bytes of the tape's checkpoints and records."""
        pool = self._pool
        return len(self._checkpoints) * pool.state_bytes + len(self._records) * pool.record_bytes

    def open(self, state: State) -> Sequence[Stage]:
        """Begin the record of an attempt at the next step, and return the room for its stages."""
        if not self._is_complete:
            self._add_checkpoint_if_due()
        if not self._is_open:
            is_full = len(self._records) == self._most_records
            self._records.append(self._records.popleft() if is_full else self._pool.take())
            self._is_open = True
        self._adjoint.note_before(self._records[-1])
        return self._records[-1].stages

    def close(self, step: Step, state: State, result: State) -> None:
        """Finish the record of an attempt that was accepted."""
        self._adjoint.note_after(self._records[-1], state, result)
        self._is_open = False
        if not self._is_complete:
            self.steps.append(step)

    def backwards(self) -> Iterator[tuple[int, Record]]:
        """The number and the record of each step, from the last to the first."""
        self._is_complete = True
        first_kept = len(self.steps) - len(self._records)
        yield from reversed(list(enumerate(self._records, first_kept)))
        if first_kept:
            self._pool.put_back(self._records)
            earlier = [each for each in self._checkpoints if each.number < first_kept]
            room = self._most_checkpoints - len(self._checkpoints)
            yield from self._between(earlier, first_kept, room)

    def _add_checkpoint_if_due(self) -> None:
        number = len(self.steps)
        if number == self._checkpoints[-1].number + self._stride:
            self._checkpoints.append(self._checkpoint(number))
        if len(self._checkpoints) > self._most_checkpoints // 2:
            self._stride *= 2
            self._checkpoints = self._checkpoints[::2]

    def _between(
        self, checkpoints: list[Checkpoint], stop: int, room: int
    ) -> Iterator[tuple[int, Record]]:
        """The records from some checkpoints on to a stop, with room for more checkpoints."""
        while checkpoints:
            checkpoint = checkpoints.pop()
            length = stop - checkpoint.number
            if length <= self._most_records:
                try:
                    self._replay(checkpoint, stop, keeps_records=True)
                    yield from reversed(list(enumerate(self._records, checkpoint.number)))
                finally:
                    self._pool.put_back(self._records)
            else:
                parts = min(-(-length // self._most_records), max(2, room // 2 + 1))
                inner = [checkpoint]
                for part in range(1, parts):
                    number = checkpoint.number + part * length // parts
                    self._replay(inner[-1], number, keeps_records=False)
                    inner.append(self._checkpoint(number))
                yield from self._between(inner, stop, room - parts + 1)
            stop = checkpoint.number

    def _replay(self, checkpoint: Checkpoint, stop: int, keeps_records: bool) -> None:
        """Take the steps from a checkpoint to a stop again."""
        stepper = self._run.stepper
        self._run.restore(checkpoint.state, checkpoint.carried)
        if checkpoint.number:
            stepper.scheme.accept()
        self._is_open = False
        with stepper.recorded_by(self if keeps_records else None):
            self._run.replay(self.steps[checkpoint.number : stop])
        stepper.scheme.forget(stepper.state)

    def _checkpoint(self, number: int) -> Checkpoint:
        carried = {name: values.copy() for name, values in self._run.carried.items()}
        return Checkpoint(number, self._run.stepper.state.copy(), carried)
