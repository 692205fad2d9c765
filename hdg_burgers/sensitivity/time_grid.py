"""The steps of a solve, kept so that other solves can take them again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.support.types import Chosen, State


@dataclass
class TimeGrid:
    """A `Recording` of a solve's steps alone, with how many of them led to each observation."""

    steps: list[Step] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)

    def open(self, state: State) -> Sequence[Stage]:
        """Ask for no stages."""
        return ()

    def close(self, step: Step, state: State, result: State) -> None:
        """Note a step."""
        self.steps.append(step)

    def halved(self, chosen: Chosen) -> "TimeGrid":
        """The grid in which each step of some samples is cut into two.

        With one more axis in front, `chosen` has the samples for each step.
        """
        by_step = iter(np.broadcast_to(chosen, (len(self.steps), *chosen.shape[-2:])))

        def halves(step: Step) -> Iterator[Step]:
            is_cut = next(by_step)
            yield step.scaled(np.where(is_cut, 0.5, 1.0))
            second = step.scaled(np.where(is_cut, 0.5, 0.0))
            second.start += second.dt
            yield second

        return self._divided(halves)

    def split_at_jumps(self, stop_times: StopTimes, margin: float) -> "TimeGrid":
        """The grid in which a step also ends on each jump, unless one ends within a margin of it.

        Inputs that move a jump then change the solution smoothly, since no other step changes.
        """

        def pieces(step: Step) -> Iterator[Step]:
            rest = step.scaled(np.ones(step.dt.shape))
            while rest.dt.any():
                segment = stop_times.segment_from(rest.start + margin)
                rest.earliest[...] = segment.earliest
                rest.latest[...] = segment.latest
                piece = rest.scaled(np.ones(step.dt.shape))
                to_jump = segment.latest - rest.start
                np.copyto(piece.dt, to_jump, where=to_jump < rest.dt - margin)
                yield piece
                rest.start += piece.dt
                rest.dt -= piece.dt

        return self._divided(pieces)

    def _divided(self, parts_of: Callable[[Step], Iterator[Step]]) -> "TimeGrid":
        divided = [[part for part in parts_of(step) if part.dt.any()] for step in self.steps]
        counts = [0, *accumulate(map(len, divided))]
        steps = [part for parts in divided for part in parts]
        return TimeGrid(steps, [counts[count] for count in self.counts])
