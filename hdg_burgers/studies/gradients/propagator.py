"""Splits a call's samples into parts that are solved together, and joins their results."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from threading import RLock
from typing import NamedTuple

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.run import fits_lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.gradients.differentiable_solver import (
    DifferentiableSolver,
    ForwardSolve,
    Task,
)
from hdg_burgers.studies.gradients.inputs import Samples, Signature, Values
from hdg_burgers.support.errors import InputError, SampleError, SolveError, UnusedOptionWarning
from hdg_burgers.support.parallel import one_blas_thread, warn

# A part has about so many unknowns in each lane: enough to hide Python, and few enough for cache.
_UNKNOWNS = 2000
_NO_OSEEN = (
    'iteration = "oseen" is not used: a gradient needs the true Jacobian, so the stages are found '
    "by Newton's iteration. Both converge to the same result."
)


class Part(NamedTuple):
    """The numbers of some of a call's samples, and their solve."""

    numbers: np.ndarray
    solver: DifferentiableSolver
    solve: ForwardSolve


class Outcome(NamedTuple):
    """A call's samples, their observed values with one row each, and the solves of the parts."""

    samples: Samples
    values: np.ndarray
    parts: list[Part]

    @property
    def steps(self) -> int:
        """The most steps that a solve for a gradient has taken."""
        return max(len(part.solve.grid.steps) if part.solve.grid else 0 for part in self.parts)

    @property
    def nbytes(self) -> float:
        """The bytes of the values and of the tapes."""
        tapes = [part.solve.tape for part in self.parts]
        return 2 * self.values.nbytes + sum(tape.nbytes for tape in tapes if tape)


