"""Keeps what the adjoint needs of a run within a budget, and computes the rest again."""

import weakref
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hdg_burgers.sensitivity.adjoint import Adjoint, Record
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.support.types import State
from hdg_burgers.wiring import Wiring

# The checkpoints get this share of the budget, and the records the rest.
_SHARE = 0.25
# Half of these serve to halve the stretches between the others, which is enough for any run.
_LEAST_CHECKPOINTS = 32
# What Python's own objects take, for a record and for each of its stages.
_OVERHEAD = 1000


class Checkpoint(NamedTuple):
    """All that the steps after the first so many depend on."""

    number: int
    state: State
    memory: dict[str, np.ndarray]


class Stock:
    """The records of one wiring that no tape is using. Fresh memory is slow to write to.

    Attributes:
        state_bytes, record_bytes: The memory of a checkpoint, and of a record.
        least_budget: That with which a tape can work, in bytes.
    """

    def __init__(self, wiring: Wiring, budget: float) -> None:
        self._scheme = wiring.stepper.scheme
        self._spare = [Record(self._scheme.new_stages())]
        stages = self._spare[0].stages
        # The ranks must agree on which steps they take again.
        sizes = wiring.stepper.state.nbytes, sum(stage.nbytes + _OVERHEAD for stage in stages)
        by_rank = wiring.problem.spaces.comm.allgather(sizes)
        self.state_bytes, self.record_bytes = (np.max(by_rank, axis=0) + _OVERHEAD).tolist()
        if wiring.limits:
            self.record_bytes += self.state_bytes  # Room for the limiter's verdicts
        self.least_budget = _LEAST_CHECKPOINTS * self.state_bytes + self.record_bytes
        self._most = self.quotas(budget)[1]

    def quotas(self, budget: float) -> tuple[int, int]:
        """How many checkpoints and records fit."""
        checkpoints = max(_LEAST_CHECKPOINTS, int(_SHARE * budget / self.state_bytes))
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
    """It has the records of the last steps, and evenly spaced checkpoints for those before.

    Attributes:
        steps: All those of the run.
        start: The record of its start.
    """

    def __init__(self, wiring: Wiring, adjoint: Adjoint, stock: Stock, budget: float) -> None:
        """The wiring must have just begun."""
        self._wiring = wiring
        self._adjoint = adjoint
        self._stock = stock
        self._most_checkpoints, self._most_records = stock.quotas(budget)
        self.steps: list[Step] = []
        self.start = adjoint.note_start(wiring.stepper.state)
        self._stride = self._most_records
        self._checkpoints = [self._checkpoint(0, wiring.stepper.state)]
        self._records: deque[Record] = deque()
        self._is_open = False
        weakref.finalize(self, stock.put_back, self._records)

    @property
    def first_state(self) -> State:
        """That at the start."""
        return self._checkpoints[0].state

    @property
    def nbytes(self) -> float:
        """The memory that it holds."""
        stock = self._stock
        return len(self._checkpoints) * stock.state_bytes + len(self._records) * stock.record_bytes

    def open(self, state: State) -> Record:
        """The record to fill in an attempt at the next step, which starts from a state."""
        number = len(self.steps)
        if number == self._checkpoints[-1].number + self._stride:
            self._checkpoints.append(self._checkpoint(number, state))
        if len(self._checkpoints) > self._most_checkpoints // 2:
            self._stride *= 2
            self._checkpoints = self._checkpoints[::2]
        if not self._is_open:
            is_full = len(self._records) == self._most_records
            self._records.append(self._records.popleft() if is_full else self._stock.take())
            self._is_open = True
        self._adjoint.note_before(self._records[-1])
        return self._records[-1]

    def close(self, step: Step, state: State, result: State) -> None:
        """Hear that the attempt stood."""
        self._adjoint.note_after(self._records[-1], state, result)
        self.steps.append(step)
        self._is_open = False

    def backwards(self) -> Iterator[tuple[int, Record]]:
        """The number and the record of each step, from the last to the first."""
        first_kept = len(self.steps) - len(self._records)
        yield from reversed(list(enumerate(self._records, first_kept)))
        if first_kept:
            self._stock.put_back(self._records)
            earlier = [each for each in self._checkpoints if each.number < first_kept]
            room = self._most_checkpoints - len(self._checkpoints)
            yield from self._between(earlier, first_kept, room)

    def _between(
        self, checkpoints: list[Checkpoint], stop: int, room: int
    ) -> Iterator[tuple[int, Record]]:
        """Those from some checkpoints on to a stop, with room for so many more checkpoints."""
        while checkpoints:
            checkpoint = checkpoints.pop()
            length = stop - checkpoint.number
            if length <= self._most_records:
                self._records.extend(self._stock.take() for _ in range(length))
                self._retake(checkpoint, stop, self._records)
                try:
                    yield from reversed(list(enumerate(self._records, checkpoint.number)))
                finally:
                    self._stock.put_back(self._records)
            else:
                parts = min(-(-length // self._most_records), max(2, room // 2 + 1))
                inner = [checkpoint]
                for part in range(1, parts):
                    inner.append(
                        self._retake(inner[-1], checkpoint.number + part * length // parts)
                    )
                yield from self._between(inner, stop, room - parts + 1)
            stop = checkpoint.number

    def _retake(
        self, checkpoint: Checkpoint, stop: int, records: Sequence[Record] = ()
    ) -> Checkpoint:
        """Take the steps from a checkpoint to a stop again, and fill any records on the way."""
        wiring = self._wiring
        scheme = wiring.stepper.scheme
        state = scheme.new_state()
        result = scheme.new_state()
        state[:] = result[:] = checkpoint.state
        wiring.restore(state, checkpoint.memory)
        if checkpoint.number:
            scheme.accept()
        for place, step in enumerate(self.steps[checkpoint.number : stop]):
            if records:
                self._adjoint.note_before(records[place])
            wiring.retake(step, state, result, records[place].stages if records else ())
            if records:
                self._adjoint.note_after(records[place], state, result)
            state, result = result, state
        scheme.forget(state)
        return self._checkpoint(stop, state)

    def _checkpoint(self, number: int, state: State) -> Checkpoint:
        memory = {name: values.copy() for name, values in self._wiring.memory.items()}
        return Checkpoint(number, state.copy(), memory)
