"""Warns when a reaction acts on the smeared values inside a jump, and so moves it wrongly.

A true jump has no values between its two states, but on a mesh it has them for about a cell. If
the reaction there is not the mean of its values on the two sides, the difference moves the jump.
"""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.analysis.measures import Measures
from hdg_burgers.data.laws import Term
from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.shocks.sensor import Sensor
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.types import Chosen, PerSample, State

# A false speed matters beyond this share of the true one,
_SHARE_OF_SPEED = 0.02
# if diffusion is too weak to give the front a width of its own. This is its cell Péclet number.
_PECLET = 0.25


class StiffFrontWatch:
    """Estimates that false speed in the rough cells. It warns once for a sample."""

    def __init__(
        self,
        problem: DiscreteProblem,
        reaction: Term,
        measures: Measures,
        notices: Notices,
        duration: float,
    ) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._reaction = reaction
        self._notices = notices
        self._duration = duration
        self._sensor = Sensor(spaces, measures, problem.equation)
        self._user_fields = UserFields(spaces)
        constants = spaces.space(0, spaces.shape)
        self._low = Field(constants, lanes.zeros(spaces.batches, spaces.components))
        self._high = Field(constants, lanes.zeros(spaces.batches, spaces.components))
        self._is_warned = np.zeros(spaces.sample_shape, bool)

    def begin(self) -> None:
        """Forget the samples that it has seen."""
        self._is_warned[...] = False
        self._sensor.forget()

    def look(self, state: State, time: PerSample, is_sound: Chosen) -> None:
        """Look at the sound samples."""
        spaces = self._spaces
        u = spaces.u_of(state)
        is_suspect = is_sound & ~self._is_warned
        if not is_suspect.any() or not (is_suspect & self._sensor.may_be_rough(u)).any():
            return
        is_rough = self._take_jumps(u)
        kernel = self._rates
        self._problem.symbols.time.value[...] = time
        self._user_fields.update(time)
        rates, speeds, volumes = kernel().swapaxes(0, 1)
        h = lanes.from_cells(spaces.sizes)
        false_speeds = h * rates / volumes
        is_wrong = is_rough & (false_speeds > _SHARE_OF_SPEED * speeds / volumes)
        is_wrong &= false_speeds * h > _PECLET * self._problem.diffusion.by_cell(u)
        is_wrong &= false_speeds * self._duration > h
        is_troubled = is_suspect & (spaces.sample_maximum(is_wrong.astype(float)) > 0)
        self._is_warned |= is_troubled

        def text(place: int) -> str:
            return (
                f"at t = {time.flat[place]:.4g}, {self._reaction.label} is too stiff for a front "
                "that the mesh does not resolve, so the front may move at the wrong speed. Refine "
                "the mesh, or add a viscosity that gives the front a width of a few cells."
            )

        self._notices.report("stiff front", UnderResolvedWarning, is_troubled, text)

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
    def _rates(self) -> Kernel:
        """Integrals of the rate at which the reaction moves a jump, of its speed, and of 1."""
        spaces = self._spaces
        r = self._reaction
        low = self._low
        jump = self._high - low
        largest = 0
        for share in (0.25, 0.5, 0.75):
            miss = r(low + share * jump) - (1 - share) * r(low) - share * r(self._high)
            largest = ufl.max_value(largest, ufl.inner(miss, miss))
        rate = ufl.sqrt(largest / ufl.inner(jump, jump))
        axes = map(ufl.as_vector, np.eye(spaces.geometry.dim).tolist())
        speed = sum(self._problem.equation.speed(low, self._high, axis) for axis in axes)
        test = ufl.TestFunction(spaces.space(0, (3,)))
        integrand = rate * test[0] + speed * test[1] + test[2]
        return self._user_fields.kernel(integrand * ufl.dx(spaces.domain, degree=1))
