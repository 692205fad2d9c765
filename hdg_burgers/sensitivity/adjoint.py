"""The adjoint of a whole run: of its start, its steps, and all that acts between them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import MomentsPullback
from hdg_burgers.data.moments import Moments
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import perform
from hdg_burgers.semidiscrete.stage import SMOOTHED
from hdg_burgers.sensitivity.initial_pullback import InitialPullback
from hdg_burgers.shocks.limiter import Limiter
from hdg_burgers.shocks.limiter_pullback import LimiterPullback, Limiting
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.dirk import DIRK
from hdg_burgers.stepping.dirk_pullback import DIRKPullback
from hdg_burgers.stepping.imex import IMEX
from hdg_burgers.stepping.imex_pullback import IMEXPullback
from hdg_burgers.stepping.scheme import Stage, Step
from hdg_burgers.support.types import Batched, State
from hdg_burgers.terms.argmax import Argmax, MaximumPullback
from hdg_burgers.terms.bounds_pullback import BoundsPullback


@dataclass
class Record:
    """The values that the adjoint needs of one step, or of the start, which has no stages.

    Attributes:
        used: The scales and bounds that change with u, as the step read them, by name.
        argmax: For those of them that are maxima, the values that set them.
        limiting: The limiter's action after the step.
    """

    stages: list[Stage]
    used: dict[str, np.ndarray] = field(default_factory=dict)
    argmax: dict[str, Argmax] = field(default_factory=dict)
    limiting: Limiting | None = None


class Adjoint(ABC):
    """Fills records while steps are taken, and goes through them backwards for a gradient.

    Every method is collective.
    """

    scheme: IMEXPullback | DIRKPullback

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem = problem
        self._spaces = problem.spaces
        symbols = problem.symbols
        if problem.interfaces:
            problem.interfaces.require_differentiable()
        self._sensitivities = sensitivities = Sensitivities(symbols)
        self._size = (
            MaximumPullback(sensitivities, symbols.size, 1.0) if problem.reads_size else None
        )
        self._is_unfinished = False

    def note_start(self, state: State) -> Record:
        """The record of a run that has just begun."""
        record = Record([])
        self.note_before(record)
        if self._size:
            record.argmax["size"] = self._size.locate(self._problem.initial.projection())
        return record

    def note_before(self, record: Record) -> None:
        """Begin the record of a step."""
        if self._size:
            record.used["size"] = self._size.parameter.value.copy()

    def note_after(self, record: Record, state: State, result: State) -> None:
        """Finish a step's record, once all has acted on the step's result."""
        if self._size:
            has_grown = self._size.parameter.value > record.used["size"]
            record.argmax["size"] = self._size.locate(self._spaces.u_of(result), has_grown)

    def begin(self) -> Batched:
        """Start on a gradient. Return the array in which the derivative by u is kept."""
        sensitivities = self._sensitivities
        if self._is_unfinished:  # What a failed gradient has left must go.
            perform(self._boundary.actions, sensitivities.closing)
            for parameter in (*sensitivities.numbers, *sensitivities.tables):
                sensitivities.take(parameter)
        self._is_unfinished = True
        perform(sensitivities.opening)
        if self._size:
            self._size.forget()
        self.scheme.forget()
        return self._spaces.u_of(self.scheme.by_state)

    def pull_back(self, step: Step, record: Record) -> None:
        """Go from the end of a step to its start."""
        if self._size:
            self._size.pull_back(record.argmax["size"], self.scheme.by_state)
            self._size.parameter.value[...] = record.used["size"]
        self._through_step(step, record)

    def finish(self, record: Record, state: State) -> dict[str, np.ndarray]:
        """Go through the start, whose state is given. Return each sample's gradient, by input."""
        problem = self._problem
        sensitivities = self._sensitivities
        problem.symbols.time.value[...] = problem.start
        if self._size:
            self._size.parameter.value[...] = record.used["size"]
        self._through_start(record, state)
        perform(sensitivities.closing)
        if self._size:
            self._size.pull_back(record.argmax["size"], self.scheme.by_state)
        self._initial.pull_back(self._spaces.u_of(self.scheme.by_state))
        if self._viscosity_formula:
            self._through_viscosity_formula(self._viscosity_formula)
        self._is_unfinished = False
        stand_ins = problem.symbols.stand_ins()
        return {name: sensitivities.take(parameter) for name, parameter in stand_ins.items()}

    def destroy(self) -> None:
        """Free the PETSc objects."""
        if isinstance(self.scheme, DIRKPullback):
            self.scheme.destroy()

    @abstractmethod
    def _through_step(self, step: Step, record: Record) -> None:
        """Go through the scheme, and what acts around it."""

    @abstractmethod
    def _through_start(self, record: Record, state: State) -> None:
        """Go from the first state to the projection of the initial data."""

    def _prepare_data(self, bounds: BoundsPullback | None) -> None:
        problem = self._problem
        sensitivities = self._sensitivities
        self._initial = InitialPullback(problem, sensitivities, bounds)
        self._viscosity_formula = None
        if (formula := problem.symbols.formula_of_nu) is not None:
            spaces = self._spaces
            moments = Moments(problem.symbols, [formula], problem.quadrature, spaces.space(0))
            self._viscosity_formula = MomentsPullback(sensitivities, moments)
        self._boundary = BoundaryPullback(problem.boundary, sensitivities)

    def _through_viscosity_formula(self, pullback: MomentsPullback) -> None:
        """A constant ν is the mean of its formula over the domain."""
        spaces = self._spaces
        by_nu = np.resize(self._sensitivities.take(self._problem.symbols.nu), spaces.sample_shape)
        volume = spaces.sample_sum(lanes.from_cells(spaces.volumes))
        pullback.weights[:, 0] = spaces.on_cells(by_nu / volume)
        pullback.empty()


