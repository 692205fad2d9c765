"""Solves for the inputs of some samples, at once, and pulls weights back to those inputs."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model import formula
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.sensitivity.adjoint import Adjoint, ExplicitAdjoint, ImplicitAdjoint
from hdg_burgers.sensitivity.tape import Stock, Tape
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.clock import Clock
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.scheme import Step
from hdg_burgers.studies.gradients.inputs import Batch, Values
from hdg_burgers.studies.gradients.sampling import Observation, Sampler
from hdg_burgers.support.errors import InputError, SolveError
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import State
from hdg_burgers.wiring import ExplicitWiring, ImplicitWiring, wire

# Steps that were chosen for other inputs may exceed the stable one by this factor.
_STILL_STABLE = 1.1


@dataclass(frozen=True)
class Task:
    """What all the calls of a map share.

    Attributes:
        observations: In the order of their times.
        coefficients: The matrix that orders u's coefficients.
        memory: The budget of a gradient, in bytes.
        most_steps: A sample fails if it would take more.
    """

    problem: Problem
    method: HDG
    schedule: Schedule
    solver: Solver
    observations: Sequence[Observation]
    coefficients: sparse.csr_array
    memory: float
    notices: Notices
    most_steps: int | None = None


@dataclass
class Path:
    """The steps of one solve, and how many of them led to each observation."""

    steps: list[Step] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)


class Passage(NamedTuple):
    """One solve: its inputs, the observed values of each sample, and what is kept of it."""

    batch: Batch
    values: np.ndarray
    path: Path | None
    tape: Tape | None


class Failure(SolveError):
    """That of one sample, which has the given place among those that were solved together."""

    def __init__(self, reason: str, place: int = 0) -> None:
        super().__init__(reason)
        self.place = place


class Course:
    """A wiring for one set of input names, which is used again for each call."""

    def __init__(self, task: Task, spaces: Spaces, first: Batch, takes_state: bool) -> None:
        self._task = task
        self._spaces = spaces
        stated = task.problem
        names = [name for name in first.values if not (name == "initial" and takes_state)]
        self._given = None
        if len(names) < len(first.values):
            self._given = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
            stated = replace(stated, initial=self._given)
        if "nu" in names:
            stated = replace(stated, viscosity=float(first.viscosities[0]))
        numbers = {
            n: float(first.values[n][0]) for n in names if n != "nu" and first.values[n].ndim == 1
        }
        stated = replace(stated, parameters={**stated.parameters, **numbers})
        schedule = task.schedule
        self._problem = DiscreteProblem(stated, task.method, spaces, schedule, names)
        _require_read(names, self._problem.symbols.read_inputs)
        self._wiring = wire(
            self._problem,
            task.method,
            schedule,
            task.solver,
            Timings(),
            task.notices,
            task.most_steps,
        )
        self._stepper = self._wiring.stepper
        self._sampler = Sampler(
            spaces, [*(each.matrix for each in task.observations), task.coefficients]
        )
        self._loaded: Batch | None = None

    def solve(
        self,
        batch: Batch,
        budget: float | None = None,
        path: Path | None = None,
        notes_path: bool = False,
    ) -> Passage:
        """Solve for some inputs.

        Args:
            batch: They must fit into the lanes.
            budget: With one, the solve is recorded for a gradient, as far as that many bytes allow.
            path: Steps to take, in place of those that the rule would choose.
            notes_path: Whether to keep the steps, even without a budget.
        """
        has_tape = budget is not None and budget >= self._stock.least_budget
        values = np.zeros(
            (len(batch.viscosities), sum(len(each.rows) for each in self._task.observations))
        )
        with np.errstate(all="ignore"):
            self._load(batch)
            tape = (
                Tape(self._wiring, self._adjoint, self._stock, budget)
                if budget and has_tape
                else None
            )
            if path:
                states = self._following(path, tape)
            else:
                path = Path() if budget or notes_path else None
                states = self._stepping(path, tape)
            for number, state in enumerate(states):
                observed = self._sampler.values(number, self._spaces.u_of(state))
                values[:, self._task.observations[number].rows] = observed[: len(values)]
        values = reduced(self._spaces.comm, values) if self._spaces.comm.size > 1 else values
        if not (is_finite := np.isfinite(values).all(1)).all():
            raise Failure("the solution is not finite", int(is_finite.argmin()))
        return Passage(batch, values, path, tape)

    def gradient(self, passage: Passage, weights: np.ndarray) -> Values:
        """That of Σ weights * values, for each sample."""
        if passage.tape is None:
            passage = self.solve(passage.batch, self._task.memory, passage.path)
        tape = passage.tape
        assert tape is not None and passage.path is not None
        waiting = list(enumerate(passage.path.counts))

        def observe(count: int) -> None:
            while waiting and waiting[-1][1] == count:
                number, _ = waiting.pop()
                rows = self._task.observations[number].rows
                self._sampler.add_transposed(number, weights[:, rows], by_u)

        with np.errstate(all="ignore"), _as_failure():
            if self._loaded is not passage.batch:
                self._load(passage.batch)
            self._stepper.scheme.forget(tape.first_state)
            by_u = self._adjoint.begin()
            for number, record in tape.backwards():
                observe(number + 1)
                self._adjoint.pull_back(tape.steps[number], record)
            observe(0)
            gradient = self._adjoint.finish(tape.start, tape.first_state)
        if self._given is not None:
            gradient["initial"] = reduced(self._spaces.comm, self._sampler.values(-1, by_u))
        wanted = passage.batch.values
        return {name: gradient[name][: len(weights)].reshape(wanted[name].shape) for name in wanted}

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._stepper.scheme.destroy()
        if "_adjoint" in vars(self):
            self._adjoint.destroy()

    @cached_property
    def _adjoint(self) -> Adjoint:
        wiring = self._wiring
        problem = self._problem
        _require_differentiable(self._task, problem)
        if isinstance(wiring, ExplicitWiring):
            return ExplicitAdjoint(problem, wiring.imex, wiring.limiter)
        assert isinstance(wiring, ImplicitWiring)
        return ImplicitAdjoint(problem, wiring.dirk.tableau, wiring.equations, self._task.solver)

    @cached_property
    def _stock(self) -> Stock:
        self._adjoint  # noqa: B018  It must watch the limiter from the start on.
        stock = Stock(self._wiring, self._task.memory)
        if self._task.memory < stock.least_budget:
            raise InputError(
                f"memory = {self._task.memory:g} bytes is too little for this problem's gradient, "
                f"which needs at least {stock.least_budget:.3g}"
            )
        return stock

    def _load(self, batch: Batch) -> None:
        self._loaded = None
        spaces = self._spaces
        self._problem.take_values(batch.viscosities, batch.values)
        if self._given is not None:
            count = spaces.groups * lanes.LANES if spaces.is_ensemble else 1
            initial = batch.values["initial"]
            given = self._given.values
            given[...] = 0.0
            self._sampler.add_transposed(-1, np.resize(initial, (count, initial[0].size)), given)
            # Spare lanes repeat the last cell.
            given[...] = lanes.from_cells(lanes.to_cells(given, spaces.cells))
        self._wiring.begin(len(batch.viscosities))
        self._loaded = batch

    def _stepping(self, path: Path | None, tape: Tape | None) -> Iterator[State]:
        """The state at each observation, by the rule's steps."""
        stepper = self._stepper
        with self._noting(path, tape):
            for observation in self._task.observations:
                stepper.advance_until(observation.time)
                for place, reason in stepper.failures.items():
                    raise Failure(reason, place)
                if path:
                    path.counts.append(len(path.steps))
                yield stepper.state

    @contextmanager
    def _noting(self, path: Path | None, tape: Tape | None) -> Iterator[None]:
        """Have the stepper's steps noted in a path and on a tape."""
        stepper = self._stepper
        hooks = stepper.before, stepper.after
        start = stepper.state

        def before(state: State) -> None:
            nonlocal start
            start = state
            if tape:
                stepper.stages = tape.open(state).stages

        def after(result: State, clock: Clock) -> None:
            assert path is not None
            path.steps.append(clock.step.of_some(clock.has_moved))
            if tape:
                tape.close(path.steps[-1], start, result)

        def clean(result: State, clock: Clock) -> None:
            """The stages of a sample whose attempt did not stand may not be finite."""
            if clock.rejections.any():
                stepper.scheme.forget(start)
                stepper.scheme.step(
                    clock.step.of_some(clock.has_moved), start, start.copy(), stepper.stages
                )

        if path:
            stepper.before = [*stepper.before, before]
            cleaning = [clean] if tape and self._spaces.is_ensemble else []
            stepper.after = [*cleaning, *stepper.after, after]
        try:
            yield
        finally:
            stepper.before, stepper.after = hooks
            stepper.stages = []

    def _following(self, path: Path, tape: Tape | None) -> Iterator[State]:
        """The state at each observation, by given steps."""
        scheme = self._stepper.scheme
        state = scheme.new_state()
        result = scheme.new_state()
        state[:] = result[:] = self._stepper.state
        taken = 0
        for count in path.counts:
            for step in path.steps[taken:count]:
                with _as_failure():
                    self._wiring.retake(
                        step, state, result, tape.open(state).stages if tape else ()
                    )
                if not (scheme.rates * step.dt <= _STILL_STABLE)[step.dt > 0].all():
                    raise Failure("the steps that were chosen for other inputs are not stable")
                if tape:
                    tape.close(step, state, result)
                state, result = result, state
            taken = count
            yield state


