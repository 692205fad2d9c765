"""Holds back Ctrl-C, SIGTERM and a hang-up until the ranks can stop together."""

import signal
import threading
from typing import Any, Self

from mpi4py import MPI

from hdg_burgers.support.parallel import reduced


class DeferredSignals:
    """A context in which SIGINT, SIGTERM and SIGHUP are only noted."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._number = 0
        self._handlers: dict[int, Any] = {}

    def received(self) -> int:
        """The number of a signal that any rank has had, or 0."""
        return int(reduced(self._comm, self._number, MPI.MAX))

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            numbers = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # nohup ignores it.
                numbers.append(signal.SIGHUP)
            self._handlers = {number: signal.signal(number, self._note) for number in numbers}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: object) -> None:
        self._number = number
