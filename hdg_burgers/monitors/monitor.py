"""The interface of every check that a run makes of its own answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.types import Batched, Chosen

FIRST_STEPS = 10
"""For so many steps, a jump in the data at the start may ring without harm to the result."""


class Monitor(ABC):
    """A check that reads the stepper, and warns of some samples or fails them.

    A monitor never changes the state, and does not see replayed steps. Every method is collective.

    Attributes:
        checks_every_step: Whether `check` follows each accepted step, which keeps an ensemble from
            repeating its steps in C. Otherwise it follows the first, the last and some between.
        carried: The arrays that a checkpoint must hold for it, by name. Their last axis is the
            lanes, and they are changed only in place.
    """

    checks_every_step = False

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        self._stepper = stepper
        self._notices = notices
        self._is_warned = np.zeros(problem.spaces.sample_shape, bool)
        self.carried: dict[str, np.ndarray] = {}

    def start(self) -> None:
        """Forget any earlier samples. The stepper now holds the first state."""
        self._is_warned[...] = False

    @abstractmethod
    def check(self) -> None:
        """Look at the stepper's present state."""

    def check_now(self) -> None:
        """Look at the present state, even if the monitor would otherwise wait for a later one."""
        self.check()

    @property
    def _u(self) -> Batched:
        return self._spaces.u_of(self._stepper.state)

    def _warn(
        self, topic: str, category: type[Warning], concerned: Chosen, text: Callable[[int], str]
    ) -> None:
        """Warn of each sample once. `text` gives the message for a place in the lanes."""
        self._notices.report(topic, category, concerned & ~self._is_warned, text)
        self._is_warned |= concerned

    def _report_wrong(
        self, topic: str, category: type[Warning], wrong: Chosen, text: Callable[[int], str]
    ) -> None:
        """Say once of each sample that it is wrong. In a data set, such a sample fails."""
        self._notices.report_wrong(topic, category, wrong & ~self._is_warned, text)
        self._is_warned |= wrong
