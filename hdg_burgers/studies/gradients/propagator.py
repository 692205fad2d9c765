"""Splits a batch into the blocks that are solved together, and joins their results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from threading import RLock
from typing import NamedTuple

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.gradients.course import Course, Failure, Passage, Task
from hdg_burgers.studies.gradients.inputs import Batch, Signature
from hdg_burgers.support.errors import InputError, SolveError
from hdg_burgers.support.parallel import one_blas_thread
from hdg_burgers.wiring import fits_lanes

# A block has about so many unknowns in each lane: enough to hide Python, and few enough for cache.
_UNKNOWNS = 2000


class Block(NamedTuple):
    """Some of a batch's samples, and their solve."""

    samples: np.ndarray
    course: Course
    passage: Passage


class Outcome(NamedTuple):
    """A batch, its observed values with one row a sample, and the solves that gave them."""

    batch: Batch
    values: np.ndarray
    blocks: list[Block]

    @property
    def nbytes(self) -> float:
        """The memory that it holds."""
        tapes = [block.passage.tape for block in self.blocks]
        return 2 * self.values.nbytes + sum(tape.nbytes for tape in tapes if tape)


class Propagator:
    """The engine behind a map and a fit. Every method is collective, and safe for threads.

    Attributes:
        signature: The inputs that it takes.
        tolerance: The error that the solver allows in a stage, relative to the solution.
    """

    def __init__(self, task: Task, spaces: Spaces) -> None:
        """`spaces` are those of a single run."""
        self._task = task
        self._spaces = spaces
        self.signature = Signature(
            task.problem, (task.coefficients.shape[0] // spaces.components, *spaces.shape)
        )
        self.tolerance = task.solver.tolerance
        self._courses: dict[tuple, Course] = {}
        self._is_closed = False
        self._lock = RLock()

    def solve(
        self,
        inputs: Mapping[str, object],
        for_gradient: bool = False,
        like: Outcome | None = None,
        notes_steps: bool = False,
    ) -> Outcome:
        """Solve for some inputs.

        Args:
            inputs: By name.
            for_gradient: Whether to keep what `gradient` needs.
            like: An outcome for inputs of the same shapes, whose steps are taken again.
            notes_steps: Whether this one may serve as such. One for a gradient always may.
        """
        batch = self.signature.batch_of(inputs)
        parts = [block.samples for block in like.blocks] if like else self._parts(batch)
        budget = self._task.memory / len(parts) if for_gradient else None
        blocks = []
        for number, samples in enumerate(parts):
            part = batch.part(samples)
            with self._working(batch, samples):
                course = self._course_for(part)
                path = like.blocks[number].passage.path if like else None
                blocks.append(Block(samples, course, course.solve(part, budget, path, notes_steps)))
        values = np.concatenate([block.passage.values for block in blocks])
        return Outcome(batch, values[np.argsort(np.concatenate(parts))], blocks)

    def gradient(self, outcome: Outcome, weights: np.ndarray) -> dict[str, np.ndarray]:
        """That of Σ weights * values, in the shapes of the inputs."""
        batch = outcome.batch
        gradient = {name: np.zeros(values.shape) for name, values in batch.values.items()}
        for samples, course, passage in outcome.blocks:
            with self._working(batch, samples):
                for name, values in course.gradient(passage, weights[samples]).items():
                    gradient[name][samples] = values
        for name, values in gradient.items():
            if not np.isfinite(values).all():
                raise SolveError(
                    f"the gradient by {name} is not finite. A formula has no derivative at these "
                    "inputs, or the solution is too sensitive to them."
                )
        return {
            name: values if name in batch.batched else values.sum(0)
            for name, values in gradient.items()
        }

    def close(self) -> None:
        """Free the solvers."""
        self._is_closed = True
        while self._courses:
            self._courses.popitem()[1].destroy()

    @contextmanager
    def _working(self, batch: Batch, samples: np.ndarray) -> Iterator[None]:
        if self._is_closed:
            raise InputError("the map is closed")
        try:
            with self._lock, one_blas_thread():
                yield
        except Failure as failure:
            where = f"in sample {samples[failure.place]}, " if batch.batched else ""
            raise SolveError(f"{where}{failure}") from None

    def _parts(self, batch: Batch) -> list[np.ndarray]:
        """Viscous and inviscid samples have other kernels, so they never share a block."""
        spaces = self._spaces
        order = np.arange(len(batch.viscosities))
        if self.signature.takes_state and "initial" in batch.values:
            # A group takes as many steps as its fastest sample, so similar ones go together.
            order = np.abs(batch.values["initial"]).reshape(len(order), -1).max(1).argsort()
        parts = []
        for is_viscous in (True, False):
            alike = order[(batch.viscosities[order] > 0) == is_viscous]
            size = 1
            if len(alike) > 1 and fits_lanes(spaces, self._task.schedule, is_viscous):
                size = lanes.LANES * max(1, _UNKNOWNS // (spaces.cells * spaces.cell_size))
            parts += [alike[first : first + size] for first in range(0, len(alike), size)]
        return parts

    def _course_for(self, batch: Batch) -> Course:
        size = len(batch.viscosities)
        groups = lanes.batches_for(size) if size > 1 else 0
        key = groups, bool(batch.viscosities[0]), *batch.values
        if key not in self._courses:
            spaces = (
                Spaces(self._spaces.mesh, self._spaces.layout, groups) if groups else self._spaces
            )
            self._courses[key] = Course(self._task, spaces, batch, self.signature.takes_state)
        return self._courses[key]
