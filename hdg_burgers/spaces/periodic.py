"""Identifies the opposite sides of a periodic box."""

import numpy as np

from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.meshes.matching import joined
from hdg_burgers.model.problem import AXES
from hdg_burgers.support.errors import InputError


def wrapped(geometry: Geometry, axis: int, corners: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Give the entities on the upper side along an axis the labels of their images below.

    Args:
        geometry: The mesh's.
        axis: The periodic direction.
        corners: Shape (entities, corners, dim): where each entity's vertices are.
        labels: Shape (entities, corners, any): integers at those vertices.
    """
    comm = geometry.comm
    sides = []
    for side in geometry.bounds:
        on_side = (np.abs(corners[:, :, axis] - side[axis]) < geometry.tolerance).all(1)
        # A corner is known by its own place and that of its entity's centre, across the axis.
        across = np.delete(corners[on_side], axis, axis=2)
        places = np.concatenate(np.broadcast_arrays(across, across.mean(1, keepdims=True)), axis=2)
        count = len(places) * corners.shape[1]
        places = places.reshape(count, places.shape[2])
        sides.append((on_side, places, labels[on_side].reshape(count, labels.shape[2])))
    for (_, places, known), (_, asked, _) in (sides[::-1], sides):
        which, images = joined(comm, places, known, asked, geometry.tolerance)
        unmatched = comm.allreduce(len(asked) - len(np.unique(which)))
        if unmatched or not comm.allreduce(len(asked)):
            raise InputError(
                f"the mesh cannot be periodic in {AXES[axis]}: its sides {AXES[axis]}min and "
                f"{AXES[axis]}max must be flat, and meshed alike"
            )
    on_side, _, taken = sides[1]
    taken[which] = images
    result = labels.copy()
    result[on_side] = taken.reshape(-1, *labels.shape[1:])
    return result
