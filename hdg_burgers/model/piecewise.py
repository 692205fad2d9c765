"""Functions that are polynomials on the cells of some mesh, held as plain arrays."""

from collections.abc import Mapping, Sequence
from copy import copy
from functools import cache
from itertools import count
from math import prod
from pathlib import Path
from typing import Any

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
        name: The words by which a message names the function.
        files: The files that it was read from.
        table: The table of `initial` that named those files, if any.
    """

    def __init__(
        self,
        mesh: Mesh | None,
        geometry: Geometry,
        degree: int,
        values: np.ndarray,
        name: str,
        files: Sequence[Path] = (),
        table: Mapping[str, Any] | None = None,
    ) -> None:
        """The geometry's communicator is the mesh's, which need not have the geometry's cells."""
        # A communicator dies with its mesh, and MPI has few, so a serial function lets go of it.
        self._mesh = mesh if geometry.comm.size > 1 else None
        if not self._mesh:
            geometry = copy(geometry)
            geometry.comm = MPI.COMM_SELF
        self.geometry = geometry
        self.degree = degree
        self.values = values
        self.name = name
        self.files = files
        self.table = table
        self.components = prod(values.shape[2:])

    def for_ranks_of(self, mesh: Mesh) -> "Piecewise":
        """The function as the ranks of a mesh can use it: spread over them, or whole on each."""
        comm = self.geometry.comm
        if comm.size == 1 or MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT):
            return self
        nodes = np.concatenate(comm.allgather(self.geometry.nodes))
        values = np.concatenate(comm.allgather(self.values))
        whole = Geometry(MPI.COMM_SELF, self.geometry.element, nodes)
        return Piecewise(None, whole, self.degree, values, self.name, self.files, self.table)

    def __repr__(self) -> str:
        return self.name


def from_nodes(cell_name: str, nodes: np.ndarray, values: np.ndarray, name: str) -> Piecewise:
    """The function with some values at its own nodes, which have the shape (cells, nodes, dim)."""
    cell_type = basix.CellType[cell_name]
    elements = (element_of(cell_type, degree) for degree in count(1))
    element = next(each for each in elements if each.dim >= nodes.shape[1])
    linear = element_of(cell_type, 1)
    geometry = Geometry(MPI.COMM_SELF, linear, nodes[:, : linear.dim])
    if np.abs(geometry.mapped(element.points) - nodes).max() > geometry.tolerance:
        geometry = Geometry(MPI.COMM_SELF, element, nodes)
    return Piecewise(None, geometry, element.degree, values.reshape(*nodes.shape[:2], -1), name)
