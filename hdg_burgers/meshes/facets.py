"""The facets of a mesh, and groups of them."""

from collections.abc import Mapping
from typing import Any

import basix
import numpy as np
from dolfinx.mesh import Mesh, MeshTags

from hdg_burgers.support.errors import InputError


def facet_nodes(mesh: Mesh) -> np.ndarray:
    """The geometry nodes at the vertices of each facet on this rank: shape (facets, vertices)."""
    dim = mesh.topology.dim
    mesh.topology.create_entities(dim - 1)
    mesh.topology.create_connectivity(dim, dim - 1)
    corners = np.array(basix.topology(mesh.basix_cell())[dim - 1])
    facets = mesh.topology.index_map(dim - 1)
    nodes = np.zeros((facets.size_local + facets.num_ghosts, corners.shape[1]), dtype=np.int32)
    by_cell = mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, len(corners))
    nodes[by_cell] = mesh.geometry.dofmaps[0][:, corners]
    return nodes


def facet_groups(mesh: Mesh, groups: MeshTags | Mapping | None) -> dict[Any, np.ndarray]:
    """Groups as facet indices by name or tag, with the same keys on every rank."""
    if groups is None or isinstance(groups, Mapping):
        return dict(groups or {})
    if not isinstance(groups, MeshTags) or groups.dim != mesh.topology.dim - 1:
        raise InputError("groups must be mesh tags of facets, or a dict of facet indices")
    tags = set().union(*mesh.comm.allgather(set(groups.values.tolist())))
    return {tag: groups.find(tag) for tag in sorted(tags)}
