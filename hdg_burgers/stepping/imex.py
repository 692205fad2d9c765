"""One step of an implicit-explicit pair: explicit convection, and implicit, linear diffusion."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import compiler, lanes
from hdg_burgers.kernels.dense import SymmetricMatrices
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.explicit import Call, ExplicitOperator
from hdg_burgers.solvers.linear_stage import LinearStage
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import NoConvergence
from hdg_burgers.stepping.scheme import UNSTABLE
from hdg_burgers.stepping.tableaux import Pair
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.timings import Timings

# Beside a shock a stage overshoots, so the last one's speeds count for this much less.
_OVERSHOOT = 1.5


class _Stage(NamedTuple):
    time: float
    diffusion: LinearStage | None
    diagonal: float
    calls: list[Call]


class IMEX:
    """A step is a list of kernel calls, prepared once, so that Python costs next to nothing.

    In an ensemble, times and steps are arrays with one entry a sample.

    Attributes:
        state: The first state. Only the scheme's own arrays can be stepped.
        varies: Whether any data depends on the time.
        rates: For each sample, one over the stable step. NaN if the last step was not finite.
    """

    def __init__(
        self,
        pair: Pair,
        problem: DiscreteProblem,
        explicit: ExplicitOperator,
        settings: Solver,
        timings: Timings,
    ) -> None:
        self._problem, self._explicit, self._timings = problem, explicit, timings
        self._spaces = spaces = problem.spaces
        self._implicit_rows, self._explicit_rows = pair.arrays()
        self.state, self._spare, self._scratch = (
            lanes.aligned_zeros(explicit.state_size) for _ in range(3)
        )
        self._dt, self._measured = lanes.zeros(spaces.groups), lanes.zeros(2, spaces.groups)
        self.rates, self.rate = np.zeros(spaces.sample_shape), 0.0
        self._programs: dict[int, list[_Stage]] = {}
        self._repeats: dict[int, Call | None] = {}
        self._steps = lanes.zeros(spaces.groups)
        self._slopes: dict[tuple[bool, int], np.ndarray] = {}
        self._solvers: dict[bool, LinearStage] = {}
        self._settings, self._is_destroyed = settings, False
        self._last_dt: Any = None
        self.varies = explicit.varies or problem.boundary.varies

    def begin(self, u: np.ndarray, time: Any, limit: Callable[[np.ndarray], None] | None) -> None:
        """Start from batched values, which `limit` may change, and measure the stable step."""
        state = self.state
        self._spaces.u_of(state)[...] = u
        self._explicit.begin((state, self._spare, self._scratch), time)
        if limit:
            limit(state)
        for solver in self._solvers.values():
            solver.is_due = True
        self._dt[...], self._last_dt = 1.0, None
        results = self._scratch, None, self._measured[0]
        for call in self._explicit.stage(state, self._dt, (state, [], [0.0]), results):
            call()
        self._measured[1] = 0.0
        self._note_rates()

    def step(
        self, time: Any, dt: Any, state: np.ndarray, persist: bool = False, active: Any = None
    ) -> np.ndarray:
        """The state after a step. The samples that are not `active` stay as they are."""
        explicit, (program, result) = self._explicit, self._program_from(state)
        self._dt[...], is_new = dt if active is None else dt * active, dt is not self._last_dt
        self._last_dt = dt
        with self._timings.kernels:
            for share, diffusion, diagonal, calls in program:
                if diffusion and (diffusion.varies or diagonal and is_new or diffusion.is_due):
                    diffusion.set_step(diagonal * dt, time + share * dt)
                    is_new = is_new and not diagonal
                if explicit.varies:
                    explicit.set_time(time + share * dt)
                for call in calls:
                    call()
        self._timings.counts["stages"] += len(program)
        self._note_rates(active)
        if math.isnan(self.rate):
            raise NoConvergence("a stage met a NaN or an infinity. Check the data")
        return result

    def repeat(
        self, time: float, dt: np.ndarray, state: np.ndarray, plan: np.ndarray, patience: int
    ) -> None:
        """Take an ensemble's steps in place, for as long as C can do so alone.

        Args:
            time: Any time. Nothing is done if the data depends on it.
            dt: Each sample's step.
            state: Where they start, and end.
            plan: The steps left, which are counted down, and the least and the greatest rate for
                which a step needs no decision. It is the same array in every call.
            patience: A rate below the least counts only if the steps left are a multiple of this.
        """
        program, spare = self._program_from(state)
        if id(state) not in self._repeats:
            tables = [
                compiler.by_group([call for stage in each for call in stage.calls])
                for each in (program, self._program_from(spare)[0])
            ]
            size = self._spaces.cell_part.stop // self._dt.size
            self._repeats[id(state)] = (
                None
                if self.varies or tables[0] is None
                else compiler.prepared(
                    compiler.load_file("repetition.c", {"repeat": "p"}).repeat,
                    *(
                        len(self._dt),
                        size,
                        len(tables[0]),
                        patience,
                        *tables,
                        state,
                        spare,
                        self._dt,
                    ),
                    *(
                        *self._measured,
                        np.array([1 / _OVERSHOOT]),
                        self._steps,
                        plan[1],
                        plan[2],
                        plan[0],
                        self.rates,
                    ),
                )
            )
        if call := self._repeats[id(state)]:
            for diffusion, diagonal in {
                stage.diffusion: stage.diagonal for stage in program
            }.items():
                if diffusion and (diffusion.is_due or dt is not self._last_dt):
                    diffusion.set_step(diagonal * dt, time)
            self._steps[...] = self._last_dt = dt
            call()

    def accept(self, state: np.ndarray, result: np.ndarray) -> np.ndarray:
        """The result stays where it is, and the old state's array takes the next."""
        return result

    def reject(self) -> None:
        """A step leaves nothing behind."""

    def with_trace(self, state: np.ndarray, time: float) -> np.ndarray:
        """The trace balances the diffusive fluxes. Without those, it is the mean of Πu."""
        spaces, u = self._spaces, self._spaces.u_of(state)
        if not self._problem.viscosity:
            return self._problem.state_from(u, time, impose=False)
        balance, full = self._solver(is_balance=True), spaces.new_state()
        spaces.u_of(full)[...], self._dt[...] = u, 1.0
        balance.set_step(0.0, time)
        for call in balance.calls(full, np.empty_like(u)):
            call()
        spaces.trace.average(balance.local_trace(), spaces.trace_of(full))
        if self._is_destroyed:
            self.destroy()
        return full

    def restore(self, state: np.ndarray, saved: np.ndarray) -> None:
        """Take the u of a saved state."""
        self._spaces.u_of(state)[...] = self._spaces.u_of(saved)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._is_destroyed = True
        self._programs.clear()
        while self._solvers:
            self._solvers.popitem()[1].destroy()

    def _note_rates(self, active: Any = None) -> None:
        if self._spaces.is_ensemble:
            first, last = self._measured
            np.maximum(
                first,
                last * (1 / _OVERSHOOT),
                out=self.rates,
                where=True if active is None else active,
            )
            return
        lists = self._measured.reshape(2, -1).tolist()
        own = [max(rates) if math.isfinite(sum(rates)) else math.inf for rates in lists]
        first, last = reduced(self._spaces.comm, own, MPI.MAX).tolist()
        # The later stages of a step that was unstable from its start say nothing about u.
        rate = first if first * self._dt[0, 0] > UNSTABLE else max(first, last / _OVERSHOOT)
        self.rate = rate if math.isfinite(rate) else math.nan

    def _solver(self, is_balance: bool) -> LinearStage:
        if is_balance not in self._solvers:
            cells = self._diffusion, self._explicit.masses
            self._solvers[is_balance] = LinearStage(
                self._problem, cells, self._dt, self._settings, self._timings
            )
        return self._solvers[is_balance]

    @cached_property
    def _diffusion(self) -> SymmetricMatrices:
        """Explicit convection does not stabilise the trace, and a τ that grows with k pays."""
        problem = self._problem
        return problem.local_problems.diffusion(problem.tau(4 * (self._spaces.degree + 1) ** 2))

    def _slope(self, is_implicit: bool, stage: int) -> np.ndarray:
        if (is_implicit, stage) not in self._slopes:
            self._slopes[is_implicit, stage] = lanes.aligned_zeros(self._spaces.cell_part.stop)
        return self._slopes[is_implicit, stage]

    def _program_from(self, state: np.ndarray) -> tuple[list[_Stage], np.ndarray]:
        """The stages of a step from a state, and the array that takes the result."""
        result = self._spare if state is self.state else self.state
        if id(state) not in self._programs:
            self._programs[id(state)] = self._program(state, result)
        return self._programs[id(state)], result

    def _program(self, state: np.ndarray, result: np.ndarray) -> list[_Stage]:
        """Each explicit kernel also sums up what the next stage starts from."""
        implicit, explicit = (
            self._implicit_rows * bool(self._problem.viscosity),
            self._explicit_rows,
        )
        last = int(np.flatnonzero(explicit.any(0))[-1])
        program, stage = [], state
        for i, row in enumerate(explicit[:-1]):
            solver = self._solver(is_balance=not implicit[i, i]) if implicit[:, i].any() else None
            calls = solver.calls(stage, self._slope(True, i)) if solver else []
            if i <= last:
                following = self._scratch if (last - i) % 2 else result
                terms = [
                    (self._slope(True, j), w) for j, w in enumerate(implicit[i + 1, : i + 1]) if w
                ]
                terms += [
                    (self._slope(False, j), w) for j, w in enumerate(explicit[i + 1, :i]) if w
                ]
                sum_of = state, [s for s, _ in terms], [*(w for _, w in terms), explicit[i + 1, i]]
                kept = self._slope(False, i) if explicit[i + 2 : last + 2, i].any() else None
                rate = self._measured[int(i > 0)] if i in (0, last) else None
                calls += self._explicit.stage(stage, self._dt, sum_of, (following, kept, rate))
                stage = following
            if calls:
                program.append(_Stage(float(row.sum()), solver, float(implicit[i, i]), calls))
        return program
