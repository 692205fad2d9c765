"""Solves samples: many at once in the lanes if they are small, or else one after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.run import Run, fits_lanes
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Layout, Spaces, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.studies.datasets.frames import Frames, Sink
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.variation import Variation
from hdg_burgers.support.errors import BadValue
from hdg_burgers.support.notices import SampleNotices

# A sample that would take more steps than this fails, since it would hold up the whole set.
MOST_STEPS_OF_SAMPLE = 10**7
# Enough groups to hide Python's work at each frame, unless they would have more unknowns than this.
_GROUPS = 48
_UNKNOWNS = 20_000
MOST_REASONS = 5
TOO_LARGE = "it is too large for single precision"


class DrawnSamples(NamedTuple):
    """Some samples' numbers in the data set, their ν, and their varied parameters."""

    numbers: np.ndarray
    viscosities: np.ndarray
    parameters: dict[str, np.ndarray]

    def part(self, chosen: np.ndarray | slice) -> "DrawnSamples":
        """Some of the samples."""
        parameters = {name: values[chosen] for name, values in self.parameters.items()}
        return DrawnSamples(self.numbers[chosen], self.viscosities[chosen], parameters)

    def by_viscosity(self) -> tuple[dict[bool, np.ndarray], dict[int, str]]:
        """The places of the viscous samples and of the inviscid ones, and why any others fail."""
        nu = self.viscosities
        places = {True: np.flatnonzero(nu > 0), False: np.flatnonzero(nu == 0)}
        meaningless = self.numbers[~(nu >= 0)].tolist()
        return places, dict.fromkeys(meaningless, "its viscosity is negative, or has no value")


@dataclass(frozen=True)
class Job:
    """The case that every sample is made from. `times` are those of the frames."""

    problem: Problem
    method: HDG
    schedule: Schedule
    solver: Solver
    variation: Variation
    times: np.ndarray

    def drawn(self, numbers: np.ndarray) -> DrawnSamples:
        """The samples with some numbers."""
        viscosities = self.variation.viscosities(self.problem, numbers)
        return DrawnSamples(numbers, viscosities, self.variation.values(numbers))


class Solved(NamedTuple):
    """For each of some samples: its roughness, which is NaN if it failed, and any error."""

    roughness: np.ndarray
    errors: np.ndarray | None = None


class _PartSolved(NamedTuple):
    """Some samples' roughness, and why some failed, by their place among them."""

    roughness: np.ndarray | float
    failures: dict[int, str]


class SampleSolver:
    """Solves any of a job's samples. No sample's result depends on which others it is solved with.

    Attributes:
        at_once: How many samples are best asked for at once.
        reasons: Why the first few that failed did so.
        listener: A function that may be told the fraction of a call that is done.
        notices: The doubts about the samples.
        spaces, places: The spaces of one sample, and where its values are taken.
    """

    def __init__(self, job: Job, places: Callable[[Spaces], Places] | Places, most: int) -> None:
        """`most` is the greatest number that will be wanted."""
        self._job = job
        self.reasons: dict[int, str] = {}
        self.notices = SampleNotices()
        self.listener: Callable[[float], object] = lambda fraction: None
        self.spaces = spaces = spaces_for(job.problem.mesh, Layout.of(job.problem, job.method))
        self.places = places if isinstance(places, Places) else places(spaces)
        size = spaces.cells * spaces.cell_size
        self._groups = max(1, min(_GROUPS, _UNKNOWNS // size, -(-most // LANES)))
        uses_lanes = self._fits_lanes(is_viscous=True) or self._fits_lanes(is_viscous=False)
        self.at_once = self._groups * LANES if uses_lanes else 1
        # One set-up serves call after call. Inviscid samples need their own.
        self._ensembles: dict[bool, tuple[Run, Frames]] = {}

    def solve(self, samples: np.ndarray, sink: Sink) -> Solved:
        """Pass the samples' frames to the sink."""
        roughness = np.full((len(samples), 2), np.nan)
        drawn = self._job.drawn(samples)
        kinds, reasons = drawn.by_viscosity()
        for is_viscous, alike in kinds.items():
            size = self.at_once if self._fits_lanes(is_viscous) else 1
            for first in range(0, len(alike), size):
                part = alike[first : first + size]
                outcome = self._solve_part(drawn.part(part), is_viscous, sink)
                roughness[part] = outcome.roughness
                for place, reason in outcome.failures.items():
                    roughness[part[place]] = np.nan
                    reasons[int(samples[part[place]])] = reason
        failed = samples[np.isnan(roughness[:, 0])].tolist()
        for sample in failed[: max(0, MOST_REASONS - len(self.reasons))]:
            self.reasons[sample] = reasons.get(sample, TOO_LARGE)
        return Solved(roughness)

    def close(self) -> None:
        """Do nothing, as each sample that had PETSc objects has freed them."""

    @cached_property
    def evaluation(self) -> Evaluation:
        """The matrix from u's coefficients to the stored values."""
        return self.places.evaluation(self.spaces)

    def _fits_lanes(self, is_viscous: bool) -> bool:
        return fits_lanes(self.spaces, self._job.schedule, self._job.solver, is_viscous)

    def _solve_part(self, drawn: DrawnSamples, is_viscous: bool, sink: Sink) -> _PartSolved:
        """Solve samples that are all viscous, or all inviscid."""
        samples = drawn.numbers
        self.notices.begin(samples)
        try:
            if self._fits_lanes(is_viscous):
                return self._together(drawn, is_viscous, sink)
            return self._alone(samples, sink)
        except BadValue as error:
            return _PartSolved(np.nan, dict.fromkeys(range(len(samples)), str(error)))

    def _together(self, drawn: DrawnSamples, is_viscous: bool, sink: Sink) -> _PartSolved:
        if is_viscous not in self._ensembles:
            spaces = Spaces(self._job.problem.mesh, self.spaces.layout, self._groups)
            run = self._run_for(int(drawn.numbers[0]), spaces)
            self._ensembles[is_viscous] = run, self._frames_on(spaces)
        run, frames = self._ensembles[is_viscous]
        run.problem.choose_samples(*drawn)
        return self._stepped(run, frames, drawn.numbers, sink)

    def _alone(self, samples: np.ndarray, sink: Sink) -> _PartSolved:
        run = self._run_for(int(samples[0]), self.spaces)
        try:
            return self._stepped(run, self._single_frames, samples, sink)
        finally:
            run.destroy()

    def _run_for(self, sample: int, spaces: Spaces) -> Run:
        job = self._job
        stated = job.variation.problem_of(job.problem, sample)
        problem = DiscreteProblem(stated, job.method, spaces, job.schedule)
        return Run(problem, job.schedule, job.solver, self.notices, most_steps=MOST_STEPS_OF_SAMPLE)

    def _stepped(self, run: Run, frames: Frames, samples: np.ndarray, sink: Sink) -> _PartSolved:
        stepper = run.stepper
        frames.begin(samples, sink)
        # A sample's NaN is noticed by the stepper, and concerns no other.
        with np.errstate(all="ignore"):
            run.start(samples=len(samples))
            for time in self._job.times.tolist():
                stepper.advance_until(time)
                if len(stepper.failures) == len(samples):
                    return _PartSolved(np.nan, stepper.failures)
                frames.take(stepper.state, stepper.clock.steps)
        return _PartSolved(frames.roughness(), self.notices.wrong | stepper.failures)

    def _frames_on(self, spaces: Spaces) -> Frames:
        return Frames(spaces, self.evaluation, len(self._job.times))

    @cached_property
    def _single_frames(self) -> Frames:
        return self._frames_on(self.spaces)
