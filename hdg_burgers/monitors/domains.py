"""Fails the samples in which a formula has left the values for which it has a meaning."""

from collections.abc import Callable

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.diagnosis import Diagnosis
from hdg_burgers.support.types import Chosen, PerSample, State

Fail = Callable[[Chosen, Callable[[int], str]], None]
"""Takes some samples, and a function that gives the reason for each."""


class PowerWatch:
    """Fails a sample in which a base is negative in earnest, as the power then has no meaning."""

    def __init__(
        self,
        problem: DiscreteProblem,
        diagnosis: Diagnosis,
        fail: Fail,
    ) -> None:
        self._problem = problem
        self._diagnosis = diagnosis
        self._fail = fail

    def begin(self) -> None:
        """It remembers nothing."""

    def look(self, state: State, time: PerSample, is_sound: Chosen) -> None:
        """Look at the sound samples."""
        u = self._problem.spaces.u_of(state)
        for term in self._problem.terms:
            if term.has_powers:

                def reason(place: int, label: str = term.label) -> str:
                    return (
                        f"at t = {time.flat[place]:.9g}, {label} is NaN: it takes a fractional "
                        "power of a negative number. Put abs or max around the base."
                    )

                self._fail(self._diagnosis.outside_domain(term, u, time), reason)


class ViscosityWatch:
    """Fails a sample whose ν is negative by more than an undershoot."""

    def __init__(self, problem: DiscreteProblem, fail: Fail) -> None:
        self._problem = problem
        self._fail = fail

    def begin(self) -> None:
        """It remembers nothing."""

    def look(self, state: State, time: PerSample, is_sound: Chosen | None = None) -> None:
        """Look at the samples."""
        self._fail(*self._problem.diffusion.negatives(self._problem.spaces.u_of(state), time))


def note_size(problem: DiscreteProblem, state: State) -> None:
    """Bring the greatest |u| so far up to date."""
    spaces = problem.spaces
    size = problem.symbols.size.value
    np.fmax(size, spaces.sample_maximum(np.abs(spaces.u_of(state)).max(1)), out=size)
