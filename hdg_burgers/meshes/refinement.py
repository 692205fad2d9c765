"""Uniform refinement that keeps the groups of facets."""

from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, refine, uniform_refine

from hdg_burgers.meshes.blueprint import Blueprint
from hdg_burgers.meshes.facets import facet_groups, facet_nodes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.meshes.matching import joined
from hdg_burgers.support.errors import InputError

# The centres of a facet's children, as weights of its vertices, by the number of those.
_CHILD_CENTRES = {
    1: np.ones((1, 1)),
    2: np.array([[3, 1], [1, 3]]) / 4,
    3: np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2]]) / 6,
    4: np.array([[9, 3, 3, 1], [3, 9, 1, 3], [3, 1, 9, 3], [1, 3, 3, 9]]) / 16,
}


def refined(mesh: Mesh, groups: Any) -> tuple[Mesh, dict[Any, np.ndarray]]:
    """The mesh with every edge halved, and the groups on it, given as a `Problem` has them."""
    groups = facet_groups(mesh, groups)
    geometry = Geometry.of(mesh)
    if geometry.element.degree > 1:
        raise InputError(
            "a curved mesh cannot be refined here. Give a mesh for each level instead."
        )
    mesh.topology.create_entities(1)
    corners = mesh.geometry.x[facet_nodes(mesh)]
    if geometry.dim == 1:
        fine = refine(mesh)[0]
    else:  # uniform_refine always gives three coordinates.
        fine, _ = Blueprint.of(uniform_refine(mesh), geometry.dim).build(mesh.comm)
    centres = fine.geometry.x[facet_nodes(fine)].mean(1)
    fine_groups = {}
    for key, facets in groups.items():
        children = (_CHILD_CENTRES[corners.shape[1]] @ corners[facets]).reshape(-1, 3)
        found, _ = joined(mesh.comm, children, np.zeros(len(children)), centres, geometry.tolerance)
        fine_groups[key] = np.unique(found).astype(np.int32)
    return fine, fine_groups
