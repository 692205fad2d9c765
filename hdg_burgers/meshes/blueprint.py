"""A rank's part of a mesh as plain arrays, which need no communicator and can be pickled."""

from typing import NamedTuple

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import graph
from dolfinx.mesh import Mesh, create_mesh


class Blueprint(NamedTuple):
    """The own nodes, the global nodes of the own cells, and the element that joins them."""

    points: np.ndarray
    cells: np.ndarray
    element: tuple[str, int, int]

    @classmethod
    def of(cls, mesh: Mesh, dim: int | None = None) -> "Blueprint":
        """Describe a mesh, by its first `dim` coordinates."""
        nodes = mesh.geometry.index_map()
        element = mesh.geometry.cmaps[0]
        cells = mesh.geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
        return cls(
            mesh.geometry.x[: nodes.size_local, : dim or mesh.geometry.dim].copy(),
            nodes.local_to_global(cells.ravel()).reshape(cells.shape),
            (mesh.topology.cell_name(), element.degree, int(element.variant)),
        )

    def describes(self, mesh: Mesh) -> bool:
        """Whether the mesh that this was made of still lies where it did."""
        return np.array_equal(self.points, self.of(mesh).points)

    def build(self, comm: MPI.Comm) -> tuple[Mesh, np.ndarray]:
        """The mesh, with every cell on its old rank, and the old local index of each."""
        shape, degree, variant = self.element
        element = basix.ufl.element(
            "Lagrange", shape, degree, basix.LagrangeVariant(variant), shape=self.points.shape[1:]
        )

        def stay(*arguments: object) -> object:
            ranks = np.full((len(self.cells), 1), comm.rank, np.int32)
            return graph.adjacencylist(ranks)._cpp_object

        counts = comm.allgather(len(self.cells))
        mesh = create_mesh(comm, self.cells, ufl.Mesh(element), self.points, stay)
        return mesh, mesh.topology.original_cell_index - sum(counts[: comm.rank])
