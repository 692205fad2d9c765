"""Printing, which only rank 0 does."""

import logging
import os
import sys
import time
from typing import Any, TextIO

from hdg_burgers.support import environment


def is_root() -> bool:
    """Whether this is rank 0. Without a working MPI, the launcher is asked."""
    world = running_world()
    return (world.rank if world else environment.launched_as()[0]) == 0


def running_world() -> Any:
    """MPI's world, if MPI has started and has more than one rank."""
    mpi: Any = sys.modules.get("mpi4py.MPI")
    is_running = hasattr(mpi, "Is_initialized") and mpi.Is_initialized()
    return mpi.COMM_WORLD if is_running and mpi.COMM_WORLD.size > 1 else None


def silence(stream: TextIO) -> None:
    """Let a stream that nobody reads any more swallow what it is given."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: str) -> None:
    """Print a result on standard output."""
    if is_root():
        try:
            print(text, flush=True)
        except BrokenPipeError:
            # The reader has all it wants. The files are still to be written.
            silence(sys.stdout)


def note(text: str, end: str = "\n") -> None:
    """Print a remark or a warning on standard error."""
    if is_root():
        try:
            print(text, end=end, file=sys.stderr, flush=True)
        except OSError:
            silence(sys.stderr)


def note_files(is_wanted: bool) -> None:
    """Print on standard error, or do not, the line that each reader logs about its file."""
    log = logging.getLogger("hdg_burgers.files")
    log.handlers = [_FirstNotes()] if is_wanted else []
    log.setLevel(logging.INFO if is_wanted else logging.NOTSET)


class _FirstNotes(logging.Handler):
    """Prints a line only once, though a study may read its file for each mesh."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            note(text)


def complain(message: str, status: int) -> int:
    """Report why the command ends, and pass its status on."""
    note(f"hdg-burgers: {message}")
    if not is_root():
        # A launcher may kill the first process, still unheard, as soon as another fails.
        time.sleep(0.3)
    return status


def listing(values: dict[str, Any]) -> str:
    """A summary, one value a line."""

    def shown(name: str, value: Any) -> str:
        if isinstance(value, list):
            joint = "; " if isinstance(value[0], list) else ", "
            return joint.join(shown(name, item) for item in value)
        if isinstance(value, float):
            return format(value, ".2f" if name.endswith("seconds") else ".8g")
        return str(value)

    return "\n".join(f"{name:<21} {shown(name, value)}" for name, value in values.items())
