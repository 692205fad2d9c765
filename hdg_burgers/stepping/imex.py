"""One step of an implicit-explicit pair: explicit convection, and implicit diffusion."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call, Library, call_table
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.imex_diffusion import ImplicitDiffusion
from hdg_burgers.stepping.imex_plan import Slope, StagePlan, error_weights, plan_stages
from hdg_burgers.stepping.scheme import UNSTABLE, Program, Stage, Step
from hdg_burgers.stepping.tableaux import Pair
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State, Time
from hdg_burgers.terms.convection.explicit import Combination, ExplicitOperator
from hdg_burgers.terms.diffusion.weak import WeakDiffusion

# Beside a shock a stage overshoots, so the last one's speeds count for this much less.
_OVERSHOOT = 1.5


class _Actions(NamedTuple):
    """A stage's actions: those that lead to its value U, and those that start from U."""

    value: ArrayPointer
    solving: list[Action]
    evaluating: list[Action]


class IMEX:
    """A `Scheme` whose step is a list of actions, so that Python costs next to nothing.

    The actions are prepared once. They reach the state and the result through array pointers, so
    they serve for any two arrays. A state is u alone.

    Attributes:
        plans: What each stage does.
        current: Where the actions read the step.
        explicit, diffusion: The two halves.
    """

    def __init__(
        self,
        pair: Pair,
        problem: DiscreteProblem,
        explicit: ExplicitOperator,
        estimates_error: bool,
        settings: Solver,
        timings: Timings,
    ) -> None:
        self._pair = pair
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self.explicit = explicit
        self._timings = timings
        self._library = Library(Path(__file__).with_suffix(".c"))
        self.error_order = pair.order

        self.current = Step(spaces.groups)
        self._scratch = ArrayPointer(self.new_state())
        self._state = ArrayPointer(self._scratch.array)
        self._result = ArrayPointer(self._scratch.array)
        new_slope = partial(lanes.zeros, spaces.batches, spaces.cell_size)
        self._slopes: dict[Slope, Batched] = defaultdict(new_slope)
        self.diffusion = ImplicitDiffusion(
            problem, explicit.shapes, self.current.dt, settings, timings
        )

        is_viscous = self.diffusion.is_present
        self._error_weights = error_weights(pair, is_viscous)
        self._measured = lanes.zeros(2, spaces.groups)  # By the first stage, and by the last.
        self.rates = lanes.zeros(spaces.groups)
        self.plans = plan_stages(pair, is_viscous, estimates_error)
        self._sums = sum(plan.evaluates for plan in self.plans)
        # A kernel cannot write where it reads. Two arrays take turns, and the result ends it.
        self._turns = [(self._result, self._scratch)[n % 2] for n in reversed(range(self._sums))]
        self._conclusion = self._rate_actions()
        self._weak: WeakDiffusion | None = None

    def spare_solves(self, courant: float) -> None:
        """Let a single run take its diffusion explicitly, whenever that is the cheaper way.

        Diffusion that is no faster than convection is added to the rate. It is explicit in each
        step of whose Courant number it takes at most half. So the choice needs no memory.
        """
        self._weak = WeakDiffusion(self._problem, self.explicit.shapes)
        self._greatest_weak_share = courant / 2
        self._conclusion.append(self._add_weak_rate)

    def new_state(self) -> State:
        """A zero state."""
        return lanes.aligned_zeros(self._spaces.cell_part.stop)

    def new_stages(self) -> list[Stage]:
        """Room for the stages of one step."""
        return [self.diffusion.new_stage(plan.diagonal) for plan in self.plans]

    def begin(self, state: State, time: Time) -> None:
        """Take the parameters as they now are, and evaluate the data that stays as it is."""
        self._problem.symbols.time.value[...] = time
        self._state.point_to(state)
        self.explicit.begin(self._state)
        self.diffusion.begin()

    def measure_rates(self, state: State, time: Time) -> None:
        """Set `rates` to those of a state, without a step."""
        self._problem.symbols.time.value[...] = time
        self._state.point_to(state)
        self.current.dt[...] = 1.0  # Any length will do that is not zero.
        self._measured[...] = 0.0
        unchanged = Combination(self._state, self.current.dt, [], [], 0.0, self._scratch)
        for action in self.explicit.actions(self._state, unchanged, rate=self._measured[0]):
            action()
        for action in self._conclusion:
            action()

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        """Put the state after a step into `result`. See `Scheme.step`.

        The part of `result` that belongs to a group with no step at all is left as it is.
        """
        self.current.table[...] = step.table
        self._state.point_to(state)
        self._result.point_to(result)
        with self._timings.kernels:
            if stages:
                self._run_keeping(stages)
            else:
                for stage in self._stages_for(step):
                    for action in stage.solving + stage.evaluating:
                        action()
            for action in self._conclusion:
                action()
        self._timings.counts["stages"] += len(self.plans)
        self.diffusion.count_set_ups()

    def error_estimate(self) -> Batched:
        """The last step's u minus that of the embedded scheme."""
        spaces = self._spaces
        estimate = spaces.u_of(self._scratch.array)
        slopes = [self._slopes[slope] for slope in self._error_weights]
        dense.combine(estimate, slopes, self._error_weights.values())
        estimate *= spaces.on_cells(self.current.dt)[:, None]
        return estimate

    def accept(self) -> None:
        """A step leaves nothing behind."""

    def reject(self) -> None:
        """A step leaves nothing behind."""

    def forget(self, state: State) -> None:
        """Clear what a failed step may have left in the arrays, and the solvers' guesses."""
        self._scratch.array[:] = state
        self.diffusion.forget()

    def program(self) -> Program | None:
        """A step for C to repeat. None if it needs Python."""
        actions = [each for stage in self._stages for each in stage.solving + stage.evaluating]
        calls = call_table(actions + self._conclusion)
        return None if calls is None else Program(calls, self.current, self._state, self._result)

    def with_trace(self, state: State, time: Time) -> State:
        """u, followed by the trace that belongs to it."""
        return self.diffusion.with_trace(self._spaces.u_of(state), time)

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self.diffusion.destroy()

    def _run_keeping(self, stages: Sequence[Stage]) -> None:
        """The stages between the first and the result are written straight into their records."""
        is_idle = ~self.current.dt.any(1) if self._spaces.groups > 1 else None
        for number, (actions, kept) in enumerate(zip(self._keeping_stages, stages, strict=True)):
            if number + 1 < self._sums:
                self._keeping_stages[number + 1].value.follow(stages[number + 1].pointers[0])
            for action in actions.solving:
                action()
            if actions.value.array is not kept.value:
                kept.value[:] = actions.value.array
            elif is_idle is not None and is_idle.any():
                by_group = kept.value.reshape(len(is_idle), -1)
                by_group[is_idle] = self._state.array.reshape(by_group.shape)[is_idle]
            if (diagonal := self.plans[number].diagonal) is not None:
                self.diffusion.keep(diagonal, kept)
            for action in actions.evaluating:
                action()

    def _stages_for(self, step: Step) -> list[_Actions]:
        if self._weak and self._weak.rate_below(self._greatest_weak_share / step.dt.item(0)):
            return self._explicit_stages
        return self._stages

    def _add_weak_rate(self) -> None:
        assert self._weak is not None
        self.rates += self._weak.rate_below(self.rates.item(0)) or 0.0

    @cached_property
    def _stages(self) -> list[_Actions]:
        return self._prepared(self.plans, self._turns)

    @cached_property
    def _explicit_stages(self) -> list[_Actions]:
        plans = plan_stages(self._pair, is_viscous=False, estimates_error=False)
        return self._prepared(plans, self._turns, self._weak)

    @cached_property
    def _keeping_stages(self) -> list[_Actions]:
        between = [ArrayPointer(self._scratch.array) for _ in range(self._sums - 1)]
        return self._prepared(self.plans, [*between, self._result])

    def _prepared(
        self, plans: list[StagePlan], sums: list[ArrayPointer], weak: WeakDiffusion | None = None
    ) -> list[_Actions]:
        """The stages' actions, if each evaluation puts the next sum into one of the pointers."""
        last = len(sums) - 1
        rates = {0: self._measured[0], last: self._measured[1]}
        stages = []
        value = self._state
        for number, plan in enumerate(plans):
            stage = _Actions(value, solving=[], evaluating=[])
            stages.append(stage)
            if self.explicit.varies:
                stage.solving.append(self.time_setter(plan.share))
            if plan.diagonal is not None:
                slope = self._slopes[Slope(True, number)]
                stage.solving.extend(self.diffusion.actions(plan.diagonal, value, slope))
            if not plan.evaluates:
                continue
            combination = Combination(
                start=self._state,
                dt=self.current.dt,
                slopes=[self._slopes[slope] for slope in plan.terms],
                weights=list(plan.terms.values()),
                own_weight=plan.own_weight,
                out=sums[number],
            )
            kept = self._slopes[Slope(False, number)] if plan.keeps_slope else None
            stage.evaluating.extend(
                self.explicit.actions(value, combination, kept, rates.get(number), weak)
            )
            value = sums[number]
        return stages

    def time_setter(self, share: float) -> Call:
        """The call that sets the symbols' time to that share of the current step."""
        step = self.current
        return self._library.bind(
            "set_time",
            groups=self._spaces.groups,
            start=step.start,
            dt=step.dt,
            earliest=step.earliest,
            latest=step.latest,
            share=share,
            time=self._problem.symbols.time.value,
        )

    def _rate_actions(self) -> list[Action]:
        """Those that turn what the stages measured into `rates`."""
        conclude = self._library.bind(
            "conclude_rates",
            groups=self._spaces.groups,
            is_one_sample=not self._spaces.is_ensemble,
            dt=self.current.dt,
            first=self._measured[0],
            last=self._measured[1],
            overshoot=_OVERSHOOT,
            unstable=UNSTABLE,
            rates=self.rates,
        )
        return [conclude] if self._spaces.comm.size == 1 else [self._share_rates, conclude]

    def _share_rates(self) -> None:
        # MPI's maximum may drop a NaN.
        self._measured[np.isnan(self._measured)] = np.inf
        self._spaces.comm.Allreduce(MPI.IN_PLACE, self._measured, MPI.MAX)
