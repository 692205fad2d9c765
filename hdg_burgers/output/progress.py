"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_LAYOUT = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(status: Callable[[], tuple[float, str]], visible: bool) -> Iterator[Callable]:
    """Yields a function that brings the bar up to date. `status` gives a share and a caption."""
    if not visible or sys.stderr is None:
        yield lambda: None
        return
    from tqdm import tqdm

    def update() -> None:
        done, bar.desc = status()
        bar.update(min(done, 1 - 1e-14) - bar.n)

    # Under mpirun or in a log there is no terminal, and each redraw may stay as a line.
    pause = 0.1 if sys.stderr.isatty() else 2.0
    done, caption = status()
    settings = {"bar_format": _LAYOUT, "ncols": 79, "mininterval": pause, "file": _Forgiving()}
    with tqdm(desc=caption, total=1, initial=min(done, 1), **settings) as bar:
        yield update


class _Forgiving:
    """Standard error, but the work goes on when nobody reads that any more."""

    def __init__(self) -> None:
        self.encoding = getattr(sys.stderr, "encoding", "ascii")

    def write(self, text: str) -> None:
        with suppress(OSError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def flush(self) -> None:
        pass
