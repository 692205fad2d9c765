"""DOLFINx functions, from batched values. A run needs none, so all is made on first use."""

from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh, create_submesh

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
        submesh, facets, positions = self._submesh
        function, copies = (self._new(name, submesh, element) for _ in range(2))
        dofmap = function.function_space.dofmap
        dofs = np.take_along_axis(dofmap.list[facets], positions, axis=1).ravel()
        seen = lanes.to_cells(values, self._geometry.cells).reshape(-1, dofmap.bs)
        for target, terms in ((function.x, seen), (copies.x, 1.0)):
            np.add.at(target.array.reshape(-1, dofmap.bs), dofs, terms)
            target.scatter_reverse(la.InsertMode.add)
        function.x.array[:] /= np.maximum(copies.x.array, 1)
        function.x.scatter_forward()
        return function

    @cached_property
    def _submesh(self) -> tuple[Mesh, np.ndarray, np.ndarray]:
        """The submesh, and for each facet of each cell, its index and its nodes' order there."""
        topology = self._mesh.topology
        dim = self._geometry.dim
        corners = self._geometry.facet_vertices
        counts = topology.index_map(dim - 1)
        every = np.arange(counts.size_local + counts.num_ghosts, dtype=np.int32)
        submesh, facet_map, vertex_map, _ = create_submesh(self._mesh, dim - 1, every)
        facets = facet_map.sub_topology_to_topology(self._trace.mesh_facets.ravel(), True)
        seen = topology.connectivity(dim, 0).array.reshape(-1, corners.max() + 1)
        stored = submesh.topology.connectivity(dim - 1, 0).array
        stored = vertex_map.sub_topology_to_topology(stored, False)
        seen_order, stored_order = (
            node_order(self._trace.nodes, agreed_turns(vertices.reshape(-1, corners.shape[1])))
            for vertices in (seen[: self._geometry.cells, corners], stored)
        )
        return submesh, facets, np.take_along_axis(stored_order.argsort(1)[facets], seen_order, 1)

    def _new(self, name: str, mesh: Mesh, element: Any) -> fem.Function:
        if element not in self._templates:
            self._templates[element] = fem.Function(fem.functionspace(mesh, element))
        # A copied vector shares its communicators. A new one takes two, and MPI has few.
        template = self._templates[element]
        vector = template.x._cpp_object
        return fem.Function(template.function_space, la.Vector(type(vector)(vector)), name)
