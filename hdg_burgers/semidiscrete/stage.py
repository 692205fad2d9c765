"""The equations of one fully implicit stage on each cell, with q eliminated.

shift (u - z, w) + ν C_h + S_h + convection + ⟨a û, μ⟩ = (r + f, w) + ⟨g, μ⟩
"""

from enum import Enum, auto
from typing import Any

import numpy as np
import ufl
from ufl.core.expr import Expr

from hdg_burgers.data.moments import Quadrature, UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.forms import cubic_degrees
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import call_table
from hdg_burgers.kernels.kernel import Field, Parameter
from hdg_burgers.model.equations.equation import Smoothing
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range
from hdg_burgers.support.types import CellMatrices
from hdg_burgers.terms.boundary.open_sides import (
    Bounds,
    NearbyMeans,
    OpenCondition,
    OpenSide,
    needs_nearby_means,
)
from hdg_burgers.terms.budget import MassBudget
from hdg_burgers.terms.diffusion.hybridised import StageDiffusion

# The hybridised flux is smoothed below this fraction of the data's size.
SMOOTHED = 0.05
# Its least speed is a fraction of one that crosses the domain by diffusion, or during the run.
# Without viscosity, nothing else determines û where the flow is at rest or along the facet.
_LEAST_SPEED = 1e-13
_LEAST_INVISCID_SPEED = 1e-3
# A stage over so small a fraction of a step leaves u alone, and only balances the fluxes.
INSTANT = 1e-12


class Convector(Enum):
    """Which u convects in the skew form."""

    UNKNOWN = auto()  # The stage's own, as in Newton's iteration.
    START = auto()  # The one that the stage starts from, which makes the stage linear.
    ITERATE = auto()  # The last iterate, as in Oseen's iteration.


