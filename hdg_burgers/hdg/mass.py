"""The mass matrices of explicit schemes, lumped or not."""

import basix
import numpy as np

from hdg_burgers.spaces.spaces import Spaces


def reference_mass(spaces: Spaces) -> np.ndarray:
    """The mass matrix of one component on the reference cell."""
    points, weights = basix.make_quadrature(spaces.geometry.cell_type, 2 * spaces.degree)
    basis = spaces.basis_at(points)
    return basis.T * weights @ basis


def lumping(spaces: Spaces) -> np.ndarray:
    """What lumping adds to the reference mass. It slows the highest modes, and keeps the mean.

    On intervals and boxes it gives the Gauss–Lobatto rule, and on simplices at k = 1 the vertices'.
    """
    k = spaces.degree
    geometry = spaces.geometry
    mass = reference_mass(spaces)
    if not geometry.is_simplex:
        points, weights = basix.make_quadrature(
            geometry.cell_type, 2 * k - 1, basix.QuadratureType.gll
        )
        basis = spaces.basis_at(points)
        return basis.T * weights @ basis - mass
    nodes = spaces.V.ufl_element().basix_element.points
    lower = basix.tabulate_polynomials(
        basix.PolynomialType.legendre, geometry.cell_type, k - 1, nodes
    )
    # The polynomials of lower degree are orthonormal, so this leaves the mass of the others.
    return (1 + geometry.dim / k) * (mass - mass @ lower.T @ lower @ mass)


def highest_modes(spaces: Spaces) -> np.ndarray:
    """Takes nodal values to orthonormal modes, of those that degree k - 1 lacks."""
    mass = reference_mass(spaces)
    nodes = spaces.V.ufl_element().basix_element.points
    kind = basix.PolynomialType.legendre
    cell = spaces.geometry.cell_type
    lower = basix.tabulate_polynomials(kind, cell, spaces.degree - 1, nodes) @ mass
    sizes, modes = np.linalg.eigh(mass - lower.T @ lower)
    return (modes * np.sqrt(np.abs(sizes))).T[len(lower) :].round(12)
