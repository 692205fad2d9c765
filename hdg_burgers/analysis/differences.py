"""The distance between two solutions, on any two meshes of one domain."""

import math

import numpy as np

from hdg_burgers.analysis.norms import Errors, relative
from hdg_burgers.meshes.overlaps import Overlaps
from hdg_burgers.model.piecewise import Piecewise, basis_at, element_of
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import reduced

# On a large mesh, cells that are drawn at random and have about so many nodes stand for all.
_MOST_NODES = 100_000


def relative_differences(coarse: Piecewise, fine: Piecewise) -> Errors:
    """The L² differences in u and q, over the part of the domain that both meshes have.

    Each node has a row for each component, with u and then q. Every rank must call this together.
    """
    if coarse.values.shape[2:] != fine.values.shape[2:]:
        raise InputError("the two solutions differ in their dimension, or in their components")
    comm = fine.geometry.comm
    fraction = _MOST_NODES / (comm.allreduce(fine.geometry.cells) * fine.values.shape[1])
    is_drawn = np.random.default_rng(comm.rank).random(fine.geometry.cells) < fraction
    drawn = np.flatnonzero(is_drawn)
    overlaps = Overlaps(coarse.geometry, fine.geometry.subset(drawn), (coarse.degree, fine.degree))
    coarse_values = overlaps.fetch(coarse.values)
    squares = np.zeros((2, *fine.values.shape[2:]))
    volume = 0.0
    for pieces in overlaps:
        rough = _at(coarse, coarse_values[pieces.source_cells], pieces.source_points)
        better = _at(fine, fine.values[drawn[pieces.target_cells]], pieces.target_points)
        squares += [np.tensordot(pieces.weights, each**2) for each in (rough - better, better)]
        volume += pieces.weights.sum()
    if not comm.allreduce(volume):
        raise InputError("the two solutions' meshes have no part of the domain in common")
    squares = reduced(comm, squares.sum(1))
    return Errors(_relative(*squares[:, 0]), _relative(*squares[:, 1:].sum(1)))


def _at(function: Piecewise, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    basis = basis_at(element_of(function.geometry.cell_type, function.degree), points)
    found = basis @ values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
    return found.reshape(*points.shape[:2], *values.shape[2:])


def _relative(squared_distance: float, squared_size: float) -> float:
    """Two functions that are both zero say nothing about the error of either."""
    if not squared_distance and not squared_size:
        return math.nan
    return relative(squared_distance, squared_size)
