"""Finds facets by their vertices or their place."""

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


def row_keys(rows: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Equal integers for the rows that agree within the tolerance."""
    order = np.argsort(rows, axis=0)
    ascending = np.take_along_axis(rows, order, axis=0)
    levels = np.empty_like(order)
    steps = np.diff(ascending, axis=0, prepend=ascending[:1]) > tolerance
    np.put_along_axis(levels, order, np.cumsum(steps, axis=0), axis=0)
    return np.unique(levels, axis=0, return_inverse=True)[1].ravel()


def rows_among(rows: np.ndarray, wanted: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """The indices of the rows that occur in `wanted`."""
    keys = row_keys(np.concatenate([rows, wanted]), tolerance)
    return np.flatnonzero(np.isin(keys[: len(rows)], keys[len(rows) :])).astype(np.int32)


def facet_groups(mesh: Mesh, groups: MeshTags | Mapping | None) -> dict[Any, np.ndarray]:
    """Groups as facet indices by name or tag, with the same keys on every rank."""
    if groups is None or isinstance(groups, Mapping):
        return dict(groups or {})
    if not isinstance(groups, MeshTags) or groups.dim != mesh.topology.dim - 1:
        raise InputError("groups must be mesh tags of facets, or a dict of facet indices")
    tags = set().union(*mesh.comm.allgather(set(groups.values.tolist())))
    return {tag: groups.find(tag) for tag in sorted(tags)}
