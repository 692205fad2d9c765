"""Functions that are polynomials on the cells of some mesh, held as plain arrays."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
from basix.finite_element import FiniteElement
from dolfinx.mesh import Mesh

from hdg_burgers.meshes.geometry import Geometry


@cache
def element_of(cell_type: basix.CellType, degree: int) -> FiniteElement:
    """The discontinuous Lagrange element in which one component of u is stored."""
    return basix.ufl.element("DG", cell_type, degree).basix_element


def basis_at(element: FiniteElement, points: np.ndarray) -> np.ndarray:
    """An element's basis at reference points: shape (..., dim) to (..., nodes)."""
    flat = np.ascontiguousarray(points).reshape(-1, points.shape[-1])
    values = element.tabulate(0, flat) if len(flat) else flat
    return values.reshape(*points.shape[:-1], element.dim)


class Piecewise:
    """A u from an earlier run, which another run can start from.

    Attributes:
        geometry, degree: This rank's cells, and the degree on them.
        values: The nodal values, of the shape (cells, nodes, *shape of u).
        name: How a message or a record names the function.
        files: The files that it was read from.
    """

    def __init__(
        self,
        mesh: Mesh,
        geometry: Geometry,
        degree: int,
        values: np.ndarray,
        name: str,
        files: Sequence[Path] = (),
    ) -> None:
        """The geometry's communicator lives as long as the mesh, which need not have its cells."""
        self._mesh = mesh
        self.geometry = geometry
        self.degree = degree
        self.values = values
        self.name = name
        self.files = files

    def for_ranks_of(self, mesh: Mesh) -> "Piecewise":
        """The function as the ranks of a mesh can use it: spread over them, or whole on each."""
        comm = self.geometry.comm
        if comm.size == 1 or MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return self
        nodes = np.concatenate(comm.allgather(self.geometry.nodes))
        values = np.concatenate(comm.allgather(self.values))
        whole = Geometry(MPI.COMM_SELF, self.geometry.element, nodes)
        return Piecewise(mesh, whole, self.degree, values, self.name, self.files)

    def __repr__(self) -> str:
        return self.name
