"""Bernstein coefficients, between whose extremes a polynomial lies everywhere in its cell."""

from itertools import permutations, product
from math import factorial

import numpy as np

from hdg_burgers.spaces.spaces import Spaces


def coefficients(spaces: Spaces, divisions: int) -> np.ndarray:
    """The matrix that takes nodal values to coefficients, on a cell cut so often along each edge.

    The bounds are too wide by an amount that falls with the square of the divisions.
    """
    geometry = spaces.geometry
    k = spaces.degree
    points = geometry.lattice(k)
    inverse = np.linalg.inv(_basis(points, k, geometry.is_simplex))
    pieces = _pieces(geometry.dim, divisions, geometry.is_simplex)
    rows = np.vstack(
        [inverse @ spaces.basis_at(origin + points @ edges) for origin, edges in pieces]
    )
    return rows[np.sort(np.unique(rows.round(9) + 0.0, axis=0, return_index=True)[1])]


def _basis(points: np.ndarray, k: int, is_simplex: bool) -> np.ndarray:
    """The Bernstein polynomial of each point of the lattice, at those points."""
    rest = 1 - (points.sum(1, keepdims=True) if is_simplex else points)
    weights = np.hstack([points, rest])
    powers = np.rint(k * weights).astype(int)
    counts = factorial(k) ** rest.shape[1] / np.vectorize(factorial, otypes=[float])(powers).prod(1)
    return counts * (weights[:, None] ** powers).prod(2)


def _pieces(dim: int, divisions: int, is_simplex: bool) -> list[tuple[np.ndarray, np.ndarray]]:
    """The first vertex and the edges of each piece."""
    corners = np.array(list(product(range(divisions), repeat=dim)), float)
    if not is_simplex:
        return [(corner / divisions, np.eye(dim) / divisions) for corner in corners]
    # Kuhn's simplices fill the region whose coordinates descend, and this shears it onto the cell.
    shear = (np.eye(dim) - np.eye(dim, k=-1)) / divisions
    paths = [np.cumsum(np.eye(dim)[list(order)], axis=0) for order in permutations(range(dim))]
    return [
        (corner @ shear, path @ shear)
        for corner, path in product(corners, paths)
        if (np.diff(corner + path.sum(0) / (dim + 1)) < 0).all()
    ]
