"""The global numbering of the trace, and how each cell sees its part of it."""

from collections.abc import Sequence

import numpy as np
from dolfinx.mesh import Mesh

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.spaces.periodic import wrapped
from hdg_burgers.spaces.sharing import Sharing


class TraceNumbering:
    """One block of unknowns for each facet, in an orientation that both its cells agree on.

    The trace's nodes are symmetric on the facet, so a change of orientation only permutes them.
    A facet on the upper side of a periodic box uses its image's block, and leaves its own idle.

    Attributes:
        mesh_facets: Shape (cells, facets): the mesh's own index of each cell's facets.
        facets: The blocks. Its slots have that same shape.
        vertices: The vertices, with periodic images merged.
        order: Shape (cells, facets * block): where each dof, as the cell sees it, lies among the
            blocks of the cell's facets.
        index: Batched: where each dof, as the cell sees it, lies in a trace.
        corners: The slots of each block's vertices, in the agreed order.
        neighbours: How many cells use each block: 1 on the boundary, 0 if it is idle.
    """

    def __init__(
        self,
        mesh: Mesh,
        geometry: Geometry,
        nodes: np.ndarray,
        periodic: Sequence[int],
        components: int,
        copies: Geometry,
    ) -> None:
        """Number the trace, whose `nodes` are given as weights of a facet's vertices.

        `copies` is the geometry itself, or that of an ensemble, whose samples share no facet.
        """
        self.cells = copies.cells
        self.nodes = nodes
        self.components = components
        self.block = len(nodes) * components
        self.mesh_facets, facets = _entities(mesh, geometry, geometry.dim - 1)
        _, vertices = _entities(mesh, geometry, 0)
        labels = np.stack(
            np.broadcast_arrays(facets[:, :, None], vertices[:, geometry.facet_vertices]), axis=3
        )
        for axis in periodic:
            corners = geometry.vertices[:, geometry.facet_vertices]
            images = wrapped(geometry, axis, _merged(corners), _merged(labels))
            labels = images.reshape(labels.shape)
            points = _merged(geometry.vertices)[:, None]
            indices = vertices.reshape(-1, 1, 1)
            vertices = wrapped(geometry, axis, points, indices).reshape(vertices.shape)

        owned_facets = mesh.topology.index_map(geometry.dim - 1).size_local
        owned_vertices = mesh.topology.index_map(0).size_local
        if copies is not geometry:
            cells = copies.mesh_cells
            samples = copies.samples[:, None]
            self.mesh_facets = self.mesh_facets[cells]
            labels = labels[cells]
            labels[..., 0] += owned_facets * samples[:, :, None]
            vertices = vertices[cells] + owned_vertices * samples
            owned_facets *= samples.max() + 1
            owned_vertices *= samples.max() + 1
        self.facets = Sharing(mesh.comm, owned_facets, labels[:, :, 0, 0]).in_order_of_touch()
        self.vertices = Sharing(mesh.comm, owned_vertices, vertices)
        self.neighbours = self.facets.combined(1.0)
        self.local_size = facets.shape[1] * self.block

        self._turns = turns = agreed_turns(_merged(labels[..., 1])).astype(np.int8)
        seen = _merged(self.vertices.slots[:, geometry.facet_vertices])
        self.corners = np.full((self.facets.size, seen.shape[1]), -1, np.int32)
        self.corners[self.facets.slots.ravel()] = np.take_along_axis(seen, turns, axis=1)
        within = self.agreed_order(nodes)
        starts = self.block * np.arange(facets.shape[1], dtype=np.int32)[:, None]
        self.order = (starts + within).reshape(self.cells, self.local_size)
        index = self.block * self.facets.slots[:, :, None] + within
        self.index = lanes.from_cells(index.reshape(self.order.shape))

    def agreed_order(self, nodes: np.ndarray) -> np.ndarray:
        """Shape (cells, facets, block): where each dof, as the cell sees it, lies in its block."""
        first = self.components * node_order(nodes, self._turns)[:, :, None]
        within = first + np.arange(self.components, dtype=np.int32)
        return within.reshape(*self.mesh_facets.shape, len(nodes) * self.components)

    def unknowns(self) -> int:
        """The number of trace unknowns on all ranks, the Dirichlet ones included."""
        used = np.count_nonzero(self.neighbours[: self.facets.owned])
        return self.block * self.facets.comm.allreduce(int(used))

    def average(self, local: np.ndarray, trace: np.ndarray) -> None:
        """Set a trace to the mean of what the cells on either side see."""
        trace.fill(0.0)
        dense.scatter_add(local, self.index, trace, self.cells)
        self.facets.to_owners(trace)
        trace /= np.maximum(self.neighbours, 1)[:, None]
        self.facets.to_ghosts(trace)


def agreed_turns(vertices: np.ndarray) -> np.ndarray:
    """The order in which to take each facet's vertices, given their indices, to orient it."""
    turns = np.argsort(vertices, axis=1)
    if vertices.shape[1] == 4:
        # A square starts at its lowest vertex, and goes on to the lower neighbour of that.
        lowest = turns[:, :1]
        beside = lowest ^ np.array([1, 2])
        beside = np.take_along_axis(beside, np.take_along_axis(vertices, beside, 1).argsort(1), 1)
        turns = np.hstack([lowest, beside, lowest ^ 3])
    return turns


def node_order(nodes: np.ndarray, turns: np.ndarray) -> np.ndarray:
    """Where each node, given as weights of the vertices, goes when each facet is turned."""
    codes = turns @ 4 ** np.arange(turns.shape[1])
    present = np.flatnonzero(np.bincount(codes))
    turned = nodes[:, present[:, None] // 4 ** np.arange(turns.shape[1]) % 4].swapaxes(0, 1)
    orders = np.zeros((256, len(nodes)), np.int32)
    orders[present] = np.abs(turned[:, :, None] - nodes).sum(3).argmin(2)
    return orders[codes]


def _entities(mesh: Mesh, geometry: Geometry, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """The local and the global indices of each own cell's facets or vertices."""
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(geometry.dim, dim)
    each = len(geometry.facet_vertices if dim else geometry.reference_vertices)
    local = mesh.topology.connectivity(geometry.dim, dim).array[: geometry.cells * each]
    indices = mesh.topology.index_map(dim).local_to_global(local)
    return local.reshape(-1, each), indices.reshape(-1, each)


def _merged(array: np.ndarray) -> np.ndarray:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
