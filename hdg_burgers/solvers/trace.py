"""Solves the global system for the trace, and falls back on sturdier methods when it stalls."""

from collections.abc import Iterable
from typing import Any

from petsc4py import PETSc

import numpy as np

from hdg_burgers.kernels import dense, lanes
from hdg_burgers.solvers import options
from hdg_burgers.solvers.coarse import CoarseLevel
from hdg_burgers.solvers.cycle import Cycle
from hdg_burgers.solvers.matrices import CellMatrix
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.timings import Timings

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class NoConvergence(Exception):
    """An iteration failed. The message says how, and what to try."""


class TraceSolver:
    """The trace system as a PETSc block matrix, and its KSP."""

    def __init__(
        self, spaces: Spaces, fixed: np.ndarray, settings: Solver, timings: Timings
    ) -> None:
        self._spaces, self._fixed, self._timings = spaces, fixed, timings
        self._user_options = options.chosen_by_user(settings.petsc_options)
        self._rungs = ["direct"] if settings.linear == "direct" else list(options.LADDER)
        if self._user_options.keys() & {"pc_type", "ksp_type", "ksp_max_it"}:
            del self._rungs[1:]
        uses_cycle = self._rungs[0] == "cycle" and "pc_type" not in self._user_options
        self._cycle = Cycle(spaces, fixed) if uses_cycle else None
        self._coarse: CoarseLevel | None = None
        self._matrix = CellMatrix(spaces.trace.facets, spaces.trace.block, "baij", fixed)
        self._solution, self._right_side = self._matrix.petsc.createVecs()
        self._ksp = PETSc.KSP()

    def assemble(self, blocks: Iterable[tuple[slice, np.ndarray]], diffusive: bool) -> None:
        """Take a new matrix.

        Args:
            blocks: The condensed matrices, a few batches at a time.
            diffusive: Whether a step spreads information so far that a coarse level pays.
        """
        cycle, coarse = self._cycle, None
        if cycle and diffusive:
            coarse = self._coarse = self._coarse or CoarseLevel(
                self._spaces, self._fixed, self._user_options
            )
            coarse.clear()
        matrices: list[Any] = [self._matrix, cycle.matrix] if cycle else [self._matrix]
        for matrix in matrices:
            matrix.clear()
        for chunk, condensed in blocks:
            cells = lanes.cells_in(chunk)
            oriented = dense.unbatch_permuted(condensed, self._spaces.trace.order[cells])
            for matrix in matrices:
                matrix.add(cells, oriented)
            if coarse:
                coarse.add(chunk, condensed)
        self._matrix.petsc.assemble()
        if coarse:
            coarse.finish()
        if cycle:
            cycle.coarse = coarse
            cycle.factor()

    def load(self, right_side: np.ndarray) -> float:
        """Take a right-hand side, with one row a slot, and return its norm."""
        self._right_side.array = right_side[: self._spaces.trace.facets.owned].ravel()
        return self._right_side.norm()

    def solve(self, solution: np.ndarray, reduction: float) -> float:
        """Reduce the residual by at least the given factor, and return the factor reached."""
        while (reason := self._attempt(reduction)) < 0:
            if len(self._rungs) == 1:
                raise NoConvergence(
                    f"the linear solver for the trace did not converge ({_REASONS[reason]}). Try "
                    'other PETSc options, the solver setting linear = "direct", or smaller steps'
                )
            del self._rungs[0]
            self._timings.counts["fallbacks"] += 1
            self._ksp.destroy()
            self._cycle = None
        sharing = self._spaces.trace.facets
        solution[: sharing.owned] = self._solution.array_r.reshape(-1, solution.shape[1])
        sharing.to_ghosts(solution)
        return self._residual_norm() / (self._right_side.norm() or 1.0)

    def destroy(self) -> None:
        """Free the PETSc objects now: in parallel, the garbage collector cannot."""
        for part in (self._ksp, self._solution, self._right_side, self._matrix.petsc, self._coarse):
            if part is not None:
                part.destroy()

    def _attempt(self, reduction: float) -> int:
        if self._ksp:
            return self._run(reduction)
        # Inner solvers read their options as late as the first solve.
        with options.in_database(options.LADDER[self._rungs[0]], self._user_options):
            self._ksp = options.new_ksp(self._matrix.petsc)
            if self._cycle:
                self._ksp.getPC().setPythonContext(self._cycle)
            return self._run(reduction)

    def _run(self, reduction: float) -> int:
        if "ksp_rtol" not in self._user_options:
            self._ksp.setTolerances(rtol=reduction)
        self._ksp.solve(self._right_side, self._solution)
        self._timings.counts["krylov_iterations"] += self._ksp.getIterationNumber()
        return self._ksp.getConvergedReason()

    def _residual_norm(self) -> float:
        if not self._user_options.keys() & {"ksp_type", "ksp_norm_type", "ksp_pc_side"}:
            return self._ksp.getResidualNorm()
        # Other Krylov methods report a preconditioned norm, or none.
        residual = self._right_side.duplicate()
        self._matrix.petsc.mult(self._solution, residual)
        residual.axpy(-1.0, self._right_side)
        norm = residual.norm()
        residual.destroy()
        return norm
