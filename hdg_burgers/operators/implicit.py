"""The equations of one fully implicit stage on each cell, with q eliminated.

shift (u - z, w) + ν C_h + S_h + convection + ⟨a û, μ⟩ = (r + f, w) + ⟨g, μ⟩
"""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import call_table
from hdg_burgers.kernels.kernel import Field, Parameter
from hdg_burgers.model.equations.equation import Smoothing
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.operators.implicit_diffusion import StageDiffusion
from hdg_burgers.operators.moments import Inputs
from hdg_burgers.operators.open_sides import (
    Bounds,
    NearbyMeans,
    OpenCondition,
    OpenSide,
    needs_nearby_means,
)
from hdg_burgers.support.parallel import global_range

# The hybridised flux is smoothed below this share of the data's size.
_SMOOTHED = 0.05
# Its least speed, as a share of one that crosses the domain during the run or by diffusion.
# Without viscosity, nothing else determines û where the flow is at rest or along the facet.
_TRICKLE = 1e-13
_INVISCID_TRICKLE = 1e-3


class Convector(Enum):
    """Which u convects in the skew form."""

    UNKNOWN = auto()  # The stage's own, as in Newton's iteration.
    START = auto()  # The one that the stage starts from, which makes the stage linear.
    ITERATE = auto()  # The last iterate, as in Oseen's iteration.


