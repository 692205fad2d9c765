"""The part of the Jacobian that comes from the coefficients which a stage takes from its start.

A stage takes the inflow at open sides, and the penalty of a ν(u), from the state z that it starts
from. The semi-discrete equation takes them from u itself, so its Jacobian has their derivatives.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.semidiscrete.stage import StageEquations, fields_in
from hdg_burgers.semidiscrete.unknowns import Submatrices, UnknownNumbering
from hdg_burgers.support.types import State
from hdg_burgers.terms.boundary.open_sides import NearbyMeans


class CoefficientJacobian:
    """The derivative of a stage's residual by its z. At a maximum, it follows one argmax."""

    def __init__(self, equations: StageEquations, unknowns: UnknownNumbering) -> None:
        self._equations = equations
        self._spaces = spaces = equations.spaces
        self._rows = unknowns.of_cells
        self._u_columns = unknowns.of_cells[:, : spaces.cell_size]
        self._local = lanes.zeros(spaces.batches, spaces.local_size)

    def parts(self, state: State) -> Iterator[Submatrices]:
        """The Jacobian's parts at the state from which the stage was posed. It is collective."""
        equations = self._equations
        self._spaces.localise(state, self._local)
        if equations.boundary.open_facets is not None:
            cells = np.flatnonzero(equations.boundary.open_facets.any(1))
            by_z = self._on_cells(self._by_z)[cells]
            yield Submatrices(self._rows[cells], self._u_columns[cells], by_z)
        if equations.means:
            yield from self._through_means(equations.means)
        viscosity = equations.problem.diffusion.viscosity
        if viscosity and viscosity.depends_on_u:
            yield self._through_penalty(state)

    def _through_means(self, means: NearbyMeans) -> Iterator[Submatrices]:
        """The inflow is clipped to the least and the greatest mean of the cells around."""
        spaces = self._spaces
        cells = means.places
        around = means.batch * lanes.LANES + means.lane
        first_columns = self._u_columns[around].min(1)
        # For each vertex, the first column of one cell whose mean is the extreme there.
        attains = means.signed_means == means.ranges[means.slots]
        at_vertices = np.full(means.ranges.shape, -1.0)
        np.maximum.at(at_vertices, means.slots, np.where(attains, first_columns[:, None, None], -1))
        spaces.trace.vertices.to_all(at_vertices, np.maximum)
        corner = means.ranges[means.corners].argmax(1, keepdims=True)
        firsts = np.take_along_axis(at_vertices[means.corners], corner, 1)[:, 0].astype(int)
        nodes = spaces.components * np.arange(spaces.cell_nodes)
        for end, kernel in enumerate(self._by_means):
            by_mean = self._on_cells(kernel)[cells]
            for component in range(spaces.components):
                columns = firsts[:, end, component, None] + nodes + component
                values = by_mean[:, :, component, None] * means.weights
                yield Submatrices(self._rows[cells], columns, values)

    def _through_penalty(self, state: State) -> Submatrices:
        """The penalty is the greatest mean of ν in any cell, so its term has the rank one."""
        spaces = self._spaces
        diffusion = self._equations.diffusion
        residual = diffusion.nonlinear_residual(state).copy()
        penalty = diffusion.penalty.copy()
        diffusion.penalty *= 2
        by_penalty = (diffusion.nonlinear_residual(state) - residual) / penalty[:, None]
        diffusion.penalty[...] = penalty

        candidates = diffusion.find_penalty.candidates(spaces.u_of(state))
        candidates = lanes.to_cells(candidates, spaces.cells)
        found = []
        if spaces.cells:
            cell, place = np.unravel_index(candidates.argmax(), candidates.shape)
            gradient = self._on_cells(self._viscosity_by_u)[cell, 0] / spaces.volumes[cell]
            # The other places are Dirichlet facets, whose ν does not depend on the unknowns.
            found.append((candidates.max(), self._u_columns[cell], gradient * (place == 0)))
        greatest = [each for part in spaces.comm.allgather(found) for each in part]
        _, columns, gradient = max(greatest, key=lambda each: each[0])
        values = lanes.to_cells(by_penalty, spaces.cells)[:, :, None] * gradient
        return Submatrices(self._rows, np.tile(columns, (spaces.cells, 1)), values)

    def _on_cells(self, kernel: Kernel) -> np.ndarray:
        return lanes.to_cells(kernel(), self._spaces.cells)

    @cached_property
    def _by_z(self) -> Kernel:
        return self._derivative_by(self._equations.z)

    @cached_property
    def _by_means(self) -> list[Kernel]:
        means = self._equations.means
        assert means is not None
        return [self._derivative_by(means.low), self._derivative_by(means.high)]

    @cached_property
    def _viscosity_by_u(self) -> Kernel:
        means = self._equations.diffusion.find_penalty.means
        change = ufl.TrialFunction(self._spaces.V)
        return self._spaces.kernel(ufl.derivative(means.kernel.form, means.u, change))

    def _derivative_by(self, field: Field) -> Kernel:
        spaces = self._spaces
        tests = ufl.TestFunctions(ufl.MixedFunctionSpace(spaces.V, spaces.M))
        form = self._equations.form(*fields_in(self._local, spaces), *tests)
        change = ufl.TrialFunction(field.ufl_function_space())
        return self._equations.user_fields.kernel(ufl.derivative(form, field, change))
