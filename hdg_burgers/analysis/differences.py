"""How far apart two solutions are, on any two meshes of one domain."""

import numpy as np

from hdg_burgers.analysis.norms import Errors
from hdg_burgers.analysis.points import Points
from hdg_burgers.data.moments import Quadrature
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import Batched

# Every rank gets all the points, so on a large mesh a random share of the cells stands for all.
_MOST_POINTS = 300_000

Fields = tuple[Spaces, Batched, Batched]
"""Some spaces, with a u and its q."""


def relative_differences(coarse: Fields, fine: Fields) -> Errors:
    """Those in u and q, in L² and relative to the fine solution. It is collective."""
    spaces = fine[0]
    geometry = spaces.geometry
    quadrature = Quadrature(spaces, 2 * spaces.degree + 2)
    share = _MOST_POINTS / (spaces.comm.allreduce(spaces.cells) * len(quadrature.points))
    cells = np.flatnonzero(np.random.default_rng(spaces.comm.rank).random(spaces.cells) < share)
    own_points = geometry.mapped(quadrature.points, cells).reshape(-1, geometry.dim)
    own_weights = (
        np.abs(geometry.subset(cells).determinants(quadrature.points)) * quadrature.weights
    )
    points = np.concatenate(spaces.comm.allgather(own_points))
    weights = np.concatenate(spaces.comm.allgather(own_weights.ravel()))

    differences = []
    for rough, better in zip(_values(coarse, points), _values(fine, points), strict=True):
        # Two meshes of a curved domain do not quite cover each other.
        is_shared = np.isfinite(rough).all(1)
        distance = weights[is_shared] @ ((rough - better)[is_shared] ** 2).sum(1)
        size = weights[is_shared] @ (better[is_shared] ** 2).sum(1)
        differences.append(float(np.sqrt(distance / (size or 1.0))))
    return Errors(*differences)


def _values(fields: Fields, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """u and q, with a row for each point."""
    spaces, u, q = fields
    located = Points(spaces, points)
    # q's degree is at most u's, so each of its directions can be written like a u.
    nodes = spaces.V.ufl_element().basix_element.points
    basis = spaces.Q.ufl_element().basix_element.tabulate(0, nodes)[0, :, :, 0]
    by_node = q.reshape(len(q), basis.shape[1], spaces.components, spaces.geometry.dim, u.shape[2])
    directions = np.einsum("nm,bmcdl->dbncl", basis, by_node)
    fluxes = [located.values(each.reshape(u.shape)) for each in directions]
    return located.values(u).reshape(len(points), -1), np.column_stack(fluxes)
