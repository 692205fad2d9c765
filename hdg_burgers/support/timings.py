"""The seconds and the iteration counts of a run, by phase."""

from collections import Counter
from time import perf_counter


class Stopwatch:
    """A context manager that adds up the time spent inside it, less that of any within it."""

    def __init__(self, running: list["Stopwatch"]) -> None:
        self.seconds = 0.0
        self._started = 0.0
        self._running = running

    def __enter__(self) -> None:
        self._running.append(self)
        self._started = perf_counter()

    def __exit__(self, *exception: object) -> None:
        elapsed = perf_counter() - self._running.pop()._started
        self.seconds += elapsed
        if self._running:
            self._running[-1].seconds -= elapsed


class Timings:
    """One stopwatch for each phase of a run, and counts of its iterations."""

    def __init__(self) -> None:
        running: list[Stopwatch] = []
        self.set_up = Stopwatch(running)
        self.kernels = Stopwatch(running)
        self.condensation = Stopwatch(running)
        self.trace_solve = Stopwatch(running)
        self.output = Stopwatch(running)
        self.counts: Counter[str] = Counter(
            stages=0, iterations=0, krylov_iterations=0, jacobians=0, fallbacks=0, rejected_steps=0
        )
        self._started = perf_counter()

    def summary(self) -> dict[str, float]:
        """Seconds by phase on this rank, then the counts."""
        phases = {
            f"{name}_seconds": watch.seconds
            for name, watch in vars(self).items()
            if isinstance(watch, Stopwatch)
        }
        phases["other_seconds"] = perf_counter() - self._started - sum(phases.values())
        return phases | dict(self.counts)
