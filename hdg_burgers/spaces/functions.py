"""DOLFINx functions, from batched values. A run needs none, so all is made on first use."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import EntityMap, Mesh, create_submesh

from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.spaces.numbering import TraceNumbering, agreed_turns, node_order


class Functions:
    """Makes functions on one mesh, and on the submesh of its facets."""

    def __init__(self, mesh: Mesh, geometry: Geometry, trace: TraceNumbering) -> None:
        self._mesh = mesh
        self._geometry = geometry
        self._trace = trace
        self._templates: dict[Any, fem.Function] = {}

    @property
    def facet_mesh(self) -> Mesh:
        """The submesh of all the facets."""
        return self._submesh[0]

    @property
    def entity_maps(self) -> list[EntityMap]:
        """The maps that `fem.form` needs for a form that joins functions on both meshes."""
        return [self._submesh[1]]

    def space(self, element: Any) -> fem.FunctionSpace:
        """The DOLFINx space of an element on the cells. Each element has only one."""
        return self._template(self._mesh, element).function_space

    def facet_space(self, element: Any) -> fem.FunctionSpace:
        """The DOLFINx space of an element on the facet submesh. Each element has only one."""
        return self._template(self.facet_mesh, element).function_space

    def on_cells(self, name: str, element: Any, values: np.ndarray) -> fem.Function:
        """A discontinuous function."""
        function = self._new(name, self._mesh, element)
        cells = self._geometry.cells
        dofmap = function.function_space.dofmap
        dofs = dofmap.list[:cells]
        blocks = function.x.array.reshape(-1, dofmap.bs)
        blocks[dofs] = lanes.to_cells(values, cells).reshape(*dofs.shape, dofmap.bs)
        function.x.scatter_forward()
        return function

    def on_facets(self, name: str, element: Any, values: np.ndarray) -> fem.Function:
        """A function on the facet submesh, from the values as each cell sees them."""
        function = self._new(name, self.facet_mesh, element)
        copies = self._new(name, self.facet_mesh, element)
        dofmap = function.function_space.dofmap
        dofs = self.facet_dofs(element).ravel()
        seen = lanes.to_cells(values, self._geometry.cells).reshape(-1, dofmap.bs)
        for target, terms in ((function.x, seen), (copies.x, 1.0)):
            np.add.at(target.array.reshape(-1, dofmap.bs), dofs, terms)
            target.scatter_reverse(la.InsertMode.add)
        function.x.array[:] /= np.maximum(copies.x.array, 1)
        function.x.scatter_forward()
        return function

    def facet_dofs(self, element: Any) -> np.ndarray:
        """The facet space's nodes, as each cell lists them: shape (cells * facets, nodes)."""
        facets, positions = self._facets_of_cells
        return np.take_along_axis(self.facet_space(element).dofmap.list[facets], positions, axis=1)

    @cached_property
    def _submesh(self) -> tuple[Mesh, EntityMap, EntityMap]:
        """The submesh, with the maps of its cells and of its vertices."""
        topology = self._mesh.topology
        counts = topology.index_map(topology.dim - 1)
        every = np.arange(counts.size_local + counts.num_ghosts, dtype=np.int32)
        return create_submesh(self._mesh, topology.dim - 1, every)[:3]

    @cached_property
    def _facets_of_cells(self) -> tuple[np.ndarray, np.ndarray]:
        """For each facet of each cell, its index in the submesh and its nodes' order there."""
        submesh, facet_map, vertex_map = self._submesh
        dim = self._geometry.dim
        corners = self._geometry.facet_vertices
        facets = facet_map.sub_topology_to_topology(self._trace.mesh_facets.ravel(), True)
        seen = self._mesh.topology.connectivity(dim, 0).array.reshape(-1, corners.max() + 1)
        stored = submesh.topology.connectivity(dim - 1, 0).array
        stored = vertex_map.sub_topology_to_topology(stored, False)
        seen_order, stored_order = (
            node_order(self._trace.nodes, agreed_turns(vertices.reshape(-1, corners.shape[1])))
            for vertices in (seen[: self._geometry.cells, corners], stored)
        )
        return facets, np.take_along_axis(stored_order.argsort(1)[facets], seen_order, 1)

    def _template(self, mesh: Mesh, element: Any) -> fem.Function:
        if element not in self._templates:
            self._templates[element] = fem.Function(fem.functionspace(mesh, element))
        return self._templates[element]

    def _new(self, name: str, mesh: Mesh, element: Any) -> fem.Function:
        # A copied vector shares its communicators. A new one takes two, and MPI has few.
        template = self._template(mesh, element)
        vector = template.x._cpp_object
        return fem.Function(template.function_space, la.Vector(type(vector)(vector)), name)