class StageEquations:
    """Residuals and Jacobians, as dense blocks that list a cell's u and then its û.

    Attributes:
        diffusion: The diffusion term, to which shock capturing adds.
        budget: The sums of the mass, which hear of each new source.
        is_linear: Whether one linear solve is enough, as in linearised backward Euler.
        z, means, mean_source: What the form reads of the stage's start, once a stage is posed.
    """

    def __init__(self, problem: DiscreteProblem, convector: Convector) -> None:
        """Compile the forms. Only the skew form has a use for the convector."""
        self._convector = convector if problem.method.convection == "skew" else None
        self.problem = problem
        self.boundary = problem.boundary
        self.spaces = spaces = problem.spaces
        self.is_linear = self._convector is Convector.START and not problem.reaction
        self.diffusion = StageDiffusion(problem)
        self.budget = MassBudget(problem)
        self.shift = Parameter(spaces.domain)
        self.smoothing = Smoothing(Parameter(spaces.domain), Parameter(spaces.domain))

        # A residual is evaluated one batch at a time, from the same small array.
        self._local = lanes.zeros(1, spaces.local_size)
        self._source = None
        self._find_source = []
        self._is_source_due = True
        if problem.source:
            self._source = lanes.zeros(spaces.batches, spaces.cell_size)
            self._find_source = problem.source.actions(self._source)
            self._find_source.append(self.budget.measuring_source(self._source))
        has_load = self.boundary.has_load
        self._load = lanes.zeros(spaces.batches, spaces.trace.local_size) if has_load else None
        # A nonlinear diffusion's residual is found first, and is then subtracted from the loads.
        self._all_loads = [self._source, self._load]
        if self.diffusion.nonlinear:
            sizes = spaces.cell_size, spaces.trace.local_size
            self._all_loads = [lanes.zeros(spaces.batches, size) for size in sizes]
        self.z = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self.user_fields = UserFields(spaces)
        self._equation = problem.equation
        self._flux_dx = None
        if problem.interfaces and problem.interfaces.may_jump:
            geometry = spaces.geometry
            degrees = cubic_degrees(geometry, spaces.degree, geometry.determinant_degree)
            self._flux_dx = problem.forms.dx(degree=problem.interfaces.degree_in_cells(degrees[0]))
            rule = Quadrature(spaces, degrees[1], on_facets=True)
            self._equation = problem.interfaces.two_sided(rule, self.user_fields).law
        self.means = None
        self.mean_source = None
        if self.boundary.open_facets is not None and needs_nearby_means(spaces):
            self.means = NearbyMeans(spaces, self.boundary.open_facets, np.arange(spaces.cells))
            if problem.source:
                values = lanes.zeros(spaces.batches, spaces.components)
                self.mean_source = Field(spaces.space(0, spaces.shape), values)
        chunks = list(lanes.chunks(spaces.batches, spaces.local_size))
        self._linearised_at = lanes.zeros(chunks[0].stop if chunks else 0, spaces.local_size)
        tests = ufl.TestFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))
        residual = self.form(*fields_in(self._local, spaces, is_window=True), *tests)
        self._residual_kernel = self.user_fields.kernel(residual, hot=True)
        u, u_hat = fields_in(self._linearised_at, spaces, is_window=True)
        form = self.form(u, u_hat, *tests)
        steps = ufl.TrialFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))
        jacobian = ufl.derivative(form, u, steps[0]) + ufl.derivative(form, u_hat, steps[1])
        self._jacobian_kernel = self.user_fields.kernel(jacobian, hot=True)

    def begin(self) -> None:
        """Take the parameters as they now are."""
        self._is_source_due = True
        self.diffusion.begin()

    def set_scales(self, state: np.ndarray, duration: float) -> None:
        """Fit the smoothing of the flux to a state, and to the length of the run."""
        diffusion = self.problem.diffusion
        nu = 0.0 if diffusion.may_vanish else diffusion.greatest()
        extent = self.spaces.geometry.extent
        on_boundary = self.boundary.dirichlet_values(state) if nu else np.zeros(0)
        _, size = global_range(
            self.spaces.comm, np.abs(np.append(self.spaces.u_of(state), on_boundary))
        )
        self.smoothing.value.value[...] = SMOOTHED * size
        least_speed = (
            _LEAST_SPEED * nu / extent if nu else _LEAST_INVISCID_SPEED * extent / duration
        )
        self.smoothing.speed.value[...] = least_speed

    def pose(self, time: float, shift: float, z: np.ndarray) -> None:
        """Set up the stage at a time, given the state z that it starts from."""
        self.problem.symbols.time.value[...] = time
        self.shift.value[...] = shift
        self.z.values[...] = self.spaces.u_of(z)
        for action in self._find_source if self._is_source_due else ():
            action()
        self._is_source_due = bool(self.problem.source and self.problem.source.varies)
        if self.means:
            self._take_means(self.means)
        if self._load is not None:
            self.boundary.set_load(self._load, time)
        self.boundary.update_robin(time)
        self.boundary.update_open_data(time)
        self.user_fields.update(time)
        self.diffusion.pose(self.z.values, self.problem.symbols.time.value)

    def impose(self, state: np.ndarray) -> None:
        """Set the Dirichlet part of a state's trace."""
        self.boundary.impose(state, self.problem.symbols.time.value)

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

    def jacobians(self, state: np.ndarray) -> CellMatrices:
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

    def form(self, u: Field, u_hat: Field, w: Expr, mu: Expr) -> ufl.Form:
        """Everything but the diffusion and the loads."""
        problem = self.problem
        spaces = self.spaces
        forms = problem.forms
        form = forms.mass(self.shift * (u - self.z), w)
        form += self._convection(u, u_hat, w, mu)
        if self.boundary.open_facets is not None:
            form += self._open_inflow(u, spaces.piecewise_constant(self.boundary.open_facets) * w)
        if problem.reaction:
            form -= forms.mass(problem.reaction(u), w)
        if self.boundary.robin:
            form += forms.robin(self.boundary.robin, u_hat, mu)
        return form

    def _convection(self, u: Field, u_hat: Field, w: Expr, mu: Expr) -> ufl.Form:
        spaces = self.spaces
        forms = self.problem.forms
        equation = self.problem.equation
        open_facets = self.boundary.open_facets
        open_mu = None if open_facets is None else spaces.piecewise_constant(open_facets) * mu
        if self._convector:
            velocity = equation.velocity(self._convecting(u))
            form = forms.B_h(velocity, u, u_hat, w, mu)
            return form if open_mu is None else form + forms.open_B_h(velocity, u_hat, open_mu)
        form = forms.hybridised(self._equation, u, u_hat, w, mu, self.smoothing, self._flux_dx)
        if open_mu is not None:
            form += forms.open_hybridised(equation, u_hat, open_mu)
        if self.boundary.walls:
            wall_mu = spaces.piecewise_constant(self.boundary.wall_facets) * mu
            form += forms.wall(equation, u_hat, wall_mu)
        if self.problem.diffusion.may_vanish:
            dirichlet_w = spaces.piecewise_constant(self.boundary.dirichlet_facets) * w
            form += forms.inflow_only(equation, u, u_hat, dirichlet_w, self.smoothing)
        return form

    def _open_inflow(self, u: Field, open_w: Expr) -> ufl.Form:
        problem = self.problem
        forms = problem.forms
        equation = problem.equation
        a = self.boundary.robin or ufl.zero()
        g = self.boundary.open_data or ufl.zero(*self.spaces.shape)
        condition = OpenCondition(problem.diffusion.above_zero(self.z), a, g)
        side = OpenSide(self.spaces, equation, condition, is_lumped=False)
        beyond = side.beyond(u, self.z, self._bounds(u))
        return forms.open_inflow(equation.velocity_along(self.z, forms.n), u, beyond, open_w)

    def _bounds(self, u: Field) -> Bounds | None:
        """The means are those of z, and the stage adds the reaction and the source to them."""
        if not self.means:
            return None
        spaces = self.spaces
        rate = self.problem.reaction(u) if self.problem.reaction else ufl.zero(*spaces.shape)
        if self.mean_source:
            rate += self.mean_source
        duration = ufl.conditional(self.shift > 0, 1 / self.shift, 0.0)
        return Bounds(self.means.low, self.means.high, duration * rate)

    def _take_means(self, means: NearbyMeans) -> None:
        spaces = self.spaces
        means.update(self.z.values)
        if self.mean_source and self._source is not None:
            integrals = spaces.as_columns(self._source).sum(1)
            self.mean_source.values[...] = integrals / lanes.from_cells(spaces.volumes)[:, None]

    def _convecting(self, u: Field) -> Field:
        if self._convector is Convector.START:
            return self.z
        if self._convector is Convector.ITERATE:  # A copy of u, which the derivative does not see.
            return Field(self.spaces.V, u.values, is_window=True)
        return u


def fields_in(local: np.ndarray, spaces: Spaces, is_window: bool = False) -> tuple[Field, Field]:
    """The u and the û that an array holds for each cell."""
    u, u_hat = np.split(local, [spaces.cell_size], axis=1)
    return Field(spaces.V, u, is_window), Field(spaces.M, u_hat, is_window)
