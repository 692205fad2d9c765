"""The cells' mass matrices, and the lumping of those in explicit schemes."""

import basix
import numpy as np
import ufl

from hdg_burgers.hdg.forms import Forms
from hdg_burgers.kernels.kernel import Kernel
from hdg_burgers.spaces.spaces import Spaces


def mass_kernel(spaces: Spaces, batches: np.ndarray | slice = slice(None)) -> Kernel:
    """The kernel of one component's exact mass matrices, on all the batches or on some."""
    V = spaces.scalar.V
    forms = Forms(spaces.domain, spaces.geometry, spaces.degree)
    return Kernel(
        forms.mass(ufl.TrialFunction(V), ufl.TestFunction(V)), spaces.coordinates[batches]
    )


def reference_mass(spaces: Spaces, rule: str = "default") -> np.ndarray:
    """The mass matrix of one component on the reference cell: exact, or by the rule "gll"."""
    degree = 2 * spaces.degree - (rule == "gll")
    kind = basix.QuadratureType[rule]
    points, weights = basix.make_quadrature(spaces.geometry.cell_type, degree, kind)
    basis = spaces.basis_at(points)
    return basis.T * weights @ basis


def lumping(spaces: Spaces) -> np.ndarray:
    """Lumping's addition to the reference mass. It slows the highest modes, and keeps the mean.

    On intervals and boxes it gives the Gauss–Lobatto rule, and on simplices at k = 1 the vertices'.
    """
    if not spaces.geometry.is_simplex:
        return reference_mass(spaces, "gll") - reference_mass(spaces)
    return (1 + spaces.geometry.dim / spaces.degree) * _mass_of_highest_modes(spaces)[0]


def highest_modes(spaces: Spaces) -> np.ndarray:
    """The map from nodal values to the orthonormal modes that degree k - 1 lacks."""
    mass, lower_modes = _mass_of_highest_modes(spaces)
    sizes, modes = np.linalg.eigh(mass)
    return (modes * np.sqrt(np.abs(sizes))).T[lower_modes:].round(12)


def _mass_of_highest_modes(spaces: Spaces) -> tuple[np.ndarray, int]:
    """The reference mass less that of the modes below degree k, and how many those are."""
    mass = reference_mass(spaces)
    nodes = spaces.V.ufl_element().basix_element.points
    kind = basix.PolynomialType.legendre
    cell = spaces.geometry.cell_type
    lower = basix.tabulate_polynomials(kind, cell, spaces.degree - 1, nodes) @ mass
    return mass - lower.T @ lower, len(lower)
