"""Reads a mesh file on rank 0, and distributes it."""

import io
import os
import warnings
from contextlib import redirect_stderr
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh

from hdg_burgers.meshes import gmsh, xdmf
from hdg_burgers.meshes.facets import facet_nodes, rows_among
from hdg_burgers.meshes.geometry import CELL_DIMENSIONS, Geometry
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together

_READERS = {".msh": gmsh.read, ".xdmf": xdmf.read, ".xmf": xdmf.read}
Groups = dict[str | int, np.ndarray]


def read_mesh(
    path: str | os.PathLike, comm: MPI.Comm = MPI.COMM_WORLD, ghost_mode: GhostMode = GhostMode.none
) -> tuple[Mesh, Groups]:
    """Read a Gmsh or XDMF mesh.

    Returns:
        The mesh, and its groups of facets under both their names and their tags, as
        `Problem(groups=...)` takes them.
    """
    try:
        with together(comm):
            loaded = _load(Path(path)) if comm.rank == 0 else None
        shape, degree, tagged = comm.bcast(loaded and loaded[2:])
        dim = CELL_DIMENSIONS[shape]
        element = basix.ufl.element("Lagrange", shape, degree, shape=(dim,))
        nothing = np.zeros((0, dim)), np.zeros((0, element.basix_element.dim), np.int64)
        points, cells = loaded[:2] if loaded else nothing
        mesh = create_mesh(
            comm, cells, ufl.Mesh(element), points, create_cell_partitioner(ghost_mode, 2)
        )
        Geometry(mesh).require_sound_cells()
    except InputError as error:
        raise InputError(f"the mesh file {path} cannot be used: {error}") from None
    mesh.name = Path(path).name

    vertices = np.sort(mesh.geometry.input_global_indices[facet_nodes(mesh)], axis=1)
    groups: Groups = {}
    for tag, name, wanted in tagged:
        near = np.flatnonzero(np.isin(vertices, wanted).all(1)).astype(np.int32)
        groups[tag] = near[rows_among(vertices[near], np.sort(wanted, axis=1))]
        if name is not None:
            groups[name] = np.union1d(groups[name], groups[tag]) if name in groups else groups[tag]
    return mesh, groups


def _load(path: Path) -> tuple[np.ndarray, np.ndarray, str, int, list]:
    if not path.is_file():
        raise InputError("it is not a file" if path.exists() else "it does not exist")
    if path.suffix.lower() not in _READERS:
        raise InputError(f"its name must end in {' or '.join(_READERS)}")
    try:
        # meshio prints its own complaints, and raises whatever a damaged file happens to cause.
        with redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            contents = _READERS[path.suffix.lower()](path)
            shape, degree, cells = contents.cells()
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is damaged, truncated or unreadable ({error!r:.200})") from None
    corners = len(basix.topology(basix.CellType[shape])[contents.dim - 1][0])
    return contents.flat_points(cells), cells, shape, degree, contents.facet_groups(corners)
