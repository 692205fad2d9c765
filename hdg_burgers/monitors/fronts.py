"""Warnings of fronts that the mesh does not resolve."""

from abc import abstractmethod
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
import ufl

from hdg_burgers.data.facet_fluxes import FacetFluxes
from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.monitors.monitor import FIRST_STEPS, Monitor
from hdg_burgers.shocks.sensor import ShockSensor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.types import Batched, Chosen

# A false speed matters beyond this fraction of the true one,
_FRACTION_OF_SPEED = 0.02
# if diffusion is too weak to give the front a width of its own. This is its cell Péclet number.
_PECLET = 0.25
# A u is flat if its range is below this fraction of the range that it has passed through.
_FLAT = 0.01


class FrontMonitor(Monitor):
    """A check of the samples in which the shock sensor sees a rough cell."""

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        self._sensor = ShockSensor(problem)

    def start(self) -> None:
        super().start()
        self._sensor.forget()

    def check(self) -> None:
        is_suspect = self._stepper.is_sound & ~self._is_warned
        if is_suspect.any() and (is_suspect & self._sensor.may_be_rough(self._u)).any():
            self._check_fronts(self._u, is_suspect)

    @abstractmethod
    def _check_fronts(self, u: Batched, is_suspect: Chosen) -> None:
        """Warn of those suspect samples whose fronts may be wrong."""


class ResolutionMonitor(FrontMonitor):
    """Warns of fronts that the mesh cannot hold, in runs that do not capture shocks."""

    def start(self) -> None:
        super().start()
        self._first_ranges = self._problem.measures.ranges(self._u)

    def _check_fronts(self, u: Batched, is_suspect: Chosen) -> None:
        stepper = self._stepper
        is_skew = self._problem.method.convection == "skew"
        # A conservative implicit scheme recovers from the thin layers of a rough start.
        is_early = stepper.steps < FIRST_STEPS and not stepper.finished
        if is_early and not (is_skew or stepper.schedule.is_explicit):
            return
        ranges = self._problem.measures.ranges(u)
        passed = np.maximum(ranges, self._first_ranges).sum(1).max(1)
        is_suspect = is_suspect & (ranges.sum(1).max(1) > _FLAT * passed)
        if self._problem.interfaces and self._problem.interfaces.may_jump:
            self._expect_jumps(u)
        lacking = self._sensor.viscosity(u) - self._problem.diffusion.by_cell(u)
        is_troubled = is_suspect & (self._spaces.sample_maximum(lacking) > 0)
        time = self._stepper.clock.time
        risk = "it rings without a limiter"
        if is_skew:
            risk = "the skew scheme can lose mass and misplace fronts"

        def text(place: int) -> str:
            if stepper.schedule.is_steady:
                return "the steady solution is under-resolved, so it rings. Refine the mesh."
            return (
                f"the solution is under-resolved at t = {time.flat[place]:.4g}, where {risk}. "
                'Refine the mesh, or set convection = "conservative" and shock_capturing = true, '
                "with courant = 0.8 for the steps."
            )

        self._warn("resolution", UnderResolvedWarning, is_troubled, text)

    def _expect_jumps(self, u: Batched) -> None:
        """Where the flux of a constant jumps, the true u jumps by about the same fraction."""
        constant = self._spaces.sample_maximum(np.abs(u).max(1)) / 2
        fractions = self._facet_fluxes.relative_jumps([constant], self._stepper.clock.time)
        # A flow that turns back on a facet piles u up there, which no mesh holds.
        self._sensor.expect(np.where(fractions < 1, fractions, 0.0))

    @cached_property
    def _facet_fluxes(self) -> FacetFluxes:
        return FacetFluxes(self._problem)


class StiffFrontMonitor(FrontMonitor):
    """Warns when a reaction acts on the smeared values inside a jump, and so moves it wrongly.

    A true jump has no values between its two states, but on a mesh it has them for about a cell.
    If the reaction there is not the mean of its values on the two sides, the difference gives the
    jump a false speed. A reaction that only falls with u damps that error, and needs no warning.
    """

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        spaces = problem.spaces
        constants = spaces.space(0, spaces.shape)
        self._low = Field(constants, lanes.zeros(spaces.batches, spaces.components))
        self._high = Field(constants, lanes.zeros(spaces.batches, spaces.components))

    def _check_fronts(self, u: Batched, is_suspect: Chosen) -> None:
        spaces = self._spaces
        time = self._stepper.clock.time
        is_rough = self._take_jumps(u)
        self._problem.symbols.time.value[...] = time
        rates, speeds, volumes = self._rates()
        h = lanes.from_cells(spaces.sizes)
        false_speeds = h * rates / volumes
        is_wrong = is_rough & (false_speeds > _FRACTION_OF_SPEED * speeds / volumes)
        is_wrong &= false_speeds * h > _PECLET * self._problem.diffusion.by_cell(u)
        is_wrong &= false_speeds * self._stepper.schedule.duration > h
        is_troubled = is_suspect & (spaces.sample_maximum(is_wrong.astype(float)) > 0)

        def text(place: int) -> str:
            assert self._problem.reaction is not None
            return (
                f"at t = {time.flat[place]:.4g}, {self._problem.reaction.label} is too stiff for a "
                "front that the mesh does not resolve, so the front may move at the wrong speed. "
                "Refine the mesh, or add a viscosity that gives the front a width of a few cells."
            )

        self._warn("stiff front", UnderResolvedWarning, is_troubled, text)

    def _take_jumps(self, u: np.ndarray) -> np.ndarray:
        """Fill in the states on the two sides of each cell, and return which cells are rough."""
        spread = self._sensor.spread(u)
        is_rough = np.zeros((len(u), lanes.LANES), bool)
        for number, part in enumerate(self._spaces.split(u)):
            jumps = self._sensor.jumps(part, spread)
            self._low.values[:, number] = jumps.low if jumps else part[:, 0]
            self._high.values[:, number] = jumps.high if jumps else part[:, 0]
            if jumps:
                is_rough |= jumps.ramp == 1
        return is_rough

    @cached_property
    def _rates(self) -> CellIntegrals:
        """Integrals of the rate at which the reaction moves a jump, of its speed, and of 1."""
        spaces = self._spaces
        r = self._problem.reaction
        assert r is not None
        low = self._low
        jump = self._high - low
        largest = 0
        for s in (0.25, 0.5, 0.75):
            defect = r(low + s * jump) - (1 - s) * r(low) - s * r(self._high)
            largest = ufl.max_value(largest, ufl.inner(defect, defect))
        rate = ufl.sqrt(largest / ufl.inner(jump, jump))
        states = [low + s * jump for s in (0, 0.25, 0.5, 0.75, 1)]
        rises = [ufl.inner(r(second) - r(first), jump) for first, second in pairwise(states)]
        rate = ufl.conditional(reduce(ufl.max_value, rises) > 0, rate, 0.0)
        axes = map(ufl.as_vector, np.eye(spaces.geometry.dim).tolist())
        speed = sum(self._problem.equation.speed(low, self._high, axis) for axis in axes)
        return CellIntegrals(spaces, [rate, speed, 1])
