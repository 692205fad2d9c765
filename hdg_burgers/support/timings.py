"""Where a run's time and iterations go."""

from collections import Counter
from time import perf_counter


class Stopwatch:
    """A context manager that adds up the time spent inside it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._started = 0.0

    def __enter__(self) -> None:
        self._started = perf_counter()

    def __exit__(self, *exception: object) -> None:
        self.seconds += perf_counter() - self._started


class Timings:
    """One stopwatch for each phase of a run, and counts of its iterations."""

    def __init__(self) -> None:
        self.set_up = Stopwatch()
        self.kernels = Stopwatch()
        self.condensation = Stopwatch()
        self.trace_solve = Stopwatch()
        self.output = Stopwatch()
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