@contextmanager
def _as_failure() -> Iterator[None]:
    try:
        yield
    except NoConvergence as error:
        raise Failure(str(error)) from None


def _require_read(names: Collection[str], read: Collection[str]) -> None:
    for name in names:
        if name != "nu" and name not in read:
            raise InputError(
                f"{name} cannot be an input, as no formula that is in use names it. A Python "
                "function or a number cannot follow it: state that data as a formula."
            )


def _require_differentiable(task: Task, problem: DiscreteProblem) -> None:
    symbols = problem.symbols
    if task.method.shock_capturing and not task.schedule.is_explicit:
        raise InputError(
            "shock_capturing cannot be differentiated with an implicit scheme. Set the steps by "
            "courant, or choose an IMEX scheme."
        )
    if not problem.diffusion.is_present and "nu" in symbols.stand_ins():
        raise InputError(
            "nu cannot be differentiated where it is zero, since any viscosity changes what the "
            "boundary conditions mean"
        )
    exact = task.problem.exact
    for name in symbols.tables.keys() & set(symbols.inputs):
        parts = exact if isinstance(exact, list | tuple) else [exact]
        if any(formula.mentions(part, name) for part in parts):
            raise InputError(
                f"the table {name} cannot be differentiated, as it is part of exact. Give the "
                "initial data, the source and the boundary data in its place."
            )
