"""A Jacobian, condensed and kept, that turns residuals into corrections."""

import math

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.solvers.condensation import Condensation
from hdg_burgers.solvers.equations import Equations
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import DIFFUSIVE, NeedsPrecision, TraceSolver
from hdg_burgers.support.parallel import norms, reduced
from hdg_burgers.support.timings import Timings

# Single precision spoils a correction by about this times k² and ν Δt/h². Up to a limit, that
# costs nothing, as the residual stays exact.
_SINGLE_ROUND_OFF = 5e-7
_HARMLESS = 1e-4


class Linearisation:
    """The stage equations linearised at some state, which may lie many steps back.

    Attributes:
        shift: The 1/(aᵢᵢ Δt) of the last update. NaN before the first update.
        may_be_single: Whether single precision is still trusted.
    """

    def __init__(self, equations: Equations, settings: Solver, timings: Timings) -> None:
        self._equations = equations
        self._spaces = equations.spaces
        self._timings = timings
        fixed = equations.problem.boundary.fixed
        components = self._spaces.components
        self._solver = TraceSolver(self._spaces, fixed, settings, timings, components)
        self.may_be_single = self._solver.can_be_single
        self._condensation = Condensation(equations, self.may_be_single)
        self._squared_sizes = lanes.from_cells(self._spaces.sizes**2)
        self.shift = math.nan
        self._round_off = 0.0

    def update(self, state: np.ndarray) -> None:
        """Linearise at a state."""
        self.shift = float(self._equations.shift.value)
        viscosity = self._equations.diffusion.viscosity
        diffusion_number = (viscosity / self._squared_sizes).max(initial=0.0) / self.shift
        diffusion_number = float(reduced(self._spaces.comm, diffusion_number, MPI.MAX))
        round_off = _SINGLE_ROUND_OFF * self._spaces.degree**2 * (1 + diffusion_number)
        self.may_be_single = self.may_be_single and round_off < _HARMLESS
        self._round_off = round_off if self.may_be_single else 0.0
        if self._condensation.is_single != self.may_be_single:
            self._condensation = Condensation(self._equations, self.may_be_single)
        with self._timings.condensation:
            blocks = self._condensation.factor(self._equations.jacobians(state))
            self._solver.assemble(blocks, diffusion_number > DIFFUSIVE, self.may_be_single)
        self._timings.counts["jacobians"] += 1

    def load(self, state: np.ndarray, correction: np.ndarray) -> float:
        """Evaluate and condense the residual at a state, and return its norm on the trace."""
        with self._timings.kernels:
            self._condensation.condense(state, correction)
        with self._timings.trace_solve:
            return self._solver.load(self._condensation.condensed)

    def solve(self, state: np.ndarray, correction: np.ndarray, reduction: float) -> float:
        """Find the correction for the loaded residual, and return how inexact it is."""
        try:
            with self._timings.trace_solve:
                trace = self._spaces.trace_of(correction)
                reached = self._solver.solve(trace, max(reduction, self._round_off))
        except NeedsPrecision:
            self.may_be_single = False
            self.update(state)
            self.load(state, correction)
            return self.solve(state, correction, reduction)
        with self._timings.condensation:
            self._condensation.recover(correction)
        self._timings.counts["iterations"] += 1
        return reached + self._round_off

    def residual(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The residual in the cells, batched, and on this rank's own facets."""
        spaces = self._spaces
        in_cells = lanes.zeros(spaces.batches, spaces.cell_size)
        with self._timings.kernels:
            self._condensation.condense(state, in_cells, eliminates=False)
        return in_cells, self._condensation.condensed[: spaces.trace.facets.owned].copy()

    def is_round_off(self, state: np.ndarray) -> bool:
        """Whether the residual is as small as the arithmetic allows, in cells and on facets.

        In a badly conditioned stage, the corrections can then still be far above the tolerance.
        """
        noise = np.sin(np.arange(len(state), dtype=float) ** 2) * np.finfo(float).eps
        # A flux such as u - 1 is rounded as if u were that large.
        flux = self._equations.problem.flux
        perturbed = state * (1 + 4 * noise) + 4 * noise * (flux.offset() if flux else 0.0)
        self._spaces.trace.facets.to_ghosts(self._spaces.trace_of(perturbed))
        exact = self.residual(state)
        moved = self.residual(perturbed)
        parts = (*exact, *(a - b for a, b in zip(exact, moved, strict=True)))
        sizes = norms(self._spaces.comm, *(part.ravel() for part in parts))
        return sizes[0] <= 4 * sizes[2] and sizes[1] <= 4 * sizes[3]

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()
