"""The three finite element spaces on one mesh."""

from collections.abc import Sequence
from functools import cached_property
from math import prod
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Library
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import AXES, Problem
from hdg_burgers.spaces.functions import Functions
from hdg_burgers.spaces.numbering import TraceNumbering
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Cells


class Layout(NamedTuple):
    """All that spaces depend on, apart from the mesh."""

    degrees: tuple[int, int, int]
    periodic: tuple[int, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, method: HDG) -> "Layout":
        """The layout of a problem's unknowns."""
        periodic = tuple(sorted({AXES.index(axis) for axis in problem.periodic}))
        degrees = method.degree, method.trace_degree, method.flux_degree
        return cls(degrees, periodic, problem.shape)


class Triple(NamedTuple):
    """The spaces of q, u and û."""

    Q: ufl.FunctionSpace
    V: ufl.FunctionSpace
    M: ufl.FunctionSpace


class Spaces:
    """Q for the flux q and V for u on the cells, and M for the trace û on the facets.

    A state is one flat array: the batches of u, then one block of û for each slot. The components
    of a vector follow one another at each node.

    The lanes of a batch hold neighbouring cells. In an ensemble they hold one cell of LANES
    samples instead, and the mesh is repeated for each of several such groups.

    Attributes:
        scalar: The spaces of one component.
        sample_shape: The shape of an array with one number for each sample. A single run fills
            all the lanes of one group with its number.
        samples: The number of samples that the lanes hold, which is 1 in a single run.
        period: The batches in a group.
    """

    def __init__(self, mesh: Mesh, layout: Layout, ensemble_groups: int = 0) -> None:
        self.layout = layout
        self.degree, trace_degree, flux_degree = layout.degrees
        self.periodic = layout.periodic
        self.shape = layout.shape
        self.mesh = mesh
        self.comm = mesh.comm
        self.domain = mesh.ufl_domain()
        self.is_ensemble = ensemble_groups > 0
        self.groups = max(ensemble_groups, 1)
        self.sample_shape = (self.groups, lanes.LANES)
        self.samples = prod(self.sample_shape) if self.is_ensemble else 1
        geometry = single = Geometry.of(mesh)
        if self.is_ensemble:
            geometry = single.repeated(self.groups, lanes.LANES)
        self.geometry = geometry
        self.components = prod(self.shape)
        self.cells = geometry.cells
        self.batches = lanes.batches_for(geometry.cells)
        self.period = self.batches // self.groups
        self.sizes = geometry.sizes()

        # On mapped squares and cubes, the gradient of Q_k needs all of Q_k.
        self.flux_degree = flux_degree if geometry.is_simplex else self.degree
        # On a warped face even a constant q has a q·n that varies, so HDG-II would lose an order.
        self.trace_degree = self.degree if geometry.has_warped_facets() else trace_degree
        dim = geometry.dim
        facet_map = basix.ufl.element("Lagrange", geometry.facet_type, int(dim > 1), shape=(dim,))
        self.facet_domain = ufl.Mesh(facet_map)
        self.scalar = self._triple(())
        self.Q, self.V, self.M = self._triple(self.shape)
        self.cell_nodes = self.scalar.V.ufl_element().dim
        self.cell_size = self.V.ufl_element().dim

        nodes = self.facet_nodes(self.trace_degree)
        self.trace = TraceNumbering(mesh, single, nodes, layout.periodic, self.components, geometry)
        self.local_size = self.cell_size + self.trace.local_size
        self.cell_part = slice(0, self.batches * self.cell_size * lanes.LANES)
        self.owned_part = slice(0, self.cell_part.stop + self.trace.facets.owned * self.trace.block)
        self.state_size = self.cell_part.stop + self.trace.facets.size * self.trace.block

    @cached_property
    def coordinates(self) -> np.ndarray:
        """The nodes of all cells, as a kernel reads them."""
        return self.coordinates_of(slice(None))

    @cached_property
    def volumes(self) -> np.ndarray:
        """The volume of each cell."""
        return self.sizes**self.geometry.dim * basix.cell.volume(self.geometry.cell_type)

    @cached_property
    def kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """One batch of each kind, and the kind of each. The cells of a kind are congruent."""
        return lanes.distinct(self.geometry.shapes())

    @cached_property
    def functions(self) -> Functions:
        """Makes DOLFINx functions."""
        return Functions(self.mesh, self.geometry, self.trace)

    def mean_size(self) -> float:
        """h, as (the mean of |det J|)^(1/d) over all the cells. It is collective."""
        dim = self.geometry.dim
        total = self.comm.allreduce(float((self.sizes**dim).sum()))
        return (total / self.comm.allreduce(self.cells)) ** (1 / dim)

    def new_state(self) -> np.ndarray:
        """A zero state."""
        return lanes.aligned_zeros(self.state_size)

    def u_of(self, state: np.ndarray) -> np.ndarray:
        """A view of u, of shape (batches, dofs, LANES)."""
        return state[self.cell_part].reshape(self.batches, self.cell_size, lanes.LANES)

    def trace_of(self, state: np.ndarray) -> np.ndarray:
        """A view of û, of shape (slots, block)."""
        return state[self.cell_part.stop :].reshape(-1, self.trace.block)

    def as_columns(self, values: np.ndarray) -> np.ndarray:
        """A view of batched values as matrices, with one column for each component."""
        batches, size, width = values.shape
        return values.reshape(batches, size // self.components, self.components, width)

    @cached_property
    def flux_places(self) -> np.ndarray:
        """Shape (dofs of a scalar's q, components): where each lies in Q, whose rows are u's."""
        dim = self.geometry.dim
        places = np.arange(self.Q.ufl_element().dim, dtype=np.int32)
        by_node = places.reshape(-1, self.components, dim).swapaxes(1, 2)
        return np.ascontiguousarray(by_node.reshape(-1, self.components))

    def fluxes_from_columns(self, columns: np.ndarray) -> np.ndarray:
        """Batched values in Q, from a column of a scalar's q for each component."""
        q = lanes.zeros(len(columns), self.flux_places.size)
        q[:, self.flux_places] = columns
        return q

    def split(self, values: np.ndarray) -> list[np.ndarray]:
        """Views of each component of batched values."""
        return [values[:, first :: self.components] for first in range(self.components)]

    def shaped(self, components: Sequence[Any]) -> Any:
        """UFL of u's shape."""
        return ufl.as_vector(components) if self.shape else components[0]

    def localise(
        self, state: np.ndarray, local: np.ndarray | None = None, batches: slice = slice(None)
    ) -> np.ndarray:
        """Each cell's u followed by the û of its facets: shape (batches, local size, LANES)."""
        if local is None:
            local = lanes.zeros(self.batches, self.local_size)
        local[:, : self.cell_size] = self.u_of(state)[batches]
        trace = state[self.cell_part.stop :]
        dense.gather(local[:, self.cell_size :], self.trace.index[batches], trace)
        return local

    def greatest(self, partial: np.ndarray) -> np.ndarray:
        """The maximum for each sample, of values whose shape is (groups, any, LANES).

        A single run is one sample, so there all the lanes and ranks get the same.
        """
        if self.is_ensemble:
            return partial
        overall = reduced(self.comm, partial.max(-1, keepdims=True), MPI.MAX)
        return np.broadcast_to(overall, partial.shape)

    def sample_maximum(self, values: np.ndarray) -> np.ndarray:
        """The maximum over each sample's cells: (batches, ..., LANES) to (groups, ..., LANES)."""
        return self.greatest(self._by_group(values).max(1, initial=-np.inf))

    def sample_sum(self, values: np.ndarray) -> np.ndarray:
        """The sum over each sample's cells: (batches, LANES) to (groups, LANES)."""
        if self.is_ensemble:
            return self._by_group(values).sum(1)
        return np.full(self.sample_shape, reduced(self.comm, values.ravel()[: self.cells].sum()))

    def on_cells(self, values: np.ndarray) -> np.ndarray:
        """Each sample's values on all its cells: (groups, ..., LANES) to (batches, ..., LANES)."""
        return values.repeat(self.period, axis=0)

    def coordinates_of(self, cells: Cells) -> np.ndarray:
        """The nodes of some cells, as a kernel reads them."""
        nodes = lanes.from_cells(self.geometry.nodes[cells])
        padded = lanes.zeros(*nodes.shape[:2], 3)
        padded[:, :, : self.geometry.dim] = nodes
        return padded.reshape(len(nodes), 3 * nodes.shape[1], lanes.LANES)

    def kernel(self, form: ufl.Form, hot: bool = False, cells: Cells = slice(None)) -> Kernel:
        """A form compiled for some of this rank's cells."""
        coordinates = self.coordinates if isinstance(cells, slice) else self.coordinates_of(cells)
        return Kernel(form, coordinates, hot, self.groups)

    def library(self, module: str, **arguments: Any) -> Library:
        """The C file beside a module, which is told NODES, COMPONENTS and IN_LANES."""
        macros = {"NODES": self.cell_nodes, "COMPONENTS": self.components}
        return Library(module, **macros | arguments, IN_LANES=int(self.is_ensemble))

    def space(
        self, degree: int, shape: tuple[int, ...] = (), on_facets: bool = False
    ) -> ufl.FunctionSpace:
        """Discontinuous polynomials on the cells or the facets."""
        cell = self.geometry.facet_type if on_facets else self.geometry.cell_type
        degree = 0 if cell == basix.CellType.point else degree
        element = basix.ufl.element("DG", cell, degree, shape=shape or None)
        return ufl.FunctionSpace(self.facet_domain if on_facets else self.domain, element)

    def piecewise_constant(self, values: np.ndarray) -> Field:
        """A coefficient with one value for each cell, or for each facet of each cell."""
        columns = values[:, None] if values.ndim == 1 else values
        space = self.space(0, on_facets=values.ndim > 1)
        return Field(space, lanes.from_cells(columns.astype(float)))

    def basis_at(self, points: np.ndarray) -> np.ndarray:
        """The basis of one component at reference points: shape (points, nodes)."""
        return self.V.ufl_element().basix_element.tabulate(0, points)[0, :, :, 0]

    def facet_nodes(self, degree: int) -> np.ndarray:
        """The nodes of the polynomials on a facet, as weights of its vertices."""
        element = self.space(degree, on_facets=True).ufl_element().basix_element
        return self.geometry.facet_weights(element.points)

    @cached_property
    def nodes_on_facets(self) -> np.ndarray:
        """Shape (facets, nodes of degree k): which of u's nodes lie there."""
        corners = self.geometry.reference_vertices[self.geometry.facet_vertices]
        places = self.facet_nodes(self.degree) @ corners
        nodes = self.V.ufl_element().basix_element.points
        return np.abs(places[:, :, None] - nodes).sum(3).argmin(2)

    def _by_group(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.groups, self.period, *values.shape[1:])

    def _triple(self, shape: tuple[int, ...]) -> Triple:
        return Triple(
            self.space(self.flux_degree, (*shape, self.geometry.dim)),
            self.space(self.degree, shape),
            self.space(self.trace_degree, shape, on_facets=True),
        )


_IN_USE: WeakValueDictionary[tuple, Spaces] = WeakValueDictionary()


def spaces_for(mesh: Mesh, layout: Layout) -> Spaces:
    """The spaces of a single run. Those of living solutions are used again."""
    key = (id(Geometry.of(mesh)), layout)
    spaces = _IN_USE.get(key)
    if mesh.comm.allreduce(spaces is None, MPI.LOR) or spaces is None:
        spaces = _IN_USE[key] = Spaces(mesh, layout)
    return spaces
