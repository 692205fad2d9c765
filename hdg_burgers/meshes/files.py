"""Reads a mesh file, and distributes it."""

import os
import sys
from pathlib import Path
from weakref import WeakKeyDictionary

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh, create_mesh

from hdg_burgers.meshes import gmsh, gmsh_nodes, splitting, xdmf
from hdg_burgers.meshes.contents import MeshContents
from hdg_burgers.meshes.facets import facet_nodes
from hdg_burgers.meshes.geometry import CELL_DIMENSIONS, Geometry
from hdg_burgers.meshes.matching import joined
from hdg_burgers.meshes.partition import partitioner_for
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together

Groups = dict[str | int, np.ndarray]


_SOURCES: WeakKeyDictionary[Mesh, list[Path]] = WeakKeyDictionary()


def read_mesh(
    path: str | os.PathLike, comm: MPI.Comm = MPI.COMM_WORLD, ghost_mode: GhostMode = GhostMode.none
) -> tuple[Mesh, Groups]:
    """Read a Gmsh or XDMF mesh. One with mixed cells is split into simplices.

    Args:
        path: A .msh or .xdmf file.
        comm: The ranks that share the mesh.
        ghost_mode: DOLFINx's. The solver works with either.

    Returns:
        The mesh, and its groups of facets under both their names and their tags, as
        `Problem(groups=...)` takes them.

    Raises:
        InputError: If the file cannot be read, or holds no mesh that can be solved on.

    Example:
        >>> plate, groups = read_mesh("demos/plate.msh")
        >>> "hole" in groups
        True
    """
    summary = None
    try:
        with together(comm), np.errstate(all="ignore"):
            contents = _load(Path(path), comm)
            # Only rank 0 holds any of a mixed mesh.
            if splitting.needs_splitting(contents):
                contents, summary = splitting.split(contents)
        shape, degree, cells = contents.cells(comm)
        dim = CELL_DIMENSIONS[shape]
        points = contents.flat_points(comm, cells, dim)
        variant = {"lagrange_variant": basix.LagrangeVariant.equispaced} if degree > 2 else {}
        domain = ufl.Mesh(basix.ufl.element("Lagrange", shape, degree, shape=(dim,), **variant))
        try:
            mesh = create_mesh(comm, cells, domain, points, partitioner_for(comm, ghost_mode))
        except RuntimeError as error:
            raise InputError(f"its cells do not fit together ({error})") from None
        Geometry.of(mesh)
    except InputError as error:
        raise InputError(f"the mesh file {path} cannot be used: {error}") from None
    mesh.name = Path(path).name
    _SOURCES[mesh] = [each.absolute() for each in (Path(path), *contents.data_files)]
    if summary and (comm.size > 1 or MPI.COMM_WORLD.rank == 0):
        print(f"{path}: {summary}.", file=sys.stderr)
    return mesh, _groups(mesh, contents)


def sources_of(mesh: Mesh) -> list[Path]:
    """The files that a mesh was read from, if any."""
    return _SOURCES.get(mesh, [])


def _load(path: Path, comm: MPI.Comm) -> MeshContents:
    if not path.is_file():
        raise InputError("it is not a file" if path.exists() else "it does not exist")
    suffix = path.suffix.lower()
    try:
        if suffix in (".xdmf", ".xmf"):
            return xdmf.read(path, comm)
        if suffix in (".msh", ".msh1", ".msh2", ".msh22", ".msh4", ".msh40", ".msh41"):
            nothing = MeshContents(np.zeros((0, 3)), [], gmsh_nodes.permutation)
            return nothing if comm.rank else gmsh.read(path)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None
    raise InputError("its name must end in .msh or .xdmf or .xmf")


def _groups(mesh: Mesh, contents: MeshContents) -> Groups:
    comm = mesh.comm
    rows, tags = contents.tagged_facets(mesh.topology.cell_name())
    known = sorted(set().union(*comm.allgather(set(tags.tolist()))))
    if not known:
        return {}
    # Most facets have a vertex that is on no tagged one, and need not be looked up.
    nodes = np.array(mesh.geometry.input_global_indices)
    facets = facet_nodes(mesh)
    corners = np.unique(rows)
    touched = np.zeros(len(nodes), bool)
    touched[joined(comm, corners[:, None], corners, nodes[:, None])[0]] = True
    near = np.flatnonzero(touched[facets].all(1)).astype(np.int32)
    which, tags = joined(comm, rows, tags, np.sort(nodes[facets[near]], axis=1))
    names = comm.bcast(contents.names)
    groups: Groups = {}
    for tag in known:
        groups[tag] = np.unique(near[which[tags == tag]])
        if (name := names.get((mesh.topology.dim - 1, tag))) is not None:
            groups[name] = np.union1d(groups[name], groups[tag]) if name in groups else groups[tag]
    return groups
