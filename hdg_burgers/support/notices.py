"""Where the warnings about a solution go: to the user at once, or into a data set's report."""

from collections.abc import Callable
from typing import NamedTuple
from warnings import WarningMessage

from mpi4py import MPI

import numpy as np

from hdg_burgers.support.parallel import warn

_MOST_LISTED = 10


class Notices:
    """Warns as soon as something is noticed in a single run."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def report(
        self, topic: str, category: type[Warning], concerned: np.ndarray, text: Callable[[int], str]
    ) -> None:
        """Note a concern about some samples. Every rank of the run must call this together.

        Args:
            topic: Reports with one topic make one warning.
            category: The warning's class.
            concerned: True for the samples in question, by their place in the lanes.
            text: Gives the message for one such place.
        """
        if concerned.any():
            warn(self._comm, text(0), category)

    def report_wrong(
        self, topic: str, category: type[Warning], wrong: np.ndarray, text: Callable[[int], str]
    ) -> None:
        """Note that some samples are known to be wrong. The arguments are those of `report`."""
        self.report(topic, category, wrong, text)


class FirstNotices(Notices):
    """Warns once of each topic, however many runs there are, as in a loop of an optimiser.

    Attributes:
        is_muted: Whether reports are dropped for now.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        super().__init__(comm)
        self._topics: set[str] = set()
        self.is_muted = False

    def report(
        self, topic: str, category: type[Warning], concerned: np.ndarray, text: Callable[[int], str]
    ) -> None:
        if concerned.any() and topic not in self._topics and not self.is_muted:
            warn(self._comm, text(int(concerned.argmax())), category)
            self._topics.add(topic)


class _Concern(NamedTuple):
    category: type[Warning]
    samples: set[int]
    first: int
    text_of_first: str


class SampleNotices(Notices):
    """Collects the concerns about a data set's samples, so that each kind is warned of once.

    Attributes:
        samples: The numbers of the samples being solved, by their place in the lanes.
        wrong: Why some of those are known to be wrong, by their place. The caller must fail them.
    """

    def __init__(self) -> None:
        super().__init__(MPI.COMM_SELF)
        self.samples = np.zeros(0, int)
        self.wrong: dict[int, str] = {}
        self._concerns: dict[str, _Concern] = {}

    def begin(self, samples: np.ndarray) -> None:
        """Note which samples are solved next."""
        self.samples = samples
        self.wrong = {}

    def report_wrong(
        self, topic: str, category: type[Warning], wrong: np.ndarray, text: Callable[[int], str]
    ) -> None:
        for place in np.flatnonzero(wrong.ravel()[: len(self.samples)]).tolist():
            self.wrong.setdefault(place, text(place).removesuffix("."))

    def report(
        self, topic: str, category: type[Warning], concerned: np.ndarray, text: Callable[[int], str]
    ) -> None:
        places = np.flatnonzero(concerned.ravel()[: len(self.samples)])
        if len(places):
            samples = self.samples[places].tolist()
            concern = _Concern(category, set(samples), samples[0], text(places[0]))
            _merge(self._concerns, topic, concern)

    def pass_on(self, caught: WarningMessage) -> None:
        """Take a warning that came from elsewhere, and put it down to the first sample."""
        category = caught.category
        self.report(
            category.__name__, category, np.ones(1, bool), lambda place: str(caught.message)
        )

    def announce(self, comm: MPI.Comm) -> None:
        """Give one warning for each topic, with the samples of all the ranks."""
        concerns: dict[str, _Concern] = {}
        for of_one_rank in comm.allgather(self._concerns):
            for topic, concern in of_one_rank.items():
                _merge(concerns, topic, concern)
        for concern in concerns.values():
            message = f"in sample {concern.first}, {concern.text_of_first}"
            if len(concern.samples) > 1:
                count = len(concern.samples)
                message += f" This concerns {count} samples: {listed(sorted(concern.samples))}."
            warn(comm, message, concern.category)


def listed(samples: list[int]) -> str:
    """The first few of some samples' numbers."""
    shown = ", ".join(map(str, samples[:_MOST_LISTED]))
    return f"{shown}, ..." if len(samples) > _MOST_LISTED else shown


def _merge(concerns: dict[str, _Concern], topic: str, new: _Concern) -> None:
    known = concerns.setdefault(topic, new)
    known.samples.update(new.samples)
    if new.first < known.first:
        concerns[topic] = new._replace(samples=known.samples)
