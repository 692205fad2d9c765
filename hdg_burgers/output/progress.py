"""The progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hdg_burgers.stepping.stepper import Stepper

_LAYOUT = "{percentage:3.0f}%|{bar}| t = {n:.4g} of {total:g} [{elapsed}<{remaining}]"


@contextmanager
def progress_bar(stepper: Stepper, visible: bool) -> Iterator[Callable[[], object]]:
    """Yields a function that brings the bar up to date."""
    if not visible:
        yield lambda: None
        return
    from tqdm import tqdm

    # Under mpirun or in a log there is no terminal, and each redraw may stay as a line.
    pause = 0.1 if sys.stderr.isatty() else 2.0
    end = stepper.schedule.end
    start = min(stepper.time, end)
    with tqdm(total=end, initial=start, bar_format=_LAYOUT, ncols=79, mininterval=pause) as bar:
        yield lambda: bar.update(min(stepper.time, end * (1 - 1e-14)) - bar.n)
