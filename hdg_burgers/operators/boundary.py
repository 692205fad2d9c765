"""Boundary conditions, as values of the trace and as loads on it."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Kernel
from hdg_burgers.model.problem import Dirichlet, Neumann, Problem
from hdg_burgers.operators.data import Symbols
from hdg_burgers.operators.moments import Moments
from hdg_burgers.spaces.regions import boundary_regions
from hdg_burgers.spaces.spaces import Spaces


class _FacetData:
    """The data of one region: one row for each of its facets, as their cells see them."""

    def __init__(self, spaces: Spaces, moments: Moments, facets: np.ndarray) -> None:
        self._moments, self._block = moments, spaces.trace.block
        self._wanted = facets[moments.cells]
        self.cells, self.facets = np.nonzero(facets)
        self.local_dofs = self._block * self.facets[:, None] + np.arange(self._block)
        self._latest: np.ndarray | None = None

    def moments(self, time: float) -> np.ndarray:
        if self._latest is None or self._moments.varies:
            by_cell = lanes.to_cells(self._moments(time), len(self._wanted))
            self._latest = by_cell.reshape(*self._wanted.shape, self._block)[self._wanted]
        return self._latest


class _DirichletData(_FacetData):
    def __init__(self, spaces: Spaces, moments: Moments, facets: np.ndarray) -> None:
        super().__init__(spaces, moments, facets)
        form = spaces.forms.projection(0, ufl.TrialFunction(spaces.M), ufl.TestFunction(spaces.M))
        masses = lanes.to_cells(Kernel(form, spaces.coordinates_of(self.cells))(), len(self.cells))
        rows, dofs = np.arange(len(masses))[:, None, None], self.local_dofs
        self._inverse_masses = np.linalg.inv(masses[rows, dofs[:, :, None], dofs[:, None, :]])
        self._slots = spaces.trace.facets.slots[facets][:, None]
        self._nodes = spaces.trace.order[self.cells[:, None], dofs] % self._block

    def impose(self, trace: np.ndarray, time: float) -> None:
        projected = np.einsum("fij,fj->fi", self._inverse_masses, self.moments(time))
        trace[self._slots, self._nodes] = projected


class BoundaryConditions:
    """û = Πg on Dirichlet facets, and the load ⟨g, μ⟩ on Neumann facets.

    Attributes:
        fixed: For each slot, whether its block is no unknown: Dirichlet, or idle.
        open_facets: The Neumann facets, as a (cells, facets) mask. None if no rank has any.
    """

    def __init__(self, problem: Problem, spaces: Spaces, symbols: Symbols, degree: int) -> None:
        self._spaces, sharing = spaces, spaces.trace.facets
        self._dirichlet: list[_DirichletData] = []
        self._neumann: list[_FacetData] = []
        closed, self.open_facets = np.zeros(sharing.slots.shape, bool), None
        for name, condition, facets in boundary_regions(problem, spaces):
            data = _data_of(name, condition, spaces, symbols)
            if not spaces.comm.allreduce(facets.any(), MPI.LOR):
                continue
            is_dirichlet = isinstance(condition, Dirichlet)
            if is_dirichlet:
                closed |= facets
            else:
                self.open_facets = facets if self.open_facets is None else facets | self.open_facets
            if isinstance(data, ufl.classes.Zero):
                continue
            moments = Moments(spaces, symbols, data, degree, facets)
            if is_dirichlet:
                self._dirichlet.append(_DirichletData(spaces, moments, facets))
            else:
                self._neumann.append(_FacetData(spaces, moments, facets))
        self.fixed = (sharing.combined(closed.astype(float)) > 0) | (spaces.trace.neighbours == 0)
        self.fixed_slots = np.flatnonzero(self.fixed)

    def impose(self, state: np.ndarray, time: float) -> None:
        """Set the Dirichlet part of a state's trace."""
        trace = self._spaces.trace_of(state)
        trace[self.fixed_slots] = 0.0
        for region in self._dirichlet:
            region.impose(trace, time)

    def dirichlet_values(self, state: np.ndarray) -> np.ndarray:
        """The nodal values of a state's trace on Dirichlet facets."""
        return self._spaces.trace_of(state)[self.fixed & (self._spaces.trace.neighbours > 0)]

    @property
    def has_load(self) -> bool:
        """Whether any Neumann data is not zero."""
        return bool(self._neumann)

    def set_load(self, load: np.ndarray, time: float) -> None:
        """Set the Neumann part of the cells' loads on their facets."""
        for region in self._neumann:
            batch, lane = np.divmod(region.cells[:, None], lanes.LANES)
            load[batch, region.local_dofs, lane] = region.moments(time)


def _data_of(name: str, condition: Dirichlet | Neumann, spaces: Spaces, symbols: Symbols) -> Any:
    if condition.value is not None:
        return symbols.read(name, condition.value)
    if symbols.exact is None:
        return ufl.zero()
    if isinstance(condition, Dirichlet):
        return symbols.exact
    return spaces.forms.neumann_data_for(symbols.exact, symbols.nu)
