"""Boundary conditions, as values of the trace and as loads on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.core.expr import Expr

from hdg_burgers.data.moments import Moments, Quadrature
from hdg_burgers.data.symbols import (
    Components,
    Numerical,
    Symbols,
    components_of,
    is_zero,
    label_of,
)
from hdg_burgers.data.viscosity import Diffusion
from hdg_burgers.hdg.elimination import LocalProblems
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.equations import Equation
from hdg_burgers.model.problem import Dirichlet, Flux, Neumann, Robin
from hdg_burgers.spaces.regions import Region
from hdg_burgers.support.errors import BadValue, InputError


class Side(NamedTuple):
    """A region of the boundary, with its condition: u = g, ν ∂u/∂n + a u = g, or a flux of g.

    Attributes:
        label: The name of the region in a message.
        facets: A mask of shape (cells, facets).
        data: g. Without viscosity, the second condition has 1 in the place of ν.
    """

    label: str
    facets: np.ndarray
    is_dirichlet: bool
    data: Components
    a: Any


class FacetData:
    """The data of one region: one row for each of its facets, as their cells see them.

    Attributes:
        moments: The data's moments on all the facets of the cells on the region.
        wanted: Which of those facets belong to the region.
        cells, local_dofs: Where each row lies in the cells' views of the trace.
    """

    def __init__(
        self, moments: Moments, facets: np.ndarray, block: int, masses: np.ndarray | None = None
    ) -> None:
        """With the facets' mass matrices, the rows are the data's projection, not its moments."""
        self.moments = moments
        self._inverse_masses = None if masses is None else np.linalg.inv(masses)
        self._block = block
        self._all_cells = len(facets)
        self.varies = moments.varies
        self.wanted = facets[moments.cells]
        self.cells, self.facets = np.nonzero(facets)
        self.local_dofs = block * self.facets[:, None] + np.arange(block)
        self.latest: np.ndarray | None = None

    def at(self, time: ArrayLike) -> np.ndarray:
        """The rows at a time."""
        if self.latest is None or self.varies:
            by_cell = lanes.to_cells(self.moments(time), len(self.wanted))
            by_facet = by_cell.reshape(*self.wanted.shape, self._block)
            self.latest = self.finished(by_facet[self.wanted])
        return self.latest

    def place(self, local: np.ndarray, time: ArrayLike) -> None:
        """Put the rows into the cells' views."""
        batch, lane = np.divmod(self.cells[:, None], lanes.LANES)
        local[batch, self.local_dofs, lane] = self.at(time)
        # Spare lanes repeat the last cell.
        used = self._all_cells % lanes.LANES
        if used:
            local[-1, :, used:] = local[-1, :, used - 1 : used]

    def finished(self, moments: np.ndarray) -> np.ndarray:
        """The rows, from their moments. This map is symmetric."""
        if self._inverse_masses is None:
            return moments
        nodes = self._inverse_masses.shape[1]
        columns = moments.reshape(len(moments), nodes, self._block // nodes)
        return np.einsum("fij,fjc->fic", self._inverse_masses, columns).reshape(moments.shape)


class BoundaryConditions:
    """û = Πg on Dirichlet facets, and the load ⟨g, μ⟩ on Neumann and Robin facets.

    Attributes:
        fixed: For each slot, whether its block is no unknown: Dirichlet, or idle.
        dirichlet_facets: The facets on which u is given, as a (cells, facets) mask.
        open_facets: The Neumann and Robin facets. None if no rank has any.
        sides: The regions with a Dirichlet, a Neumann or a Robin condition.
        walls: The regions on which the whole flux is given.
        wall_facets: The walls' facets, as a mask.
        forcing: For each region, its facets and data that changes whenever its condition does.
        robin: The a of the Robin conditions, and zero elsewhere. None if there are none.
        open_data: The g of the Neumann and Robin conditions. None if it is zero.
        loads, coefficients, open_values: The data behind the load, `robin` and `open_data`.
    """

    def __init__(
        self,
        regions: list[Region],
        symbols: Symbols,
        exact: Expr | None,
        local_problems: LocalProblems,
        degree: int,
        diffusion: Diffusion,
        equation: Equation,
    ) -> None:
        self._spaces = spaces = symbols.spaces
        self._diffusion = diffusion
        self._equation = equation
        self._is_viscous = diffusion.is_present
        self.walls: list[Side] = []
        self.forcing: list[tuple[Components, np.ndarray]] = []
        self._symbols = symbols
        self._exact = exact
        self._local_problems = local_problems
        self._rule = Quadrature(spaces, degree, on_facets=True)
        self.sides: list[Side] = []
        self.loads: list[FacetData] = []
        self.coefficients: list[FacetData] = []
        self._values: list[FacetData] | None = None
        sharing = spaces.trace.facets
        self.dirichlet_facets = np.zeros(sharing.slots.shape, bool)
        self.wall_facets = np.zeros(sharing.slots.shape, bool)
        self.open_facets: np.ndarray | None = None
        self.robin: Field | None = None
        self.open_data: Field | None = None
        self.open_values: list[FacetData] = []
        for region in regions:
            self._add(*region)
        is_dirichlet = sharing.combined(self.dirichlet_facets.astype(float)) > 0
        self.fixed = is_dirichlet | (spaces.trace.neighbours == 0)
        self.fixed_slots = np.flatnonzero(self.fixed)

    @property
    def has_load(self) -> bool:
        """Whether any Neumann, Robin or flux data may be other than zero."""
        return bool(self.loads)

    @property
    def has_data(self) -> bool:
        """Whether any value or load may be other than zero."""
        return self.has_load or any(s.is_dirichlet and not is_zero(s.data) for s in self.sides)

    @property
    def robin_varies(self) -> bool:
        """Whether a Robin condition's a can change during the run."""
        return any(region.varies for region in self.coefficients)

    @property
    def varies(self) -> bool:
        """Whether any of the data can change during the run."""
        return any(self._symbols.varies(data) for data, _ in self.forcing)

    @property
    def is_mutable(self) -> bool:
        """Whether a callback can change any of the data."""
        return any(self._symbols.is_mutable(data) for data, _ in self.forcing)

    def impose(self, state: np.ndarray, time: ArrayLike) -> None:
        """Set the Dirichlet part of a state's trace."""
        trace = self._spaces.trace_of(state)
        numbering = self._spaces.trace
        trace[self.fixed_slots] = 0.0
        for region in self.projections():
            slots = numbering.facets.slots[region.cells, region.facets][:, None]
            nodes = numbering.order[region.cells[:, None], region.local_dofs] % numbering.block
            trace[slots, nodes] = region.at(time)

    def set_values(self, local: np.ndarray, time: ArrayLike) -> None:
        """Set the Dirichlet part of the cells' views of the trace."""
        for region in self.projections():
            region.place(local, time)

    def set_load(self, load: np.ndarray, time: ArrayLike) -> None:
        """Set the cells' loads on their facets."""
        for region in self.loads:
            region.place(load, time)

    def update_robin(self, time: ArrayLike) -> None:
        """Bring `robin` up to date."""
        if self.robin:
            for region in self.coefficients:
                region.place(self.robin.values, time)

    def update_open_data(self, time: ArrayLike) -> None:
        """Bring `open_data` up to date."""
        if self.open_data:
            for region in self.open_values:
                region.place(self.open_data.values, time)

    def dirichlet_values(self, state: np.ndarray) -> np.ndarray:
        """The nodal values of a state's trace on Dirichlet facets, one column a component."""
        is_dirichlet = self.fixed & (self._spaces.trace.neighbours > 0)
        return self._spaces.trace_of(state)[is_dirichlet].reshape(-1, self._spaces.components)

    def integrals(self, part: Any, facets: np.ndarray) -> Callable[[ArrayLike], np.ndarray]:
        """Gives scalar data's integrals over some facets at a time, batched, and zero elsewhere."""
        constants = self._spaces.space(0, on_facets=True)
        moments = Moments(self._symbols, [part], self._rule, constants, facets)
        region = FacetData(moments, facets, block=1)

        def at(time: ArrayLike) -> np.ndarray:
            values = lanes.zeros(self._spaces.batches, facets.shape[1])
            region.place(values, time)
            return values

        return at

    def forget(self) -> None:
        """Evaluate even steady data again, as the parameters have changed."""
        for region in (*self.loads, *self.coefficients, *self.open_values, *(self._values or ())):
            region.latest = None

    def projections(self) -> list[FacetData]:
        """The Dirichlet data that is not zero."""
        if self._values is None:
            given = [side for side in self.sides if side.is_dirichlet and not is_zero(side.data)]
            self._values = [self._projected(s.data, s.facets, self._spaces.M) for s in given]
        return self._values

    def _projected(self, data: Components, facets: np.ndarray, space: Any) -> FacetData:
        moments = Moments(self._symbols, data, self._rule, space, facets)
        masses = self._local_problems.facet_masses(*np.nonzero(facets))
        return FacetData(moments, facets, space.ufl_element().dim, masses)

    def _add(self, name: str, condition: Any, facets: np.ndarray) -> None:
        spaces = self._spaces
        is_robin = isinstance(condition, Robin)
        a = self._read_coefficient(name, condition.a) if is_robin else ufl.zero()
        data = self._read_data(name, condition, a)
        is_given = (condition.g if is_robin else condition.value) is not None
        has_neumann_data = isinstance(condition, Neumann) and is_given and not is_zero(data)
        if (is_robin or has_neumann_data) and not self._is_viscous:
            raise BadValue(f"{name} prescribes ν ∂u/∂n, which needs a viscosity above zero")
        if not spaces.comm.allreduce(facets.any(), MPI.LOR):
            return
        stated = data if is_given or self._exact is None else components_of(self._exact)
        self.forcing.append(([*stated, a] if is_robin else stated, facets))
        label = label_of(name, [condition.a, condition.g] if is_robin else condition.value)
        side = Side(label, facets, isinstance(condition, Dirichlet), data, a)
        if isinstance(condition, Flux):
            self.walls.append(side)
            self.wall_facets |= facets
            self._add_load(side, sign=-1)  # The flux is the one that leaves.
            return
        self.sides.append(side)
        if isinstance(condition, Dirichlet):
            self.dirichlet_facets |= facets
            return
        self.open_facets = facets if self.open_facets is None else facets | self.open_facets
        if not is_zero(data):
            values = lanes.zeros(spaces.batches, spaces.trace.local_size)
            self.open_data = self.open_data or Field(spaces.M, values)
            self.open_values.append(self._projected(data, facets, spaces.M))
        if self._is_viscous:
            self._add_load(side, sign=1)
        if is_robin and not is_zero([a]):
            size = spaces.trace.local_size // spaces.components
            self.robin = self.robin or Field(spaces.scalar.M, lanes.zeros(spaces.batches, size))
            self.coefficients.append(self._projected([a], facets, spaces.scalar.M))

    def _add_load(self, side: Side, sign: int) -> None:
        spaces = self._spaces
        if not is_zero(side.data):
            moments = Moments(self._symbols, side.data, self._rule, spaces.M, side.facets, sign)
            self.loads.append(FacetData(moments, side.facets, spaces.trace.block))

    def _read_coefficient(self, name: str, a: Any) -> Any:
        if isinstance(a, list | tuple) and len(a) == self._spaces.components:
            if any(each != a[0] for each in a):
                raise InputError(f"{name}: the a of a Robin condition is one for all components")
            a = a[0]
        return self._symbols.read(f"the a of {name}", a, 1)[0]

    def _read_data(self, name: str, condition: Any, a: Any) -> Components:
        value = condition.g if isinstance(condition, Robin) else condition.value
        exact = self._exact
        if value is not None or exact is None:
            return self._symbols.read(name, 0 if value is None else value)
        if isinstance(condition, Dirichlet):
            return components_of(exact)
        if isinstance(a, Numerical):
            raise InputError(f"{name} takes g from exact, so its a must be a formula or give UFL")
        forms = self._local_problems.forms
        nu = self._diffusion.of(exact)
        if isinstance(condition, Flux):
            convected = self._equation.outward_flux(exact, forms.n)
            return components_of(convected - forms.neumann_data_for(exact, nu))
        nu = nu if self._is_viscous else 1
        return components_of(forms.neumann_data_for(exact, nu) + a * exact)
