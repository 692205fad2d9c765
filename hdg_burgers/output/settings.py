"""The settings of a run's output."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from hdg_burgers.stepping.schedule import span
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_MOST_FRAMES = 10**6


@dataclass(frozen=True)
class Output:
    """The results to write.

    Args:
        directory: Where they go.
        every: Steps between frames. With no other rule for frames, there are about 20.
        interval: Time between frames. Steps end on these times.
        times: More times for frames. Steps end on these too.
        checkpoint_every: Steps between checkpoints. There is one at the start and the end anyway.
        probes: Points at which the history records u.
        fluxes: Whether the history has a column flux_<part> for each part of the boundary.
        integrals: Formulas for `Solution.integral`, by the names of their columns in the history.
        picture: Whether to draw the final solution.
        spectrum: {"start": t} writes the mean of the spectrum from that time on, and True from
            the start of the run.
        movie: Whether to draw the frames as a GIF.
        overwrite: Whether earlier results in the directory may be replaced.

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> problem = Problem(mesh, 0.1, initial="sin(pi*x)")
        >>> output = Output("results", interval=0.1, probes=[[0.5]], movie=True)
        >>> solution = solve(problem, HDG(2), 0.5, steps=10, output=output)
        >>> sorted(path.name for path in Path("results").glob("*.*"))
        ['checkpoint.hdg', 'history.csv', 'movie.gif', 'run.json', 'solution.png', 'solution.pvd']
    """

    directory: str | os.PathLike = "results"
    _: KW_ONLY
    every: int | None = None
    interval: float | None = None
    times: Sequence[float] = ()
    checkpoint_every: int | None = None
    probes: Sequence[Sequence[float]] = ()
    fluxes: bool = False
    integrals: Mapping[str, str] | None = None
    picture: bool = True
    spectrum: Mapping[str, float] | bool | None = None
    movie: bool = False
    overwrite: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.directory, str | os.PathLike) or "\0" in str(self.directory):
            raise InputError(f"directory must be a path, not {checks.shown(self.directory)}")
        for name in ("every", "checkpoint_every"):
            if getattr(self, name) is not None:
                checks.integer(name, getattr(self, name))
        if self.interval is not None:
            checks.positive("interval", self.interval)
        for time in checks.sequence("times", self.times):
            checks.number("times", time)
        checks.sequence("probes", self.probes)
        checks.flag("fluxes", self.fluxes)
        if self.integrals is not None:
            checks.instance("integrals", self.integrals, Mapping)
        for name, formula in (self.integrals or {}).items():
            if not (isinstance(name, str) and name.isidentifier()):
                raise InputError(
                    f"integrals: the name {checks.shown(name)} must be of letters, digits and _"
                )
            checks.instance(f"integrals.{name}", formula, str)
        checks.flag("picture", self.picture)
        checks.flag("movie", self.movie)
        checks.flag("overwrite", self.overwrite)
        if not isinstance(self.spectrum, bool | None):
            checks.keys("spectrum", self.spectrum, ["start"])
            checks.number("spectrum.start", self.spectrum.get("start", 0))

    def spectrum_start(self, start_time: float) -> float | None:
        """When the mean of the spectrum starts. None if none is wanted."""
        if isinstance(self.spectrum, Mapping):
            return float(self.spectrum.get("start", start_time))
        return start_time if self.spectrum else None

    def frame_times(self, end_time: float | None, start_time: float = 0.0) -> list[float]:
        """The times that `interval` and `times` ask for, in order."""
        start, end = span(start_time, end_time)
        if (first := min(self.times, default=start)) < min(start, 0):
            raise InputError(f"times must not be negative and before the start, like {first}")
        count = (end - start) / self.interval if self.interval else 0
        if count > _MOST_FRAMES:
            raise InputError(f"interval asks for more than {_MOST_FRAMES} frames")
        regular = (start + n * (self.interval or 0) for n in range(1, int(count) + 1))
        return sorted({*map(float, self.times), *regular})