class StageEquations:
    """Residuals and Jacobians, as dense blocks that list a cell's u and then its û.

    Attributes:
        diffusion: That term. Shock capturing adds to it.
        is_linear: Whether one linear solve is enough, as in linearised backward Euler.
    """

    def __init__(self, problem: DiscreteProblem, convector: Convector | None) -> None:
        """Compile the skew form with a convector, or else the equation's own fluxes."""
        self._convector = convector
        self._problem = problem
        self.boundary = problem.boundary
        self.spaces = spaces = problem.spaces
        self.is_linear = convector is Convector.START and not problem.reaction
        self.diffusion = StageDiffusion(problem)
        self.shift = Parameter(spaces.domain)
        self.smoothing = Smoothing(Parameter(spaces.domain), Parameter(spaces.domain))

        # A residual is evaluated one batch at a time, from the same small array.
        self._local = lanes.zeros(1, spaces.local_size)
        self._source = None
        self._find_source = []
        if problem.source:
            self._source = lanes.zeros(spaces.batches, spaces.cell_size)
            self._find_source = problem.source.actions(self._source)
        has_load = self.boundary.has_load
        self._load = lanes.zeros(spaces.batches, spaces.trace.local_size) if has_load else None
        # A nonlinear diffusion's residual is found first, and is then subtracted from the loads.
        self._all_loads = [self._source, self._load]
        if self.diffusion.nonlinear:
            sizes = spaces.cell_size, spaces.trace.local_size
            self._all_loads = [lanes.zeros(spaces.batches, size) for size in sizes]
        self._z = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._inputs = Inputs(spaces)
        self._means = None
        self._mean_source = None
        if self.boundary.open_facets is not None and needs_nearby_means(spaces):
            self._means = NearbyMeans(spaces, self.boundary.open_facets, np.arange(spaces.cells))
            if problem.source:
                values = lanes.zeros(spaces.batches, spaces.components)
                self._mean_source = Field(spaces.space(0, spaces.shape), values)
        chunks = list(lanes.chunks(spaces.batches, spaces.local_size))
        self._linearised_at = lanes.zeros(chunks[0].stop if chunks else 0, spaces.local_size)
        self._residual_kernel = self._inputs.kernel(self._form(self._local)[0], hot=True)
        form, u, u_hat = self._form(self._linearised_at)
        steps = ufl.TrialFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))
        jacobian = ufl.derivative(form, u, steps[0]) + ufl.derivative(form, u_hat, steps[1])
        self._jacobian_kernel = self._inputs.kernel(jacobian, hot=True)

    def set_scales(self, state: np.ndarray, duration: float) -> None:
        """Fit the smoothing of the flux to a state, and to the length of the run."""
        diffusion = self._problem.diffusion
        nu = 0.0 if diffusion.may_vanish else diffusion.greatest()
        extent = self.spaces.geometry.extent
        _, size = global_range(self.spaces.comm, np.abs(state if nu else self.spaces.u_of(state)))
        self.smoothing.value.value[...] = _SMOOTHED * size
        trickle = _TRICKLE * nu / extent if nu else _INVISCID_TRICKLE * extent / duration
        self.smoothing.speed.value[...] = trickle

    def pose(self, time: float, shift: float, z: np.ndarray) -> None:
        """Set up the stage at a time, given the state z that it starts from."""
        self._problem.symbols.time.value[...] = time
        self.shift.value[...] = shift
        self._z.values[...] = self.spaces.u_of(z)
        for action in self._find_source:
            action()
        if self._problem.source and not self._problem.source.varies:
            self._find_source = []
        if self._means:
            self._take_means(self._means)
        if self._load is not None:
            self.boundary.set_load(self._load, time)
        self.boundary.update_robin(time)
        self.boundary.update_open_data(time)
        self._inputs.update(time)
        self.diffusion.pose(self._z.values, self._problem.symbols.time.value)

    def prepare_residual(self, state: np.ndarray) -> None:
        """Do the part of the work at a state that condensation.c cannot do itself."""
        if not self.diffusion.nonlinear:
            return
        parts = np.split(self.diffusion.nonlinear_residual(state), [self.spaces.cell_size], axis=1)
        for out, load, part in zip(self._all_loads, (self._source, self._load), parts, strict=True):
            np.subtract(0.0 if load is None else load, part, out=out)

    def residual_terms(self) -> dict[str, Any]:
        """The arguments with which condensation.c evaluates the residual."""
        residual = np.zeros_like(self._local)
        return {
            "diffusion": self.diffusion.matrices.packed,
            "kinds": self.diffusion.matrices.kinds,
            "viscosity": self.diffusion.scales,
            "source": self._all_loads[0],
            "load": self._all_loads[1],
            "add_form": call_table([self._residual_kernel.adder(residual)]),
            "local": self._local,
            "residual": residual,
        }

    def rate_of_change(self, residual: np.ndarray, rate: np.ndarray) -> None:
        """Find u_t from the cells' residual for a shift of zero."""
        self._problem.local_problems.divide_by_mass(rate, -residual)

    def jacobians(self, state: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The cells' Jacobians, a few batches at a time."""
        spaces = self.spaces
        size = self.spaces.local_size
        self.diffusion.linearise(state)
        room = lanes.zeros(len(self._linearised_at), size, size)
        for chunk in lanes.chunks(spaces.batches, size):
            blocks = room[: chunk.stop - chunk.start]
            spaces.localise(state, self._linearised_at[: len(blocks)], chunk)
            self.diffusion.set_jacobians(blocks, chunk)
            self._jacobian_kernel.adder(blocks, chunk.start)()
            yield chunk, blocks

    def _form(self, local: np.ndarray) -> tuple[ufl.Form, Field, Field]:
        """Everything but the diffusion and the loads, and its u and û, which `local` holds."""
        problem = self._problem
        spaces = self.spaces
        forms = self._problem.forms
        u = Field(spaces.V, local[:, : spaces.cell_size], is_window=True)
        u_hat = Field(spaces.M, local[:, spaces.cell_size :], is_window=True)
        w, mu = ufl.TestFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))

        form = forms.mass(self.shift * (u - self._z), w)
        form += self._convection(u, u_hat, w, mu)
        if self.boundary.open_facets is not None:
            form += self._open_inflow(u, spaces.piecewise_constant(self.boundary.open_facets) * w)
        if problem.reaction:
            form -= forms.mass(problem.reaction(u), w)
        if self.boundary.robin:
            form += forms.robin(self.boundary.robin, u_hat, mu)
        return form, u, u_hat

    def _convection(self, u: Field, u_hat: Field, w: Expr, mu: Expr) -> ufl.Form:
        spaces = self.spaces
        forms = self._problem.forms
        equation = self._problem.equation
        open_facets = self.boundary.open_facets
        open_mu = None if open_facets is None else spaces.piecewise_constant(open_facets) * mu
        if self._convector:
            velocity = equation.velocity(self._convecting(u))
            form = forms.B_h(velocity, u, u_hat, w, mu)
            return form if open_mu is None else form + forms.open_B_h(velocity, u_hat, open_mu)
        form = forms.hybridised(equation, u, u_hat, w, mu, self.smoothing)
        if open_mu is not None:
            form += forms.open_hybridised(equation, u_hat, open_mu)
        if self.boundary.walls:
            wall_mu = spaces.piecewise_constant(self.boundary.wall_facets) * mu
            form += forms.wall(equation, u_hat, wall_mu)
        if self._problem.diffusion.may_vanish:
            closed_w = spaces.piecewise_constant(self.boundary.closed_facets) * w
            form += forms.inflow_only(equation, u, u_hat, closed_w, self.smoothing)
        return form

    def _open_inflow(self, u: Field, open_w: Expr) -> ufl.Form:
        problem = self._problem
        forms = problem.forms
        equation = problem.equation
        a = self.boundary.robin or ufl.zero()
        g = self.boundary.open_data or ufl.zero(*self.spaces.shape)
        condition = OpenCondition(problem.diffusion.above_zero(self._z), a, g)
        side = OpenSide(self.spaces, equation, condition, is_lumped=False)
        beyond = side.beyond(u, self._z, self._bounds(u))
        return forms.open_inflow(equation.velocity_along(self._z, forms.n), u, beyond, open_w)

    def _bounds(self, u: Field) -> Bounds | None:
        """The means are those of z, and the stage adds the reaction and the source to them."""
        if not self._means:
            return None
        spaces = self.spaces
        rate = self._problem.reaction(u) if self._problem.reaction else ufl.zero(*spaces.shape)
        if self._mean_source:
            rate += self._mean_source
        duration = ufl.conditional(self.shift > 0, 1 / self.shift, 0.0)
        return Bounds(self._means.low, self._means.high, duration * rate)

    def _take_means(self, means: NearbyMeans) -> None:
        spaces = self.spaces
        means.update(self._z.values)
        if self._mean_source and self._source is not None:
            integrals = spaces.as_columns(self._source).sum(1)
            self._mean_source.values[...] = integrals / lanes.from_cells(spaces.volumes)[:, None]

    def _convecting(self, u: Field) -> Field:
        if self._convector is Convector.START:
            return self._z
        if self._convector is Convector.ITERATE:  # A copy of u, which the derivative does not see.
            return Field(self.spaces.V, u.values, is_window=True)
        return u
