"""Pulls back through one step of an IMEX pair.

Within the step, a derivative is held as the function whose moments it is. Let Zᵢ be that by the
start zᵢ of stage i, with the result counting as one more start. Since

    zₖ = u + dt Σᵢ (ãₖᵢ Eᵢ + aₖᵢ Kᵢ),

the derivative by Eᵢ is dt Σₖ ãₖᵢ Zₖ, that by Kᵢ is dt Σₖ aₖᵢ Zₖ, and that by u is Σₖ Zₖ.
"""

from collections.abc import Sequence

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.hdg.mass_pullback import Masses
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.imex_diffusion import Halves
from hdg_burgers.stepping.imex_diffusion_potential import PotentialDiffusion
from hdg_burgers.stepping.imex_diffusion_potential_pullback import PotentialDiffusionPullback
from hdg_burgers.stepping.imex_diffusion_pullback import ImplicitDiffusionPullback
from hdg_burgers.stepping.imex_plan import Slope, StagePlan
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.bounds_pullback import BoundsPullback
from hdg_burgers.terms.convection.explicit_pullback import ExplicitPullback


class IMEXPullback:
    """The pullback of a step, which like the step is a list of actions.

    Attributes:
        by_state: The derivative by the step's result, and afterwards that by its start.
        explicit: The pullback of the explicit operator.
    """

    def __init__(
        self,
        imex: IMEX,
        sensitivities: Sensitivities,
        boundary: BoundaryPullback,
        bounds: BoundsPullback | None,
    ) -> None:
        problem = imex.explicit.problem
        spaces = problem.spaces
        self._imex = imex
        self._boundary = boundary
        self.by_state = imex.new_state()
        self._masses = masses = Masses(spaces, problem.shapes, imex.current.dt)
        self.explicit = ExplicitPullback(imex.explicit, sensitivities, boundary, bounds)
        diagonals = sorted({plan.diagonal for plan in imex.plans if plan.diagonal is not None})
        self._diffusions: dict[float, ImplicitDiffusionPullback | PotentialDiffusionPullback] = {}
        for each in diagonals:
            shared = each, sensitivities, boundary
            if isinstance(imex.diffusion, PotentialDiffusion):
                self._diffusions[each] = PotentialDiffusionPullback(imex.diffusion, *shared)
            else:
                self._diffusions[each] = ImplicitDiffusionPullback(imex.diffusion, *shared, masses)
        # A last stage that evaluates nothing is the result itself.
        count = len(imex.plans) + imex.plans[-1].evaluates
        self._adjoints = [lanes.zeros(spaces.batches, spaces.cell_size) for _ in range(count)]
        by_u = spaces.u_of(self.by_state)
        self._begin = masses.multiplier(self._adjoints[-1], [by_u], inverts=True)
        self._stages: dict[Halves, list[list[Action]]] = {}
        self._end = masses.multiplier(by_u, self._adjoints)

    def forget(self) -> None:
        """Start on another gradient."""
        self.by_state[:] = 0.0

    def pull_back(self, step: Step, stages: Sequence[Stage]) -> None:
        """Go from the end of a step to its start."""
        imex = self._imex
        halves = imex.pose(step)
        if halves not in self._stages:
            plans = imex.plans_for(halves)
            self._stages[halves] = [self._actions_of(plans, i, halves) for i in range(len(plans))]
        self._begin()
        for number, actions in reversed(list(enumerate(self._stages[halves]))):
            self.explicit.stage.follow(stages[number].pointers[0])
            if (diagonal := imex.plans[number].diagonal) is not None:
                self._diffusions[diagonal].take(stages[number])
            perform(actions)
        self._end()

    def _actions_of(self, plans: list[StagePlan], number: int, halves: Halves) -> list[Action]:
        imex = self._imex
        explicit = self.explicit
        plan = plans[number]
        dt = imex.current.dt
        adjoint = self._adjoints[number]
        actions: list[Action] = [imex.time_setter(plan.fraction)] if imex.explicit.varies else []
        if plan.evaluates:
            actions += explicit.actions(
                dt, *self._uses_of(plans, Slope(False, number)), halves.explicit
            )
            actions.append(
                self._masses.absorber(adjoint, explicit.by_u, explicit.by_outer, explicit.partners)
            )
        if plan.diagonal is not None:
            # So far the adjoint is that of U = z + dt aᵢᵢ K, which is one more use of K.
            diffusion = self._diffusions[plan.diagonal]
            terms, weights = self._uses_of(plans, Slope(True, number))
            actions.append(
                self._masses.combiner(
                    diffusion.adjoint, [*terms, adjoint], [*weights, plan.diagonal]
                )
            )
            actions += diffusion.actions
            actions.append(self._masses.adder(adjoint, diffusion.slope))
        return [*actions, *self._boundary.actions]

    def _uses_of(self, plans: list[StagePlan], slope: Slope) -> tuple[list[Batched], list[float]]:
        """The adjoints of the sums that a slope goes into, and its weights there."""
        adjoints = []
        weights = []
        for number, plan in enumerate(plans):
            terms = plan.terms | {Slope(False, number): plan.own_weight}
            if plan.evaluates and terms.get(slope):
                adjoints.append(self._adjoints[number + 1])
                weights.append(terms[slope])
        return adjoints, weights
