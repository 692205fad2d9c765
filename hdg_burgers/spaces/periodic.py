"""Identifies the opposite sides of a periodic box."""

from mpi4py import MPI

import numpy as np

from hdg_burgers.meshes.facets import row_keys
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.problem import AXES
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together


def wrapped(geometry: Geometry, axis: int, corners: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give the entities on the upper side along an axis the labels of their twins below.

    Args:
        geometry: The mesh's.
        axis: The periodic direction.
        corners: Shape (entities, corners, dim): where each entity's vertices are.
        labels: Shape (entities, corners, any): integers at those vertices.
    """
    lower, upper = geometry.bounds()
    tolerance = 1e-9 * (upper - lower).max()
    below, above = (
        (np.abs(corners[:, :, axis] - side[axis]) < tolerance).all(1) for side in (lower, upper)
    )
    # A corner is known by its own place and that of its entity's centre, across the axis.
    places = np.concatenate(np.broadcast_arrays(corners, corners.mean(1, keepdims=True)), axis=2)
    places[:, :, [axis, axis + geometry.dim]] = 0
    width, depth = places.shape[2], labels.shape[2]
    twin_places = _from_all_ranks(geometry.comm, places[below].reshape(-1, width))
    twin_labels = _from_all_ranks(geometry.comm, labels[below].reshape(-1, depth))
    own_places = _from_all_ranks(geometry.comm, places[above].reshape(-1, width))
    offset = geometry.comm.exscan(above.sum() * corners.shape[1]) or 0

    with together(geometry.comm):
        keys = row_keys(np.concatenate([twin_places, own_places]), tolerance)
        twin_keys, own_keys = np.split(keys, [len(twin_places)])
        if not len(own_keys) or set(own_keys.tolist()) != set(twin_keys.tolist()):
            raise InputError(
                f"the mesh cannot be periodic in {AXES[axis]}: its sides {AXES[axis]}min and "
                f"{AXES[axis]}max must be flat, and meshed alike"
            )
    by_key = np.empty((keys.max() + 1, depth), dtype=labels.dtype)
    by_key[twin_keys] = twin_labels
    result = labels.copy()
    mine = own_keys[offset : offset + above.sum() * corners.shape[1]]
    result[above] = by_key[mine].reshape(-1, *labels.shape[1:])
    return result


def _from_all_ranks(comm: MPI.Comm, rows: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(rows))
