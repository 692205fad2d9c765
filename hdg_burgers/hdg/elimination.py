"""The part of the method that does not depend on time: q eliminated, and S_h.

That part acts on each component alike, so the matrices are those of one component.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.algebra.dense import product, transposed
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.hdg.mass import mass_kernel
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.spaces.spaces import Spaces


class DiffusionParts(NamedTuple):
    """Matrices on each cell, for ν = 1. All but the first act on (u, û).

    Attributes:
        projection: Π, from u to the facets.
        gradient: The G for which A_h q + G (u, û) = 0.
        flux: The map to q.
        stabilisation: S_h.
    """

    projection: np.ndarray
    gradient: np.ndarray
    flux: np.ndarray
    stabilisation: np.ndarray


class LocalProblems:
    """The linear maps on each cell from (u, û) to the jump Πu - û and to the flux q."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        self.forms = forms = Forms(spaces.domain, spaces.geometry, spaces.degree)
        Q, V, M = spaces.scalar
        q, u, jump = ufl.TrialFunctions(ufl.MixedFunctionSpace(Q, V, M))
        self._flux_form = forms.flux_equation(q, u, jump, ufl.TestFunction(Q))
        self._projection_form = forms.projection(u, jump, ufl.TestFunction(M))
        self._flux_size = Q.ufl_element().dim
        self._block = M.ufl_element().dim
        self._size = spaces.local_size // spaces.components

    @cached_property
    def masses(self) -> Kernel:
        """The mass matrices of u."""
        return mass_kernel(self._spaces)

    def divide_by_mass(self, out: np.ndarray, moments: np.ndarray) -> None:
        """Find the function with the given moments."""
        spaces = self._spaces
        for chunk in lanes.chunks(spaces.batches, spaces.cell_nodes):
            inverse = dense.invert(self.masses(chunk))
            dense.multiply(
                spaces.as_columns(out[chunk]), inverse, spaces.as_columns(moments[chunk])
            )

    def facet_masses(self, cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
        """The mass matrices of û on some facets of some cells."""
        kernel = Kernel(self._projection_form, self._spaces.coordinates_of(cells))
        equations = lanes.to_cells(kernel(), len(cells))[:, :, self._spaces.cell_nodes :]
        dofs = self._block * facets[:, None] + np.arange(self._block)
        return equations[np.arange(len(cells))[:, None, None], dofs[:, :, None], dofs[:, None, :]]

    def diffusion_parts(
        self, batches: np.ndarray, tau: np.ndarray, walls: np.ndarray
    ) -> Iterator[tuple[slice, DiffusionParts]]:
        """The matrices of some batches, a few at a time. On a wall, û is taken to be Πu."""
        spaces = self._spaces
        M = spaces.scalar.M
        is_all = len(batches) == spaces.batches
        coordinates = spaces.coordinates if is_all else spaces.coordinates[batches]
        taus = Field(spaces.space(0), lanes.from_cells(tau[:, None])[batches])
        stabilisation = Kernel(
            self.forms.S_h(taus, ufl.TrialFunction(M), ufl.TestFunction(M)), coordinates
        )
        projection = Kernel(self._projection_form, coordinates)
        flux_equation = Kernel(self._flux_form, coordinates)
        has_jump = lanes.from_cells(~walls)[batches].repeat(self._block, axis=1)[:, :, None]
        for chunk in lanes.chunks(len(batches), self._flux_size + self._size):
            jumps = self._jumps(projection(chunk))
            on_facets = jumps[:, :, : spaces.cell_nodes].copy()
            if walls.any():
                jumps *= has_jump[chunk]
            inverse_mass, gradient = self._flux_parts(flux_equation(chunk), jumps)
            flux = np.empty_like(gradient)
            dense.multiply(flux, inverse_mass, gradient, scale=-1.0)
            stabilised = product(transposed(jumps), product(stabilisation(chunk), jumps))
            yield chunk, DiffusionParts(on_facets, gradient, flux, stabilised)

    def flux(self, local: np.ndarray) -> np.ndarray:
        """The flux q, from each cell's (u, û)."""
        spaces = self._spaces
        q = lanes.zeros(len(local), self._flux_size, spaces.components)
        for chunk in lanes.chunks(len(local), self._flux_size + self._size):
            jumps = self._jumps(self._projection(chunk))
            inverse_mass, gradient = self._flux_parts(self._flux_equation(chunk), jumps)
            moments = product(gradient, spaces.as_columns(local[chunk]))
            dense.multiply(q[chunk], inverse_mass, moments, scale=-1.0)
        return spaces.fluxes_from_columns(q)

    def projected_on_facets(self, u: np.ndarray) -> np.ndarray:
        """Πu on each facet of each cell."""
        spaces = self._spaces
        projected = lanes.zeros(len(u), spaces.trace.local_size)
        columns = spaces.as_columns(projected)
        given = spaces.as_columns(u)
        if spaces.trace_degree == spaces.degree:
            np.take(given, spaces.nodes_on_facets.ravel(), axis=1, out=columns)
            return projected
        for chunk in lanes.chunks(len(u), self._size):
            projection = self._jumps(self._projection(chunk))[:, :, : spaces.cell_nodes]
            dense.multiply(columns[chunk], projection, given[chunk])
        return projected

    @cached_property
    def _flux_equation(self) -> Kernel:
        return self._spaces.kernel(self._flux_form)

    @cached_property
    def _projection(self) -> Kernel:
        return self._spaces.kernel(self._projection_form)

    def _jumps(self, equation: np.ndarray) -> np.ndarray:
        """The matrix [Π, -I] from (u, û) to the jump, given that of the form `projection`."""
        nodes = self._spaces.cell_nodes
        block = self._block
        jumps = lanes.zeros(*equation.shape[:-1])
        for first in range(0, jumps.shape[1], block):
            facet = slice(first, first + block)
            columns = slice(nodes + first, nodes + first + block)
            inverse = dense.invert(equation[:, facet, columns].copy())
            dense.multiply(jumps[:, facet, :nodes], inverse, equation[:, facet, :nodes], -1.0)
            jumps[:, facet, columns] = -np.eye(block)[:, :, None]
        return jumps

    def _flux_parts(self, equation: np.ndarray, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of A_h, and the matrix G for which A_h q + G (u, û) = 0."""
        nodes = self._spaces.cell_nodes
        mass, by_u, by_jump = np.split(equation, [self._flux_size, self._flux_size + nodes], axis=2)
        gradient = product(by_jump, jumps)
        gradient[:, :, :nodes] += by_u
        return dense.invert(mass.copy()), gradient
