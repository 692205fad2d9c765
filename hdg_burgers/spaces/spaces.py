"""The three finite element spaces on one mesh."""

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakValueDictionary

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh, create_submesh

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import AXES, Problem
from hdg_burgers.operators.forms import Forms
from hdg_burgers.spaces.numbering import TraceNumbering, agreed_turns, node_order


class Spaces:
    """Q for the flux q and V for u on the cells, and M for the trace û on the facet submesh.

    A state is one flat array: the batches of u, then one block of û for each slot.
    """

    def __init__(self, mesh: Mesh, degrees: tuple[int, int, int], periodic: Sequence[int]) -> None:
        self.degree, trace_degree, flux_degree = degrees
        self.mesh, self.comm, self.domain = mesh, mesh.comm, mesh.ufl_domain()
        self.periodic = periodic
        self.geometry = geometry = Geometry.of(mesh)
        self.cells, self.batches = geometry.cells, lanes.batches_for(geometry.cells)
        self.coordinates = self.coordinates_of(slice(None))
        self.sizes = geometry.sizes()
        self.forms = Forms(self.domain, geometry, self.degree)

        facet_dim = geometry.dim - 1
        mesh.topology.create_entities(facet_dim)
        facet_map = mesh.topology.index_map(facet_dim)
        all_facets = np.arange(facet_map.size_local + facet_map.num_ghosts, dtype=np.int32)
        self.facet_mesh, self.facet_map, self._vertex_map, _ = create_submesh(
            mesh, facet_dim, all_facets
        )

        # On mapped squares and cubes, the gradient of Q_k needs all of Q_k.
        flux_degree = flux_degree if geometry.is_simplex else self.degree
        # On a warped face even a constant q has a q·n that varies, so HDG-II would lose an order.
        trace_degree = self.degree if geometry.has_warped_facets() else trace_degree
        self.Q = fem.functionspace(mesh, ("DG", flux_degree, (geometry.dim,)))
        self.V = fem.functionspace(mesh, ("DG", self.degree))
        self.M = fem.functionspace(self.facet_mesh, ("DG", trace_degree if facet_dim else 0))
        self.cell_size = self.V.ufl_element().dim
        nodes = geometry.facet_weights(self.M.ufl_element().basix_element.points)
        self.trace = TraceNumbering(mesh, geometry, nodes, periodic)
        self.local_size = self.cell_size + self.trace.local_size
        self.cell_part = slice(0, self.batches * self.cell_size * lanes.LANES)
        self.owned_part = slice(0, self.cell_part.stop + self.trace.facets.owned * self.trace.block)
        self.state_size = self.cell_part.stop + self.trace.facets.size * self.trace.block

    def new_state(self) -> np.ndarray:
        """A zero state."""
        return lanes.aligned_zeros(self.state_size)

    def u_of(self, state: np.ndarray) -> np.ndarray:
        """A view of u, of shape (batches, dofs, LANES)."""
        return state[self.cell_part].reshape(self.batches, self.cell_size, lanes.LANES)

    def trace_of(self, state: np.ndarray) -> np.ndarray:
        """A view of û, of shape (slots, block)."""
        return state[self.cell_part.stop :].reshape(-1, self.trace.block)

    def localise(self, state: np.ndarray, local: np.ndarray | None = None) -> np.ndarray:
        """Each cell's u followed by the û of its facets: shape (batches, local size, LANES)."""
        if local is None:
            local = lanes.zeros(self.batches, self.local_size)
        local[:, : self.cell_size] = self.u_of(state)
        self.trace.gather(self.trace_of(state), local[:, self.cell_size :])
        return local

    def coordinates_of(self, cells: np.ndarray | slice) -> np.ndarray:
        """The nodes of some cells, as a kernel reads them."""
        nodes = np.pad(self.geometry.nodes[cells], ((0, 0), (0, 0), (0, 3 - self.geometry.dim)))
        return lanes.from_cells(nodes.reshape(len(nodes), 3 * nodes.shape[1]))

    def kernel(self, form: ufl.Form, hot: bool = False) -> Kernel:
        """A form compiled for all of this rank's cells."""
        return Kernel(form, self.coordinates, hot)

    def piecewise_constant(self, values: np.ndarray) -> Field:
        """A coefficient with one value for each cell, or for each facet of each cell."""
        mesh = self.mesh if values.ndim == 1 else self.facet_mesh
        domain, element = mesh.ufl_domain(), basix.ufl.element("DG", mesh.basix_cell(), 0)
        columns = values[:, None] if values.ndim == 1 else values
        return Field(ufl.FunctionSpace(domain, element), lanes.from_cells(columns.astype(float)))

    def constants(self, count: int) -> ufl.FunctionSpace:
        """The space of so many constants on each cell."""
        element = basix.ufl.element("DG", self.geometry.cell_type, 0, shape=(count,))
        return ufl.FunctionSpace(self.domain, element)

    def basis_at(self, points: np.ndarray) -> np.ndarray:
        """V's basis at reference points: shape (points, dofs)."""
        return self.V.ufl_element().basix_element.tabulate(0, points)[0, :, :, 0]

    def cell_function(self, name: str, values: np.ndarray) -> fem.Function:
        """The DOLFINx function "u" or "q", from its batched values."""
        function = self._new_function(name)
        space = function.function_space
        dofs = space.dofmap.list[: self.cells]
        blocks = function.x.array.reshape(-1, space.dofmap.bs)
        blocks[dofs] = lanes.to_cells(values, self.cells).reshape(*dofs.shape, space.dofmap.bs)
        function.x.scatter_forward()
        return function

    def trace_function(self, state: np.ndarray) -> fem.Function:
        """The DOLFINx function û, on the facet submesh."""
        function = self._new_function("trace")
        dofs, copies = self._submesh_dofs
        seen = lanes.to_cells(self.localise(state)[:, self.cell_size :], self.cells)
        np.add.at(function.x.array, dofs.ravel(), seen.ravel())
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.array[:] /= np.maximum(copies, 1)
        function.x.scatter_forward()
        return function

    @cached_property
    def _submesh_dofs(self) -> tuple[np.ndarray, np.ndarray]:
        """The dof of M behind each trace dof of each cell, and how often each is seen."""
        topology, dim = self.mesh.topology, self.geometry.dim
        corners = self.geometry.facet_vertices
        facets = self.facet_map.sub_topology_to_topology(self.trace.mesh_facets.ravel(), True)
        seen = topology.connectivity(dim, 0).array.reshape(-1, corners.max() + 1)[: self.cells]
        stored = self.facet_mesh.topology.connectivity(dim - 1, 0).array
        stored = self._vertex_map.sub_topology_to_topology(stored, False)
        seen_order, stored_order = (
            node_order(self.trace.nodes, agreed_turns(vertices.reshape(-1, corners.shape[1])))
            for vertices in (seen[:, corners], stored)
        )
        positions = np.take_along_axis(stored_order.argsort(1)[facets], seen_order, axis=1)
        dofs = np.take_along_axis(self.M.dofmap.list[facets], positions, axis=1)
        copies = self._new_function("trace").x
        np.add.at(copies.array, dofs.ravel(), 1.0)
        copies.scatter_reverse(la.InsertMode.add)
        return dofs, copies.array

    @cached_property
    def _templates(self) -> dict[str, fem.Function]:
        return {"u": fem.Function(self.V), "q": fem.Function(self.Q), "trace": fem.Function(self.M)}

    def _new_function(self, name: str) -> fem.Function:
        # A copied vector shares its communicators. A new one takes two, and MPI has few.
        template = self._templates[name]
        vector = template.x._cpp_object
        return fem.Function(template.function_space, la.Vector(type(vector)(vector)), name)


_IN_USE: WeakValueDictionary[tuple, Spaces] = WeakValueDictionary()


def spaces_for(problem: Problem, method: HDG) -> Spaces:
    """The spaces. Each holds communicators, so those of living solutions are used again."""
    mesh = problem.mesh
    degrees = (method.degree, method.trace_degree, method.flux_degree)
    periodic = tuple(sorted({AXES.index(axis) for axis in problem.periodic}))
    key = (id(mesh), hash(mesh.geometry.x.tobytes()), degrees, periodic)
    spaces = _IN_USE.get(key)
    if mesh.comm.allreduce(spaces is None, MPI.LOR) or spaces is None:
        spaces = _IN_USE[key] = Spaces(mesh, degrees, periodic)
    return spaces
