"""One level of the hierarchy: a mesh and a method that take samples through a window of time."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.run import Run, fits_lanes
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.studies.datasets.frames import Slab
from hdg_burgers.studies.datasets.hierarchy.choices import MOST_FRAMES_IN_WINDOW
from hdg_burgers.studies.datasets.hierarchy.norms import Norms
from hdg_burgers.studies.datasets.hierarchy.steps import WindowSteps
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.solving import MOST_STEPS_OF_SAMPLE, DrawnSamples, Job
from hdg_burgers.support.errors import BadValue
from hdg_burgers.support.notices import SampleNotices

# An ensemble has at most about so many unknowns in each lane.
_UNKNOWNS = 4000


class Window(NamedTuple):
    """A stretch of the run, with the number of its first frame and the times of its frames."""

    start: float
    end: float
    first_frame: int
    times: list[float]


class Members(NamedTuple):
    """The fine or coarse solutions that a level advances together, with one row each.

    Attributes:
        samples: The sample of each solution.
        longest: The longest step that each sample's coarse solution may take.
        u: The solutions' coefficients. None at the start of the run.
    """

    samples: DrawnSamples
    is_coarse: np.ndarray
    longest: np.ndarray
    u: np.ndarray | None

    def part(self, chosen: slice) -> "Members":
        """Some of the members."""
        u = None if self.u is None else self.u[chosen]
        return Members(self.samples.part(chosen), self.is_coarse[chosen], self.longest[chosen], u)


class Advanced(NamedTuple):
    """The solutions at both ends of a window, their steps, and why some failed, by row.

    `wrong` says why some others failed the check of the budget or of the bounds.
    """

    first: np.ndarray
    last: np.ndarray
    steps: np.ndarray
    failures: dict[int, str]
    wrong: dict[int, str] = {}


class MeshLevel:
    """A mesh and a method, whose solvers are made when a sample first needs them.

    Attributes:
        spaces: The spaces of one sample.
        norms: Measures the level's functions.
        size: The unknowns of one sample.
    """

    def __init__(
        self,
        job: Job,
        problem: Problem,
        method: HDG,
        places: Places,
        notices: SampleNotices,
        most: int,
    ) -> None:
        """The problem is that of some sample. No more than `most` are solved at once."""
        self._job = job
        self._problem = problem
        self.method = method
        self._places = places
        self._notices = notices
        self.spaces = Spaces(problem.mesh, Layout.of(problem, method))
        self.norms = Norms(self.spaces)
        self.size = self.spaces.cells * self.spaces.cell_size
        self._groups = 0
        if fits_lanes(self.spaces, job.schedule, job.solver, is_viscous=problem.viscosity != 0):
            self._groups = max(1, min(_UNKNOWNS // self.size, lanes.batches_for(most)))

    def advance(
        self, members: Members, window: Window, take: Callable[[slice, np.ndarray], None]
    ) -> Advanced:
        """Solve a window. `take` gets some rows, and their frames in an array that is reused."""
        capacity = self._groups * lanes.LANES or 1
        parts = []
        failures: dict[int, str] = {}
        wrong: dict[int, str] = {}
        for first in range(0, len(members.is_coarse), capacity):
            rows = slice(first, first + capacity)
            part = self._advance(members.part(rows), window)
            take(rows, self.slab.values[: len(part.steps), : len(window.times)])
            failures |= {first + place: reason for place, reason in part.failures.items()}
            wrong |= {first + place: reason for place, reason in self._notices.wrong.items()}
            parts.append(part[:3])
        starts, ends, steps = map(np.concatenate, zip(*parts, strict=True))
        return Advanced(starts, ends, steps, failures, wrong)

    @cached_property
    def slab(self) -> Slab:
        """The array that receives the frames."""
        evaluation = self._places.evaluation(self.spaces)
        return Slab(self._run.problem.spaces, evaluation, MOST_FRAMES_IN_WINDOW + 1)

    def require_usable(self) -> None:
        """Raise an InputError if the problem's data cannot be had on this mesh."""
        self._run  # noqa: B018

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if "_run" in vars(self):
            self._run.destroy()

    def _advance(self, members: Members, window: Window) -> Advanced:
        run = self._run
        problem = run.problem
        stepper = run.stepper
        count = len(members.is_coarse)
        groups = problem.spaces.groups
        self._notices.begin(members.samples.numbers)
        self._controller.longest[...] = lanes.from_samples(members.longest, groups)
        self._controller.is_coarse[...] = lanes.from_samples(members.is_coarse, groups)
        problem.choose_samples(*members.samples)
        u = None if members.u is None else self._batched(members.u)
        self.slab.take_values_alone(lanes.batches_for(count))
        try:
            run.start(u, window.start, count)
        except BadValue as error:
            nothing = np.zeros((count, self.size))
            failures = dict.fromkeys(range(count), str(error))
            return Advanced(nothing, nothing, np.ones(count), failures)
        first = self._rows(count) if members.u is None else members.u
        for place, time in enumerate(window.times):
            stepper.advance_until(time)
            self.slab.take(stepper.state, place)
        stepper.advance_until(window.end)
        run.verify()
        steps = stepper.clock.steps.ravel()[:count].copy()
        return Advanced(first, self._rows(count), steps, stepper.failures)

    @cached_property
    def _run(self) -> Run:
        job = self._job
        spaces = self.spaces
        if self._groups:
            spaces = Spaces(spaces.mesh, spaces.layout, self._groups)
        schedule = job.schedule
        problem = DiscreteProblem(self._problem, self.method, spaces, schedule)
        self._controller = WindowSteps(schedule, spaces, len(job.times), MOST_STEPS_OF_SAMPLE)
        # The coarse solution measures what the monitor of the resolution can only suspect.
        return Run(
            problem,
            schedule,
            job.solver,
            self._notices,
            controller=self._controller,
            checks_resolution=False,
        )

    def _batched(self, rows: np.ndarray) -> np.ndarray:
        """Spare lanes repeat the first rows, as their parameters do."""
        if not self._groups:
            return lanes.from_cells(rows.reshape(self.spaces.cells, -1))
        filled = lanes.from_samples(rows, self._groups)
        return filled.swapaxes(1, 2).reshape(-1, self.spaces.cell_size, lanes.LANES)

    def _rows(self, count: int) -> np.ndarray:
        state = self._run.stepper.state
        if not self._groups:
            return lanes.to_cells(self.spaces.u_of(state), self.spaces.cells).reshape(1, -1)
        used = state.reshape(self._groups, self.size, lanes.LANES)[: lanes.batches_for(count)]
        return used.swapaxes(1, 2).copy().reshape(-1, self.size)[:count]
