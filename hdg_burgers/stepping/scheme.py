"""The interface between the stepper and a scheme."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer, StructArray
from hdg_burgers.support.types import Batched, PerSample, State, Time

# A step this far beyond the stable one is refused. A limited u may be a little beyond its data.
UNSTABLE = 1.02


class Step:
    """A step of every sample. Its arrays never move, so that C may keep their addresses.

    Attributes:
        start, dt: The step's start and length. A sample with a length of zero does not move.
        earliest, latest: The data is taken between these times. They lie just inside the jumps
            before and after the step, so that a stage on a jump gets the values of its own side.
        table: The four rows above, in one array.
    """

    def __init__(self, groups: int, start: Time = 0.0, dt: float = 0.0) -> None:
        self.table = lanes.zeros(4, groups)
        self.start: PerSample = self.table[0]
        self.dt: PerSample = self.table[1]
        self.earliest: PerSample = self.table[2]
        self.latest: PerSample = self.table[3]
        self.table[...] = np.reshape([start, dt, -np.inf, np.inf], (4, 1, 1))

    def scaled(self, factors: PerSample) -> "Step":
        """A copy with each length times a factor. A sample whose factor is zero does not move."""
        step = Step.__new__(Step)
        step.table = self.table.copy()
        step.start, step.dt, step.earliest, step.latest = step.table
        step.dt *= factors
        return step


@dataclass
class Stage:
    """The values of one stage that a scheme's adjoint needs. The other arrays are empty.

    Attributes:
        value: The stage's own state U.
        start: The z that the stage started from.
        trace: An IMEX stage's û, as its solver lays it out.
        time, shift: The time and 1/(aᵢᵢ Δt) of an implicit stage. A shift of zero says that the
            stage was not solved.
    """

    value: State
    start: State
    trace: np.ndarray
    time: Time = 0.0
    shift: float = 0.0

    @cached_property
    def pointers(self) -> tuple[ArrayPointer, ArrayPointer]:
        """The pointers to the value and the trace."""
        return ArrayPointer(self.value), ArrayPointer(self.trace)

    @property
    def nbytes(self) -> int:
        """The bytes of the stage's arrays."""
        return self.value.nbytes + self.start.nbytes + self.trace.nbytes


class Program(NamedTuple):
    """A step as C can take it for one group: the calls, and where they read and write."""

    calls: StructArray
    step: Step
    state: ArrayPointer
    result: ArrayPointer


class Scheme(Protocol):
    """Takes any state one step on. What it remembers between steps only makes it faster.

    The default methods suit a scheme that remembers nothing, and whose state has a trace.

    Attributes:
        rates: The inverse of each sample's stable step, as the last step measured it. It is zero
            if any step is stable, and NaN if the step was not finite.
        error_order: The power of the step with which `error_estimate` falls.
        budget_rates: The `MassBudget.rates`, to which a step adds those of its stages.
    """

    rates: PerSample
    error_order: int
    budget_rates: np.ndarray

    def new_state(self) -> State:
        """A zero state."""

    def new_stages(self) -> list[Stage]:
        """Room for the stages of one step."""

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        """Put the state after a step into `result`, and leave `state` as it is.

        Args:
            step: The start and the length of the step.
            state, result: Two different arrays.
            stages: If any are given, they keep the stages.

        Raises:
            NoConvergence: If a solver fails.
        """

    def error_estimate(self) -> Batched:
        """The last step's u minus that of the embedded scheme."""

    def accept(self) -> None:
        """Note that the next step will start from the last one's result."""
        return

    def reject(self) -> None:
        """Note that the last step's result is discarded."""
        return

    def forget(self, state: State) -> None:
        """Go on from a state as if no step had been taken, so that results can be repeated."""

    def program(self) -> Program | None:
        """A step for C to repeat. None if it needs Python."""
        return None

    def with_trace(self, state: State, time: Time) -> State:
        """The same state as `Spaces` lays it out: u, and then the trace."""
        return state

    def flux_finder(self) -> Callable[[State, Time], np.ndarray]:
        """The map from a single run's state to its rates of outflow, by the last step's fluxes.

        The rates have a row of components for each part of the boundary.
        """

    def destroy(self) -> None:
        """Free the PETSc objects."""
