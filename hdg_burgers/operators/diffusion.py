"""The part of the method that does not depend on time: q eliminated, and S_h."""

import numpy as np
import ufl

from hdg_burgers.kernels import dense, lanes
from hdg_burgers.kernels.dense import product, transposed
from hdg_burgers.spaces.spaces import Spaces


class LocalProblems:
    """The linear maps on each cell from (u, û) to the jump Πu - û and to the flux q."""

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        forms = spaces.forms
        q, u, jump = ufl.TrialFunctions(ufl.MixedFunctionSpace(spaces.Q, spaces.V, spaces.M))
        r, mu = ufl.TestFunction(spaces.Q), ufl.TestFunction(spaces.M)
        self._flux_equation = spaces.kernel(forms.flux_equation(q, u, jump, r))
        self._projection = spaces.kernel(forms.projection(u, jump, mu))
        self._flux_size = spaces.Q.ufl_element().dim
        self._chunks = list(lanes.chunks(spaces.batches, self._flux_size + spaces.local_size))

    def diffusion(self, tau: np.ndarray) -> np.ndarray:
        """C_h(w, μ; q) + S_h for ν = 1, as packed symmetric matrices acting on (u, û)."""
        spaces = self._spaces
        jump, test_jump = ufl.TrialFunction(spaces.M), ufl.TestFunction(spaces.M)
        form = spaces.forms.S_h(spaces.piecewise_constant(tau), jump, test_jump)
        stabilisation = spaces.kernel(form)
        packed = lanes.zeros(spaces.batches, spaces.local_size * (spaces.local_size + 1) // 2)
        for chunk in self._chunks:
            jumps = self._jumps(chunk)
            inverse_mass, gradient = self._flux_parts(chunk, jumps)
            matrices = product(transposed(gradient), product(inverse_mass, gradient))
            stabilised = product(stabilisation(chunk), jumps)
            dense.multiply(matrices, transposed(jumps), stabilised, add=True)
            packed[chunk] = dense.pack_symmetric(matrices)
        return packed

    def flux(self, local: np.ndarray) -> np.ndarray:
        """q, from each cell's (u, û)."""
        q = lanes.zeros(len(local), self._flux_size)
        for chunk in self._chunks:
            inverse_mass, gradient = self._flux_parts(chunk, self._jumps(chunk))
            dense.multiply(q[chunk], inverse_mass, product(gradient, local[chunk]), scale=-1.0)
        return q

    def projected_on_facets(self, u: np.ndarray) -> np.ndarray:
        """Πu on each facet of each cell."""
        projected = lanes.zeros(len(u), self._spaces.trace.local_size)
        for chunk in self._chunks:
            dense.multiply(projected[chunk], self._jumps(chunk)[:, :, : u.shape[1]], u[chunk])
        return projected

    def _jumps(self, chunk: slice) -> np.ndarray:
        """[Π, -I]."""
        cell_size, block = self._spaces.cell_size, self._spaces.trace.block
        equation = self._projection(chunk)
        jumps = lanes.zeros(*equation.shape[:-1])
        for first in range(0, jumps.shape[1], block):
            facet = slice(first, first + block)
            columns = slice(cell_size + first, cell_size + first + block)
            inverse = dense.invert(equation[:, facet, columns].copy())
            dense.multiply(
                jumps[:, facet, :cell_size], inverse, equation[:, facet, :cell_size], -1.0
            )
            jumps[:, facet, columns] = -np.eye(block)[:, :, None]
        return jumps

    def _flux_parts(self, chunk: slice, jumps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of A_h, and the matrix G for which A_h q + G (u, û) = 0."""
        cell_size = self._spaces.cell_size
        starts = [self._flux_size, self._flux_size + cell_size]
        mass, by_u, by_jump = np.split(self._flux_equation(chunk), starts, axis=2)
        gradient = product(by_jump, jumps)
        gradient[:, :, :cell_size] += by_u
        return dense.invert(mass.copy()), gradient
