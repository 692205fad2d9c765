"""Solves for the inputs of some samples, at once, and pulls weights back to those inputs."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.model import formula
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.run import Run
from hdg_burgers.sensitivity.adjoint import Adjoint, ExplicitAdjoint, ImplicitAdjoint
from hdg_burgers.sensitivity.switches import Switches, stop_margin
from hdg_burgers.sensitivity.tape import RecordPool, Tape
from hdg_burgers.sensitivity.time_grid import TimeGrid
from hdg_burgers.sensitivity.time_slopes import TimeSlopes
from hdg_burgers.shocks.viscosity import Capturing
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.studies.gradients.inputs import Samples, Values, with_values
from hdg_burgers.studies.gradients.sampling import Observation, Sampler
from hdg_burgers.support.errors import InputError, LongStepWarning, SampleError
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched, Chosen

_MOST_HALVINGS = 8
_GROSS_CHANGE = 0.2
_RINGING = (
    f"the gradient changes by more than {_GROSS_CHANGE:.0%} when the steps are halved, so they are "
    "too long for this sink. Take more steps, or set a tolerance."
)
_UNSETTLED = (
    "the gradient still changes when the steps are halved again and again. Either it is zero, or "
    "it needs far shorter steps than u does: set max_dt."
)
_UNFOLLOWED = (
    "the gradient may be wrong: an input moves a kink or a steep rise of the data in time, and the "
    "steps cannot follow its derivative. Smooth it, or state it as a jump, such as t > c."
)


@dataclass(frozen=True)
class Task:
    """The settings that all the calls of a map share.

    Attributes:
        observations: The values that are wanted, in the order of their times.
        coefficients: The matrix that orders u's coefficients.
        memory: The budget of a gradient, in bytes.
    """

    problem: Problem
    method: HDG
    schedule: Schedule
    solver: Solver
    observations: Sequence[Observation]
    coefficients: sparse.csr_array
    memory: float
    notices: Notices


class ForwardSolve(NamedTuple):
    """A solve's inputs, the observed values of each sample, and what is kept for a gradient.

    Attributes:
        increments: For the inputs that move a switching time, each sample's change to take a
            difference over. The adjoint does not see that effect.
    """

    samples: Samples
    values: np.ndarray
    grid: TimeGrid | None
    tape: Tape | None
    increments: Values


class DifferentiableSolver:
    """A run for one set of input names, which starts again for each call."""

    def __init__(self, task: Task, spaces: Spaces, first: Samples, takes_state: bool) -> None:
        self._task = task
        self._spaces = spaces
        self._takes_state = takes_state and "initial" in first.values
        stated = task.problem
        names = list(first.values)
        if self._takes_state:
            names.remove("initial")
            stated = replace(stated, initial=0)
        stated = with_values(stated, {name: first.values[name][0] for name in names})
        self._problem = problem = DiscreteProblem(stated, task.method, spaces, task.schedule, names)
        _require_read(names, problem.symbols.read_inputs)
        self._run = Run(problem, task.schedule, task.solver, task.notices)
        self._sampler = Sampler(
            spaces, [*(each.matrix for each in task.observations), task.coefficients]
        )
        self._loaded: Samples | None = None
        if self._takes_state:
            # The adjoint may be made before the first start, and must know where that comes from.
            problem.start_from(problem.start, self._coefficients(first.values["initial"]))

    def suits(self, samples: Samples) -> bool:
        """Whether a single run of the samples would make the choices that this solver has made.

        Beside the presence of a viscosity, values choose one thing: an implicit scheme changes its
        convection if a steady ν vanishes somewhere.
        """
        diffusion = self._problem.diffusion
        viscosity = diffusion.viscosity
        if self._task.schedule.is_explicit or not viscosity or viscosity.changes:
            return True
        self._loaded = None
        self._problem.take_values(samples.viscosities, samples.values)
        return diffusion.vanishes() == diffusion.may_vanish

    def solve(
        self,
        samples: Samples,
        budget: float | None = None,
        grid: TimeGrid | None = None,
        most_steps: int | None = None,
    ) -> ForwardSolve:
        """Solve for some inputs.

        Args:
            samples: The inputs, whose samples must fit into the lanes.
            budget: With one, the solve is recorded for a gradient, as far as that many bytes allow.
            grid: Steps to take, in place of those that the controller would choose.
            most_steps: A sample fails if, at its speed, the controller would take more.
        """
        observations = self._task.observations
        stepper = self._run.stepper
        count = len(samples.viscosities)
        has_tape = budget is not None and budget >= self._pool.least_budget
        values = np.zeros((count, sum(len(each.rows) for each in observations)))
        with np.errstate(all="ignore"):
            self._load(samples, most_steps)
            if budget:
                self._switches.start(stepper.state)
            if grid and self._switches.read_inputs and not self._task.schedule.dt:
                grid = grid.split_at_jumps(stepper.stop_times, stop_margin(self._task.schedule))
            tape = None
            if budget and has_tape:
                tape = Tape(self._run, self._adjoint, self._pool, budget)
            new_grid = TimeGrid(tape.steps if tape else []) if budget and not grid else None
            with stepper.recorded_by(tape or new_grid):
                for number, u in enumerate(self._replayed(grid) if grid else self._advanced()):
                    observed = self._sampler.values(number, u)
                    values[:, observations[number].rows] = observed[:count]
                    if new_grid:
                        new_grid.counts.append(len(new_grid.steps))
            values = reduced(self._spaces.comm, values) if self._spaces.comm.size > 1 else values
            if not (is_finite := np.isfinite(values).all(1)).all():
                raise SampleError("the solution is not finite", int(is_finite.argmin()))
            increments = self._switches.increments(stepper.stop_times, count) if budget else {}
            if budget:
                self._time_slopes.require_resolvable(stepper.stop_times, increments)
        return ForwardSolve(samples, values, grid or new_grid, tape, increments)

    @property
    def may_halve_steps(self) -> bool:
        """Whether `settled` may find that a gradient needs shorter steps."""
        return bool(self._task.schedule.tolerance or self._time_slopes)

    def settled(self, solve: ForwardSolve, weights: np.ndarray) -> tuple[TimeGrid, Values]:
        """A grid whose steps are short enough for the gradient too, and the gradient on it.

        A tolerance makes the steps follow u. Where u hardly moves, they can be far too long for
        its derivative. So each sample's steps are halved until that no longer changes it.
        """
        task = self._task
        solve = self._following_slopes(solve)
        grid = solve.grid
        assert grid is not None
        gradient = self.gradient(solve, weights)
        if not task.schedule.tolerance:
            reaction = self._problem.reaction
            if task.schedule.dt and reaction and reaction.may_be_continued:
                self._check_fixed_steps(solve, weights, gradient)
            return grid, gradient
        fraction = np.sqrt(task.schedule.tolerance)
        is_open = np.ones(len(weights), bool)
        changes = {name: np.zeros(len(weights)) for name in gradient}
        for _ in range(_MOST_HALVINGS):
            finer = self.solve(solve.samples, task.memory, grid.halved(self._in_lanes(is_open)))
            better = self.gradient(finer, weights)
            earlier = changes
            changes = {name: _norms(values - gradient[name]) for name, values in better.items()}
            is_open &= self._matter(changes, earlier, better, finer, weights, fraction)
            del finer  # Its tape must go before the next is made.
            if not is_open.any():
                return grid, gradient
            grid = grid.halved(self._in_lanes(is_open))
            for name, values in gradient.items():
                values[is_open] = better[name][is_open]
        task.notices.report("gradient", LongStepWarning, is_open, lambda place: _UNSETTLED)
        return grid, gradient

    def gradient(self, solve: ForwardSolve, weights: np.ndarray) -> Values:
        """The adjoint's gradient of Σ weights * values, for each sample."""
        if solve.tape is None:
            solve = self.solve(solve.samples, self._task.memory, solve.grid)
        tape = solve.tape
        assert tape is not None and solve.grid is not None
        waiting = list(enumerate(solve.grid.counts))

        def observe(count: int) -> None:
            while waiting and waiting[-1][1] == count:
                number, _ = waiting.pop()
                rows = self._task.observations[number].rows
                self._sampler.add_transposed(number, weights[:, rows], by_u)

        with np.errstate(all="ignore"):
            if self._loaded is not solve.samples:
                self._load(solve.samples)
            self._run.scheme.forget(tape.first_state)
            by_u = self._adjoint.begin()
            try:
                for number, record in tape.backwards():
                    observe(number + 1)
                    self._adjoint.pull_back(tape.steps[number], record)
                observe(0)
                gradient = self._adjoint.finish(tape.start, tape.first_state)
            except NoConvergence as error:
                raise SampleError(str(error)) from None
        if self._takes_state:
            gradient["initial"] = reduced(self._spaces.comm, self._sampler.values(-1, by_u))
        wanted = solve.samples.values
        return {name: gradient[name][: len(weights)].reshape(wanted[name].shape) for name in wanted}

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._run.destroy()
        if "_adjoint" in vars(self):
            self._adjoint.destroy()

    @cached_property
    def _adjoint(self) -> Adjoint:
        run = self._run
        if isinstance(run.limiter, Capturing):
            raise InputError(
                "shock_capturing cannot be differentiated with an implicit scheme. Set the steps "
                "by courant, or choose an IMEX scheme."
            )
        _require_differentiable(run.problem)
        if isinstance(run.scheme, DIRK):
            return ImplicitAdjoint(run.scheme, self._task.solver)
        return ExplicitAdjoint(run.scheme, run.limiter)

    @cached_property
    def _pool(self) -> RecordPool:
        self._adjoint  # noqa: B018  The adjoint must note the limiter from the start on.
        memory = self._task.memory
        pool = RecordPool(self._run.stepper, self._spaces.comm, bool(self._run.limiter), memory)
        if memory < pool.least_budget:
            raise InputError(
                f"memory = {memory:g} bytes is too little for this problem's gradient, which "
                f"needs at least {pool.least_budget:.3g}"
            )
        return pool

    @cached_property
    def _switches(self) -> Switches:
        switches = Switches(self._problem, self._task.schedule)
        if switches.read_u:
            self._run.stepper.after.append(switches.note)
        return switches

    @cached_property
    def _time_slopes(self) -> TimeSlopes:
        return TimeSlopes(self._problem, self._task.schedule)

    def _following_slopes(self, solve: ForwardSolve) -> ForwardSolve:
        """The solve with steps that follow the data's derivatives. New steps have no tape yet."""
        if not self._time_slopes:
            return solve
        assert solve.grid is not None
        with np.errstate(all="ignore"):
            if self._loaded is not solve.samples:
                self._load(solve.samples)
            grid, is_rough = self._time_slopes.followed_by(solve.grid, len(solve.values))
        self._task.notices.report("slopes", LongStepWarning, is_rough, lambda place: _UNFOLLOWED)
        return solve if grid is solve.grid else solve._replace(grid=grid, tape=None)

    def _check_fixed_steps(
        self, solve: ForwardSolve, weights: np.ndarray, gradient: Values
    ) -> None:
        """Warn if halved steps give another gradient. Long ones ring where a sink has used u up."""
        assert solve.grid is not None
        task = self._task
        grid = solve.grid.halved(self._in_lanes(np.ones(len(weights), bool)))
        finer = self.solve(solve.samples, task.memory, grid)
        better = self.gradient(finer, weights)
        changes = {name: _norms(values - gradient[name]) for name, values in better.items()}
        earlier = {name: np.zeros(len(weights)) for name in changes}
        is_changed = self._matter(changes, earlier, better, finer, weights, _GROSS_CHANGE)
        task.notices.report("gradient", LongStepWarning, is_changed, lambda place: _RINGING)

    def _matter(
        self,
        changes: Values,
        earlier: Values,
        gradient: Values,
        solve: ForwardSolve,
        weights: np.ndarray,
        fraction: float,
    ) -> np.ndarray:
        """For each sample, whether a gradient has changed by more than a fraction of itself.

        A change is noise if it has not fallen since the `earlier` one, and if over the size of its
        input it amounts to no more than the solver's error in the values.
        """
        task = self._task
        noise = task.solver.tolerance * np.abs(weights * solve.values).sum(1)
        matters = {}
        for name, change in changes.items():
            size = _norms(solve.samples.values[name])
            is_noise = (size > 0) & (change * size <= noise) & (change > earlier[name] / 2)
            matters[name] = (change > fraction * _norms(gradient[name])) & ~is_noise
        if not np.any([*matters.values()]):
            return np.zeros(len(weights), bool)
        # Near a minimum the observations' terms cancel, which they do not with random factors.
        factors = np.random.default_rng(0).standard_normal(weights.shape[1])
        for name, typical in self.gradient(solve, factors * weights).items():
            matters[name] &= changes[name] > fraction * _norms(typical)
        return np.any([*matters.values()], axis=0)

    def _in_lanes(self, chosen: np.ndarray) -> Chosen:
        return lanes.from_samples(chosen, self._spaces.groups) > 0

    def _load(self, samples: Samples, most_steps: int | None = None) -> None:
        self._loaded = None
        self._run.stepper.controller.most_steps = most_steps
        self._problem.take_values(samples.viscosities, samples.values)
        u = self._coefficients(samples.values["initial"]) if self._takes_state else None
        self._run.start(u, samples=len(samples.viscosities))
        self._loaded = samples

    def _coefficients(self, initial: np.ndarray) -> Batched:
        """The u that each sample starts from. Spare lanes repeat other samples, or a cell."""
        spaces = self._spaces
        u = lanes.zeros(spaces.batches, spaces.cell_size)
        self._sampler.add_transposed(-1, np.resize(initial, (spaces.samples, initial[0].size)), u)
        return lanes.from_cells(lanes.to_cells(u, spaces.cells))

    def _advanced(self) -> Iterator[Batched]:
        """The u at each observation, by the controller's steps."""
        for observation in self._task.observations:
            self._run.stepper.advance_until(observation.time)
            self._run.require_no_failure()
            yield self._spaces.u_of(self._run.stepper.state)

    def _replayed(self, grid: TimeGrid) -> Iterator[Batched]:
        """The u at each observation, by given steps."""
        for first, last in pairwise([0, *grid.counts]):
            self._run.replay(grid.steps[first:last])
            yield self._spaces.u_of(self._run.stepper.state)


def _norms(values: np.ndarray) -> np.ndarray:
    """The greatest magnitude in each sample's values."""
    return np.abs(values).reshape(len(values), -1).max(1)


def _require_read(names: Collection[str], read: Collection[str]) -> None:
    for name in names:
        if name != "nu" and name not in read:
            raise InputError(
                f"{name} cannot be an input, as no formula that is in use names it. A Python "
                "function or a number cannot follow it: state that data as a formula."
            )


def _require_differentiable(problem: DiscreteProblem) -> None:
    symbols = problem.symbols
    if not problem.diffusion.is_present and "nu" in symbols.stand_ins():
        raise InputError(
            "nu cannot be differentiated where it is zero, since any viscosity changes what the "
            "boundary conditions mean"
        )
    exact = problem.stated.exact
    for name in symbols.tables.keys() & set(symbols.inputs):
        parts = exact if isinstance(exact, list | tuple) else [exact]
        if any(formula.mentions(part, name) for part in parts):
            raise InputError(
                f"the table {name} cannot be differentiated, as it is part of exact. Give the "
                "initial data, the source and the boundary data in its place."
            )
