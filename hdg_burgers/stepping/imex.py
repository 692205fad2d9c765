"""One step of an implicit-explicit pair: explicit convection, and implicit diffusion."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call, Library, call_table, perform
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.imex_budget import IMEXBudget
from hdg_burgers.stepping.imex_diffusion import DiffusionSwitch, Halves, ImplicitDiffusion
from hdg_burgers.stepping.imex_diffusion_potential import PotentialDiffusion
from hdg_burgers.stepping.imex_plan import Slope, StagePlan, error_weights, plan_stages
from hdg_burgers.stepping.scheme import UNSTABLE, Program, Scheme, Stage, Step
from hdg_burgers.stepping.tableaux import Pair
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, State, Time
from hdg_burgers.terms.budget import OUTFLOW, of_whole_samples
from hdg_burgers.terms.convection.explicit import Combination, ExplicitOperator

# Beside a shock a stage overshoots, so the last one's speeds count for this much less.
_OVERSHOOT = 1.5


class _Actions(NamedTuple):
    """A stage's actions: those that lead to its value U, and those that start from U."""

    value: ArrayPointer
    solving: list[Action]
    evaluating: list[Action]


class IMEX(Scheme):
    """A `Scheme` whose step is a list of actions, so that Python costs next to nothing.

    The actions are prepared once. They reach the state and the result through array pointers, so
    they serve for any two arrays. A state is u alone.

    Attributes:
        current: Where the actions read the step.
        explicit, diffusion: The two halves.
        plans: What each stage does, in a step that uses all that the halves have.
    """

    def __init__(
        self,
        pair: Pair,
        explicit: ExplicitOperator,
        estimates_error: bool,
        settings: Solver,
        timings: Timings,
    ) -> None:
        self._pair = pair
        self._problem = problem = explicit.problem
        self._spaces = spaces = problem.spaces
        self.explicit = explicit
        self._estimates_error = estimates_error
        self._timings = timings
        self._library = Library(__file__)
        self.error_order = pair.order

        self.current = Step(spaces.groups)
        self._scratch = ArrayPointer(self.new_state())
        self._state = ArrayPointer(self._scratch.array)
        self._result = ArrayPointer(self._scratch.array)
        new_slope = partial(lanes.zeros, spaces.batches, spaces.cell_size)
        self._slopes: dict[Slope, Batched] = defaultdict(new_slope)
        split = problem.diffusion.split(problem.method.diffusion)
        self._halves = Halves(split.has_implicit, split.has_explicit)
        self._switch = None
        if explicit.diffusion and split.switches:
            self._switch = DiffusionSwitch(explicit.diffusion, pair)
        implicit_dt = self._switch.implicit_dt if self._switch else self.current.dt
        kind = PotentialDiffusion if problem.method.diffusion == "kirchhoff" else ImplicitDiffusion
        self.diffusion = kind(problem, implicit_dt, settings, timings)

        self.budget = IMEXBudget(explicit, self.diffusion)
        self.budget_rates = explicit.budget.rates
        self._error_weights = error_weights(pair, split.has_implicit)
        self._measured = lanes.zeros(2, spaces.groups)  # By the first stage, and by the last.
        self.rates = lanes.zeros(spaces.groups)
        self.plans = self.plans_for(self._halves)
        self._sums = sum(plan.evaluates for plan in self.plans)
        # A kernel cannot write where it reads. Two arrays take turns, and the result ends it.
        self._turns = [(self._result, self._scratch)[n % 2] for n in reversed(range(self._sums))]
        self._conclusion = self._rate_actions()
        self._stages: dict[tuple[Halves, bool], list[_Actions]] = {}

    def plans_for(self, halves: Halves) -> list[StagePlan]:
        """What each stage does, in a step whose diffusion lies in some of the halves."""
        return plan_stages(self._pair, halves.implicit, self._estimates_error)

    def pose(self, step: Step) -> Halves:
        """Make a step the current one. Return the halves that take its diffusion."""
        self.current.table[...] = step.table
        if self._switch:
            self._halves = self._switch.choose(self.current.dt)
        return self._halves

    def new_state(self) -> State:
        return lanes.aligned_zeros(self._spaces.cell_part.stop)

    def new_stages(self) -> list[Stage]:
        return [self.diffusion.new_stage(plan.diagonal) for plan in self.plans]

    def begin(self, state: State, time: Time) -> None:
        """Take the parameters as they now are, and evaluate the data that stays as it is."""
        self._problem.symbols.time.value[...] = time
        self._state.point_to(state)
        self.explicit.begin(self._state)
        self.diffusion.begin()

    def measure_rates(self, state: State, time: Time) -> None:
        """Set `rates` to those of a state, without a step."""
        self._evaluate(state, time, with_diffusion=not self._switch)
        perform(self._conclusion)

    def step(self, step: Step, state: State, result: State, stages: Sequence[Stage] = ()) -> None:
        """Put the state after a step into `result`. See `Scheme.step`.

        The part of `result` that belongs to a group with no step at all is left as it is.
        """
        halves = self.pose(step)
        self._state.point_to(state)
        self._result.point_to(result)
        with self._timings.kernels:
            if stages:
                self._run_keeping(halves, stages)
            else:
                for stage in self._stages_for(halves):
                    for action in stage.solving + stage.evaluating:
                        action()
            perform(self._conclusion)
        self._timings.counts["stages"] += len(self.plans)
        self.diffusion.count_set_ups()

    def error_estimate(self) -> Batched:
        spaces = self._spaces
        estimate = spaces.u_of(self._scratch.array)
        slopes = [self._slopes[slope] for slope in self._error_weights]
        dense.combine(estimate, slopes, self._error_weights.values())
        estimate *= spaces.on_cells(self.current.dt)[:, None]
        return estimate

    def forget(self, state: State) -> None:
        """Clear what a failed step may have left in the arrays, and the solvers' guesses."""
        self._scratch.array[:] = state
        self.diffusion.forget()

    def program(self) -> Program | None:
        if self._switch:
            return None
        stages = self._stages_for(self._halves)
        actions = [each for stage in stages for each in stage.solving + stage.evaluating]
        calls = call_table(actions + self._conclusion)
        return None if calls is None else Program(calls, self.current, self._state, self._result)

    def with_trace(self, state: State, time: Time) -> State:
        """u, followed by the trace that belongs to it."""
        return self.diffusion.with_trace(self._spaces.u_of(state), time)

    def flux_finder(self) -> Callable[[State, Time], np.ndarray]:
        # Before its first step, a ν that switches is in both halves.
        is_in_both = bool(self._switch) and all(self._halves)
        return partial(self._fluxes, Halves(True, False) if is_in_both else self._halves)

    def destroy(self) -> None:
        self.diffusion.destroy()

    def _evaluate(self, state: State, time: Time, with_diffusion: bool) -> None:
        """Run the explicit half's kernels at a state, for what they measure."""
        self._problem.symbols.time.value[...] = time
        self._state.point_to(state)
        self.current.dt[...] = 1.0  # Any length will do that is not zero.
        self._measured[...] = 0.0
        unchanged = Combination(self._state, self.current.dt, [], [], 0.0, self._scratch)
        rate = self._measured[0]
        perform(self.explicit.actions(self._state, unchanged, with_diffusion, rate=rate))

    def _fluxes(self, halves: Halves, state: State, time: Time) -> np.ndarray:
        explicit = self.explicit
        self.budget_rates[...] = 0.0
        if explicit.budget.counts_facets:
            if self._switch and explicit.diffusion:
                explicit.diffusion.act_on(halves.explicit)
            bounds = explicit.bounds.copy()
            self._evaluate(state, time, halves.explicit)
            explicit.bounds[...] = bounds  # Asking must not change what the limiter does.
            actions: list[Action] = [*self.budget.after_evaluating(1.0, halves.explicit)]
            if halves.implicit:
                self.diffusion.dt[...] = 1.0
                u = ArrayPointer(state.copy())
                actions += self.diffusion.actions(0.0, u, self._spaces.u_of(self._scratch.array))
                actions += self.budget.after_solving(1.0, 0.0, u)
            perform(actions)
        return of_whole_samples(self._spaces, self.budget_rates)[0, OUTFLOW, :, 0]

    def _run_keeping(self, halves: Halves, stages: Sequence[Stage]) -> None:
        """The stages between the first and the result are written straight into their records."""
        is_idle = ~self.current.dt.any(1) if self._spaces.groups > 1 else None
        keeping = self._stages_for(halves, keeps=True)
        for number, (actions, kept) in enumerate(zip(keeping, stages, strict=False)):
            if number + 1 < self._sums:
                keeping[number + 1].value.follow(stages[number + 1].pointers[0])
            perform(actions.solving)
            if actions.value.array is not kept.value:
                kept.value[:] = actions.value.array
            elif is_idle is not None and is_idle.any():
                by_group = kept.value.reshape(len(is_idle), -1)
                by_group[is_idle] = self._state.array.reshape(by_group.shape)[is_idle]
            if halves.implicit and (diagonal := self.plans[number].diagonal) is not None:
                self.diffusion.keep(diagonal, kept)
            perform(actions.evaluating)

    def _stages_for(self, halves: Halves, keeps: bool = False) -> list[_Actions]:
        if (halves, keeps) not in self._stages:
            sums = self._turns
            if keeps:
                sums = [*(ArrayPointer(self._scratch.array) for _ in sums[1:]), self._result]
            self._stages[halves, keeps] = self._prepared(halves, sums)
        return self._stages[halves, keeps]

    def _prepared(self, halves: Halves, sums: list[ArrayPointer]) -> list[_Actions]:
        """The stages' actions, if each evaluation puts the next sum into one of the pointers."""
        last = len(sums) - 1
        rates = {0: self._measured[0], last: self._measured[1]}
        stages = []
        value = self._state
        implicit_weights, explicit_weights = (rows[-1].tolist() for rows in self._pair.arrays())
        for number, plan in enumerate(self.plans_for(halves)):
            stage = _Actions(value, solving=[], evaluating=[])
            stages.append(stage)
            if self.explicit.varies:
                stage.solving.append(self.time_setter(plan.fraction))
            if plan.diagonal is not None:
                slope = self._slopes[Slope(True, number)]
                stage.solving.extend(self.diffusion.actions(plan.diagonal, value, slope))
                weight = implicit_weights[number]
                stage.solving.extend(self.budget.after_solving(weight, plan.diagonal, value))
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
                self.explicit.actions(value, combination, halves.explicit, kept, rates.get(number))
            )
            weight = explicit_weights[number]
            stage.evaluating.extend(self.budget.after_evaluating(weight, halves.explicit))
            value = sums[number]
        return stages

    def time_setter(self, fraction: float) -> Call:
        """The call that sets the symbols' time to a fraction of the current step."""
        step = self.current
        return self._library.bind(
            "set_time",
            groups=self._spaces.groups,
            start=step.start,
            dt=step.dt,
            earliest=step.earliest,
            latest=step.latest,
            fraction=fraction,
            time=self._problem.symbols.time.value,
        )

    def _rate_actions(self) -> list[Action]:
        """The actions that turn what the stages measured into `rates`."""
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
        actions: list[Action] = [self._reduce_rates] if self._spaces.comm.size > 1 else []
        actions.append(conclude)
        if self._switch:
            actions.append(partial(self._switch.add_rates, self.rates, self.current.dt))
        return actions

    def _reduce_rates(self) -> None:
        # MPI's maximum may drop a NaN.
        self._measured[np.isnan(self._measured)] = np.inf
        self._spaces.comm.Allreduce(MPI.IN_PLACE, self._measured, MPI.MAX)