class ExplicitAdjoint(Adjoint):
    """The adjoint of an IMEX scheme, and of its limiter if it has one."""

    scheme: IMEXPullback

    def __init__(self, imex: IMEX, limiter: Limiter | None) -> None:
        super().__init__(imex.explicit.problem)
        self._present_bounds = imex.explicit.bounds
        self._bounds = BoundsPullback(self._spaces)
        bounds = self._bounds if limiter else None
        self._limiter = LimiterPullback(self._spaces, limiter, self._bounds) if limiter else None
        self._prepare_data(bounds)
        self.scheme = IMEXPullback(imex, self._sensitivities, self._boundary, bounds)

    def note_start(self, state: State) -> Record:
        record = super().note_start(state)
        record.limiting = self._limiter.note() if self._limiter else None
        return record

    def note_before(self, record: Record) -> None:
        super().note_before(record)
        if self._limiter:
            record.used["bounds"] = self._present_bounds.copy()

    def note_after(self, record: Record, state: State, result: State) -> None:
        super().note_after(record, state, result)
        record.limiting = self._limiter.note() if self._limiter else None

    def begin(self) -> Batched:
        self._bounds.pending[...] = 0.0
        self._bounds.used[...] = -np.inf
        return super().begin()

    def _through_step(self, step: Step, record: Record) -> None:
        if self._limiter and record.limiting:
            self._limiter.pull_back(
                record.limiting, self._spaces.u_of(self.scheme.by_state), step.dt > 0
            )
            self._bounds.open_above(record.used["bounds"])
        self.scheme.pull_back(step, record.stages)

    def _through_start(self, record: Record, state: State) -> None:
        if not (self._limiter and record.limiting):
            return
        by_u = self._spaces.u_of(self.scheme.by_state)
        # The boundary data is met once before the limiter first acts, and once after.
        self._pull_back_bounds(record.limiting.bounds, state, by_u)
        self._limiter.pull_back(record.limiting, by_u, np.ones(self._spaces.sample_shape, bool))
        self._pull_back_bounds(-np.inf, state, by_u)

    def _pull_back_bounds(self, earlier: np.ndarray | float, state: State, by_u: Batched) -> None:
        explicit = self.scheme.explicit
        self._bounds.open_above(earlier)
        explicit.by_u[...] = 0.0
        for inflow in explicit.inflows if self._bounds.is_open else ():
            inflow.pull_back_bounds_at(ArrayPointer(state))
        by_u += explicit.by_u


class ImplicitAdjoint(Adjoint):
    """The adjoint of a DIRK scheme, and of the smoothing of its flux, which follows the size of u.

    The flux's least speed follows ν, but it is so small that its derivative is lost in round-off.
    """

    def __init__(self, dirk: DIRK, solver: Solver) -> None:
        equations = dirk.equations
        super().__init__(equations.problem)
        self._smoothing = MaximumPullback(self._sensitivities, equations.smoothing.value, SMOOTHED)
        self._prepare_data(None)
        self.scheme = DIRKPullback(dirk, solver, self._sensitivities, self._boundary)

    def note_start(self, state: State) -> Record:
        record = super().note_start(state)
        if not self._problem.diffusion.may_vanish:
            record.argmax["smoothing"] = self._smoothing.locate(self._with_boundary_values(state))
        return record

    def note_after(self, record: Record, state: State, result: State) -> None:
        super().note_after(record, state, result)
        if self._problem.diffusion.may_vanish:
            record.used["smoothing"] = self._smoothing.parameter.value.copy()
            record.argmax["smoothing"] = self._smoothing.locate(self._spaces.u_of(state))

    def begin(self) -> Batched:
        self._smoothing.forget()
        return super().begin()

    def _through_step(self, step: Step, record: Record) -> None:
        if "smoothing" in record.used:
            self._smoothing.parameter.value[...] = record.used["smoothing"]
        self.scheme.pull_back(step, record.stages)
        if "smoothing" in record.used:
            self._smoothing.pull_back(record.argmax["smoothing"], self.scheme.by_state)

    def _through_start(self, record: Record, state: State) -> None:
        if "smoothing" not in record.argmax:
            return
        spaces = self._spaces
        by_local = lanes.zeros(spaces.batches, spaces.local_size)
        self._smoothing.pull_back(record.argmax["smoothing"], by_local)
        spaces.u_of(self.scheme.by_state)[...] += by_local[:, : spaces.cell_size]
        if self._boundary.by_values is not None:
            self._boundary.by_values += by_local[:, spaces.cell_size :]
            perform(self._boundary.actions)

    def _with_boundary_values(self, state: State) -> Batched:
        spaces = self._spaces
        local = lanes.zeros(spaces.batches, spaces.local_size)
        local[:, : spaces.cell_size] = spaces.u_of(state)
        self._problem.boundary.set_values(local[:, spaces.cell_size :], self._problem.start)
        return local
