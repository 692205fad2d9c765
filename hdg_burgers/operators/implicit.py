"""The equations of one implicit stage on each cell, with q eliminated.

shift (u - z, w) + ν C_h + S_h + convection = (f, w) + ⟨g, μ⟩
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.kernels import dense, lanes
from hdg_burgers.kernels.kernel import Field, Parameter
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.operators.boundary import BoundaryConditions
from hdg_burgers.operators.data import Symbols
from hdg_burgers.operators.diffusion import LocalProblems
from hdg_burgers.operators.moments import Moments
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced


class StageEquations:
    """Residuals and Jacobians, as dense blocks that list a cell's u and then its û.

    Attributes:
        viscosity: Each cell's own, batched. Shock capturing raises it above ν.
        speed_floor: Smooths the conservative flux at u = 0.
        is_linear: Whether u is convected by z, as in linearised backward Euler.
    """

    def __init__(
        self, problem: Problem, method: HDG, spaces: Spaces, linearised: bool, oseen: bool
    ) -> None:
        self.spaces, self.symbols = spaces, Symbols(problem, spaces)
        self.is_linear = linearised and method.convection == "skew"
        self._read_data(problem, method.quadrature_degree)
        self.local_problems = LocalProblems(spaces)
        self._diffusion = self.local_problems.diffusion(_tau(method, spaces))
        self.viscosity = lanes.from_cells(np.full(spaces.cells, float(problem.viscosity)))
        self.shift, self.speed_floor = Parameter(spaces.domain), Parameter(spaces.domain)

        self._local, self._load, self._residual = (
            lanes.zeros(spaces.batches, spaces.local_size) for _ in range(3)
        )
        self._z = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        residual, jacobian = self._forms(method.convection, oseen)
        self._residual_kernel = spaces.kernel(residual, hot=True)
        self._jacobian_kernel = spaces.kernel(jacobian, hot=True)
        self._has_load = False

    def initial_state(self) -> np.ndarray:
        """The L² projection of the initial data, with the mean of Πu as its trace."""
        spaces, state = self.spaces, self.spaces.new_state()
        if self._initial is not None:
            u = spaces.u_of(state)
            u[...] = dense.product(self._inverse_mass, self._initial(0.0))
            spaces.trace.average(self.local_problems.projected_on_facets(u), spaces.trace_of(state))
        self.boundary.impose(state, 0.0)
        if reduced(spaces.comm, not np.isfinite(state).all()):
            raise InputError("the initial or boundary data is NaN or infinite somewhere at t = 0")
        return state

    def bounding_data(self, state: np.ndarray) -> np.ndarray | None:
        """Initial and Dirichlet values that bound u. None if a load voids the maximum principle."""
        if self._source is not None or self.boundary.has_load:
            return None
        return np.append(self._initial_range, self.boundary.dirichlet_values(state))

    def pose(self, time: float, shift: float, z: np.ndarray) -> None:
        """Set up the stage at a time, given the state z that it starts from."""
        cell_size = self.spaces.cell_size
        self.shift.value[...] = shift
        self._z.values[...] = self.spaces.u_of(z)
        if self._source is not None and (self._source.varies or not self._has_load):
            self._load[:, :cell_size] = self._source(time)
        self.boundary.set_load(self._load[:, cell_size:], time)
        self._has_load = True

    def residual(self, state: np.ndarray) -> np.ndarray:
        """Each cell's residual. The array is used again by the next call."""
        self.spaces.localise(state, self._local)
        dense.apply_symmetric(
            self._residual, self._diffusion, self.viscosity, self._local, self._load
        )
        self._residual_kernel.add_to(self._residual)
        return self._residual

    def rate_of_change(self, time: float, state: np.ndarray) -> np.ndarray:
        """u_t, batched, for a state whose trace satisfies the trace equations."""
        self.pose(time, 0.0, state)
        return -dense.product(self._inverse_mass, self.residual(state)[:, : self.spaces.cell_size])

    def jacobians(self, state: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """The cells' Jacobians, a few batches at a time."""
        spaces, size = self.spaces, self.spaces.local_size
        spaces.localise(state, self._local)
        chunks = list(lanes.chunks(spaces.batches, size))
        room = lanes.zeros(chunks[0].stop if chunks else 0, size, size)
        for chunk in chunks:
            blocks = room[: chunk.stop - chunk.start]
            dense.unpack_symmetric(blocks, self._diffusion[chunk], self.viscosity[chunk])
            self._jacobian_kernel.add_to(blocks, chunk.start)
            yield chunk, blocks

    @cached_property
    def _initial_range(self) -> tuple[float, float]:
        return self._initial.range_at(0.0) if self._initial else (0.0, 0.0)

    @cached_property
    def _inverse_mass(self) -> np.ndarray:
        V = self.spaces.V
        form = self.spaces.forms.mass(ufl.TrialFunction(V), ufl.TestFunction(V))
        return dense.invert(self.spaces.kernel(form)())

    def _read_data(self, problem: Problem, degree: int) -> None:
        spaces, symbols = self.spaces, self.symbols
        initial, source = symbols.exact, ufl.zero()
        if problem.initial is not None:
            initial = symbols.read("initial", problem.initial)
        if problem.source is not None:
            source = symbols.read("source", problem.source)
        elif symbols.exact is not None:
            source = spaces.forms.source_for(symbols.exact, symbols.t, symbols.nu)
        self.boundary = BoundaryConditions(problem, spaces, symbols, degree)
        self._initial, self._source = (
            None if isinstance(data, ufl.classes.Zero) else Moments(spaces, symbols, data, degree)
            for data in (initial, source)
        )

    def _forms(self, convection: str, oseen: bool) -> tuple[ufl.Form, ufl.Form]:
        """Everything but the diffusion and the loads, and its linearisation."""
        spaces, forms, z = self.spaces, self.spaces.forms, self._z
        u = Field(spaces.V, self._local[:, : spaces.cell_size])
        u_hat = Field(spaces.M, self._local[:, spaces.cell_size :])
        both = ufl.MixedFunctionSpace(spaces.V, spaces.M)
        (w, mu), steps = ufl.TestFunctions(both), ufl.TrialFunctions(both)
        open_facets = self.boundary.open_facets
        open_mu = None if open_facets is None else spaces.piecewise_constant(open_facets) * mu

        # Oseen iteration convects by a copy of u, which the derivative does not see.
        v = z if self.is_linear else Field(spaces.V, u.values) if oseen else u
        form = forms.mass(self.shift * (u - z), w)
        if convection == "skew":
            form += forms.B_h(v, u, u_hat, w, mu)
            form += 0 if open_mu is None else forms.open_B_h(v, u_hat, open_mu)
        else:
            form += forms.conservative(u, u_hat, w, mu, self.speed_floor)
            form += 0 if open_mu is None else forms.open_conservative(u_hat, open_mu)
        return form, ufl.derivative(form, u, steps[0]) + ufl.derivative(form, u_hat, steps[1])


def _tau(method: HDG, spaces: Spaces) -> np.ndarray:
    if method.tau is None:
        return 1 / spaces.sizes
    if method.tau == "diameter":
        return 1 / spaces.geometry.diameters()
    return np.full(spaces.cells, method.tau)
