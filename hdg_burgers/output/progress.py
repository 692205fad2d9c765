"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(status: Callable[[], tuple[float, str]], visible: bool) -> Iterator[Callable]:
    """Yield a function that updates the bar. `status` gives the fraction done, and a caption."""
    if not visible or sys.stderr is None:
        yield lambda: None
        return

    def update() -> None:
        done, bar.desc = status()
        bar.update(min(done, 1 - 1e-14) - bar.n)

    done, caption = status()
    with _new_bar(desc=caption, total=1, initial=min(done, 1)) as bar:
        yield update


def _new_bar(**settings: Any) -> Any:
    """A widget in a notebook that has those, and otherwise a line of text."""
    from tqdm import tqdm

    is_notebook = "ipykernel" in sys.modules
    if is_notebook and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(**settings, bar_format=_LAYOUT)
    # Under mpirun or in a log there is no terminal, and each redraw may stay as a line.
    pause = 0.1 if is_notebook or sys.stderr.isatty() else 2.0
    # A notebook shows standard error as an alarm.
    file = sys.stdout if is_notebook else _TolerantStderr()
    return tqdm(**settings, bar_format=_LAYOUT, ncols=79, mininterval=pause, file=file)


class _TolerantStderr:
    """Standard error, but the work goes on when nobody reads that any more."""

    def __init__(self) -> None:
        self.encoding = getattr(sys.stderr, "encoding", "ascii")

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        pass