class Propagator:
    """The solver of a map or a fit. Every method is collective, and safe for threads.

    Attributes:
        signature: The names and the shapes of the inputs.
        tolerance: The error that the solver allows in a stage, relative to the solution.
    """

    def __init__(self, task: Task, spaces: Spaces) -> None:
        """`spaces` are those of a single run."""
        if task.solver.iteration == "oseen":
            warn(spaces.comm, _NO_OSEEN, UnusedOptionWarning)
            task = replace(task, solver=replace(task.solver, iteration="newton"))
        self._task = task
        self._spaces = spaces
        self.signature = Signature(
            task.problem, (task.coefficients.shape[0] // spaces.components, *spaces.shape)
        )
        self.tolerance = task.solver.tolerance
        self._solvers: dict[tuple, list[DifferentiableSolver]] = {}
        self._is_closed = False
        self._lock = RLock()

    def solve(
        self,
        inputs: Mapping[str, object],
        for_gradient: bool = False,
        like: Outcome | None = None,
        most_steps: int | None = None,
    ) -> Outcome:
        """Solve for some inputs.

        Args:
            inputs: The inputs, by name.
            for_gradient: Whether to keep what `gradient` needs.
            like: An outcome for a gradient, with inputs of the same shapes, whose steps to take.
            most_steps: A sample fails if, at its speed, it would take more.
        """
        samples = self.signature.samples_of(inputs)
        division = [part.numbers for part in like.parts] if like else self._division(samples)
        grids = [part.solve.grid for part in like.parts] if like else [None] * len(division)
        budget = self._task.memory / len(division) if for_gradient else None
        parts = []
        for numbers, grid in zip(division, grids, strict=True):
            some = samples.part(numbers)
            with self._working(samples, numbers):
                solver = self._solver_for(some)
                solve = solver.solve(some, budget, grid, most_steps)
            parts.append(Part(numbers, solver, solve))
        values = np.concatenate([part.solve.values for part in parts])
        return Outcome(samples, values[np.argsort(np.concatenate(division))], parts)

    def gradient(self, outcome: Outcome, weights: np.ndarray) -> Values:
        """The gradient of Σ weights * values on an outcome's steps, in the shapes of the inputs."""
        by_part = []
        for numbers, solver, solve in outcome.parts:
            with self._working(outcome.samples, numbers):
                by_part.append(solver.gradient(solve, weights[numbers]))
        return self._completed(outcome, weights, by_part)

    def settled(self, outcome: Outcome, weights: np.ndarray) -> tuple[Outcome, Values]:
        """The gradient on steps that are short enough for it, and an outcome with those steps.

        If they are new steps, the outcome can only serve as `like`.
        """
        parts = []
        by_part = []
        for numbers, solver, solve in outcome.parts:
            with self._working(outcome.samples, numbers):
                grid, gradient = solver.settled(solve, weights[numbers])
            parts.append(Part(numbers, solver, solve._replace(grid=grid)))
            by_part.append(gradient)
        if any(
            new.solve.grid is not old.solve.grid
            for new, old in zip(parts, outcome.parts, strict=True)
        ):
            outcome = outcome._replace(parts=parts)
        return outcome, self._completed(outcome, weights, by_part)

    def close(self) -> None:
        """Free the solvers."""
        self._is_closed = True
        while self._solvers:
            for solver in self._solvers.popitem()[1]:
                solver.destroy()

    def _completed(self, outcome: Outcome, weights: np.ndarray, by_part: list[Values]) -> Values:
        """Join the parts' gradients. Where an input moves a switching time, take a difference."""
        samples = outcome.samples
        gradient = {name: np.zeros(values.shape) for name, values in samples.values.items()}
        increments = {name: np.zeros(len(weights)) for name in samples.values}
        for part, found in zip(outcome.parts, by_part, strict=True):
            for name, values in found.items():
                gradient[name][part.numbers] = values
                increments[name][part.numbers] = part.solve.increments.get(name, 0.0)
        for name, increment in increments.items():
            if increment.any():
                ahead, behind = (samples.values[name] + sign * increment for sign in (1, -1))
                change = self.solve(samples.values | {name: ahead}, like=outcome).values
                change -= self.solve(samples.values | {name: behind}, like=outcome).values
                is_moved = increment > 0
                np.divide((weights * change).sum(1), ahead - behind, gradient[name], where=is_moved)
        for name, values in gradient.items():
            if not np.isfinite(values).all():
                raise SolveError(
                    f"the gradient by {name} is not finite. A formula has no derivative at these "
                    "inputs, or the solution is too sensitive to them."
                )
        return {
            name: values if name in samples.varied else values.sum(0)
            for name, values in gradient.items()
        }

    @contextmanager
    def _working(self, samples: Samples, numbers: np.ndarray) -> Iterator[None]:
        if self._is_closed:
            raise InputError("the map is closed")
        try:
            with self._lock, one_blas_thread():
                yield
        except SampleError as failure:
            where = f"in sample {numbers[failure.place]}, " if samples.varied else ""
            raise SolveError(f"{where}{failure}") from None

    def _division(self, samples: Samples) -> list[np.ndarray]:
        """Viscous and inviscid samples have other kernels, so they never share a part."""
        spaces = self._spaces
        task = self._task
        order = np.arange(len(samples.viscosities))
        if self.signature.takes_state and "initial" in samples.values:
            # A group takes as many steps as its fastest sample, so similar ones go together.
            order = np.abs(samples.values["initial"]).reshape(len(order), -1).max(1).argsort()
        parts = []
        for is_viscous in (True, False):
            alike = order[(samples.viscosities[order] > 0) == is_viscous]
            size = 1
            if len(alike) > 1 and fits_lanes(spaces, task.schedule, task.solver, is_viscous):
                size = lanes.LANES * max(1, _UNKNOWNS // (spaces.cells * spaces.cell_size))
            parts += [alike[first : first + size] for first in range(0, len(alike), size)]
        return parts

    def _solver_for(self, samples: Samples) -> DifferentiableSolver:
        size = len(samples.viscosities)
        groups = lanes.batches_for(size) if size > 1 else 0
        key = groups, bool(samples.viscosities[0]), *samples.values
        solvers = self._solvers.setdefault(key, [])
        for solver in solvers:
            if solver.suits(samples):
                return solver
        spaces = self._spaces
        if groups:
            spaces = Spaces(spaces.mesh, spaces.layout, groups)
        solvers.append(
            DifferentiableSolver(self._task, spaces, samples, self.signature.takes_state)
        )
        return solvers[-1]
