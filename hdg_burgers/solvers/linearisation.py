"""A Jacobian, condensed and kept, that turns residuals into corrections."""

import math

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.operators.implicit import StageEquations
from hdg_burgers.solvers.condensation import Condensation
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import DIFFUSIVE, TraceSolver
from hdg_burgers.support.parallel import norms, reduced
from hdg_burgers.support.timings import Timings


class Linearisation:
    """The stage equations linearised at some state, which may lie many steps back.

    Attributes:
        shift: The shift that it was made with. NaN before the first update.
    """

    def __init__(self, equations: StageEquations, settings: Solver, timings: Timings) -> None:
        self._equations, self._spaces, self._timings = equations, equations.spaces, timings
        self._condensation = Condensation(self._spaces)
        self._solver = TraceSolver(
            self._spaces, equations.boundary.fixed, settings, timings, self._spaces.components
        )
        self._condensed = np.zeros((self._spaces.trace.facets.size, self._spaces.trace.block))
        self._squared_sizes = lanes.from_cells(self._spaces.sizes**2)
        self._residual = np.empty(0)
        self.shift = math.nan

    def update(self, state: np.ndarray) -> None:
        """Linearise at a state."""
        self.shift = float(self._equations.shift.value)
        reach = (self._equations.viscosity / self._squared_sizes).max(initial=0.0) / self.shift
        diffusive = bool(reduced(self._spaces.comm, reach, MPI.MAX) > DIFFUSIVE)
        with self._timings.condensation:
            self._solver.assemble(
                self._condensation.factor(self._equations.jacobians(state)), diffusive
            )
        self._timings.counts["jacobians"] += 1

    def load(self, state: np.ndarray) -> float:
        """Evaluate and condense the residual at a state, and return its norm on the trace."""
        with self._timings.kernels:
            self._residual = self._equations.residual(state)
        with self._timings.condensation:
            self._condensation.condense(self._residual, self._condensed)
            self._condensed[self._equations.boundary.fixed_slots] = 0.0
        with self._timings.trace_solve:
            return self._solver.load(self._condensed)

    def solve(self, correction: np.ndarray, reduction: float) -> float:
        """Find the correction for the loaded residual, and return how inexact it is."""
        with self._timings.trace_solve:
            reached = self._solver.solve(self._spaces.trace_of(correction), reduction)
        with self._timings.condensation:
            self._condensation.recover(self._residual, correction)
        self._timings.counts["iterations"] += 1
        return reached

    def is_round_off(self, state: np.ndarray) -> bool:
        """Whether the residual is as small as the arithmetic allows, in cells and on facets.

        In a badly conditioned stage, the corrections can then still be far above the tolerance.
        """
        noise = np.sin(np.arange(len(state), dtype=float) ** 2) * np.finfo(float).eps
        shaken = state * (1 + 4 * noise)
        self._spaces.trace.facets.to_ghosts(self._spaces.trace_of(shaken))
        exact, moved = self._assembled_residual(state), self._assembled_residual(shaken)
        sizes = norms(
            self._spaces.comm, *exact, *(a - b for a, b in zip(exact, moved, strict=True))
        )
        return sizes[0] <= 4 * sizes[2] and sizes[1] <= 4 * sizes[3]

    def _assembled_residual(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spaces, on_facets = self._spaces, np.empty_like(self._condensed)
        residual = self._equations.residual(state)
        spaces.trace.assemble(residual[:, spaces.cell_size :], on_facets)
        on_facets[self._equations.boundary.fixed_slots] = 0.0
        return residual[:, : spaces.cell_size].flatten(), on_facets[
            : spaces.trace.facets.owned
        ].ravel()

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()
