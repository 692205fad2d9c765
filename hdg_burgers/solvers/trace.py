"""Solves the global system for the trace, and falls back on sturdier methods when it stalls."""

from collections.abc import Iterable

from petsc4py import PETSc

import numpy as np

from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.errors import InputError
from hdg_burgers.solvers import preconditioners
from hdg_burgers.solvers.matrices import CoarseMatrix, TraceMatrix
from hdg_burgers.solvers.preconditioners import LADDER
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.timings import Timings

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class NoConvergence(Exception):
    """An iteration failed. The message says how, and what to try."""


class TraceSolver:
    """The trace matrix and its KSP."""

    def __init__(
        self, spaces: Spaces, fixed: np.ndarray, settings: Solver, timings: Timings
    ) -> None:
        self._spaces, self._fixed, self._timings = spaces, fixed, timings
        self._user_options = preconditioners.chosen_by_user(settings.petsc_options)
        self._may_fall_back = not self._user_options.keys() & {"pc_type", "ksp_type", "ksp_max_it"}
        self._lowest_rung = LADDER.index("direct") if settings.linear == "direct" else 0
        self._rung = -1
        self._fine = TraceMatrix(spaces, fixed)
        self._coarse: CoarseMatrix | None = None
        self._ksp = PETSc.KSP()
        self._solution, self._right_side = self._fine.matrix.createVecs()

    def assemble(self, blocks: Iterable[tuple[slice, np.ndarray]], diffusive: bool) -> None:
        """Take a new matrix.

        Args:
            blocks: The condensed matrices, a few batches at a time.
            diffusive: Whether a step spreads information so far that a coarse level pays.
        """
        rung = max(self._lowest_rung, int(diffusive))
        has_coarse_level = LADDER[rung] == "two-level"
        if "pc_type" in self._user_options:
            has_coarse_level = self._user_options["pc_type"] == "mg"
            rung = int(has_coarse_level)
        levels: list[TraceMatrix | CoarseMatrix] = [self._fine]
        if has_coarse_level:
            self._coarse = self._coarse or CoarseMatrix(self._spaces, self._fixed)
            levels.append(self._coarse)
        for level in levels:
            level.matrix.zeroEntries()
        for chunk, condensed in blocks:
            for level in levels:
                level.add(chunk, condensed)
        for level in levels:
            level.finish()
        if rung != self._rung:
            self._rung = rung
            self._ksp.destroy()

    def load(self, right_side: np.ndarray) -> float:
        """Take a right-hand side, with one row a slot, and return its norm."""
        self._right_side.array = right_side[: self._spaces.trace.facets.owned].ravel()
        return self._right_side.norm()

    def solve(self, solution: np.ndarray, reduction: float) -> float:
        """Reduce the residual by at least the given factor, and return the factor reached."""
        while (reason := self._attempt(reduction)) < 0:
            if not self._may_fall_back or LADDER[self._rung] == "direct":
                raise NoConvergence(
                    f"the linear solver for the trace did not converge ({_REASONS[reason]}). "
                    'Try other PETSc options, the solver setting linear = "direct", or smaller steps'
                )
            self._rung = self._lowest_rung = max(self._rung + 1, LADDER.index("overlapping"))
            self._timings.counts["fallbacks"] += 1
            self._ksp.destroy()
        sharing = self._spaces.trace.facets
        solution[: sharing.owned] = self._solution.array_r.reshape(-1, solution.shape[1])
        sharing.to_ghosts(solution)
        if "ksp_type" in self._user_options or "ksp_norm_type" in self._user_options:
            return self._true_reduction()
        return self._ksp.getResidualNorm() / (self._right_side.norm() or 1.0)

    def destroy(self) -> None:
        """Free the PETSc objects now: in parallel, the garbage collector cannot."""
        for part in (self._ksp, self._solution, self._right_side, self._fine, self._coarse):
            if part is not None:
                part.destroy()

    def _attempt(self, reduction: float) -> int:
        if self._ksp:
            return self._run(reduction)
        vertices = self._spaces.trace.vertices.global_size
        options = preconditioners.options_for(
            LADDER[self._rung], self._spaces.geometry.dim, vertices
        )
        try:
            # Inner solvers read their options as late as the first solve.
            with preconditioners.in_database(options | self._user_options):
                self._create_ksp()
                return self._run(reduction)
        except PETSc.Error as error:
            if not self._user_options:
                raise
            cause = str(error).strip().splitlines()[-1].partition("] ")[2]
            raise InputError(f"PETSc refused petsc_options {self._user_options}: {cause}") from None

    def _create_ksp(self) -> None:
        self._ksp = PETSc.KSP().create(self._spaces.comm)
        self._ksp.setOptionsPrefix(preconditioners.PREFIX)
        self._ksp.setOperators(self._fine.matrix)
        self._ksp.setFromOptions()
        preconditioner = self._ksp.getPC()
        if self._coarse and preconditioner.getType() == "mg":
            preconditioner.setMGInterpolation(1, self._coarse.interpolation)
            coarse_solver = preconditioner.getMGCoarseSolve()
            coarse_solver.setOperators(self._coarse.matrix)
            coarse_solver.destroy()
        preconditioner.destroy()

    def _run(self, reduction: float) -> int:
        if "ksp_rtol" not in self._user_options:
            self._ksp.setTolerances(rtol=reduction)
        self._ksp.solve(self._right_side, self._solution)
        self._timings.counts["krylov_iterations"] += self._ksp.getIterationNumber()
        return self._ksp.getConvergedReason()

    def _true_reduction(self) -> float:
        """Other Krylov methods report a preconditioned norm, or none."""
        residual = self._right_side.duplicate()
        self._fine.matrix.mult(self._solution, residual)
        residual.axpy(-1.0, self._right_side)
        reached = residual.norm() / (self._right_side.norm() or 1.0)
        residual.destroy()
        return reached
