"""Solves the global system for the trace, and falls back on sturdier methods when it stalls."""

import math
from itertools import chain, islice
from typing import Any

from petsc4py import PETSc

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.kernels import lanes
from hdg_burgers.solvers import options
from hdg_burgers.solvers.coarse import CoarseLevel
from hdg_burgers.solvers.cycle import TwoLevelCycle
from hdg_burgers.solvers.matrices import CellMatrix
from hdg_burgers.solvers.options import Options
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range, norms
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import CellMatrices

_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
# A coarse level pays once ν Δt / h² exceeds about this.
DIFFUSIVE = 0.15
# A residual that need fall only by this factor is not worth a second ILU solve.
_LIGHT = 1e-3
_REFINEMENTS = 100
# A solve that leaves more of the residual says too little about the size of the error.
_USEFUL = 1e-3


class NoConvergence(Exception):
    """An iteration failed. The message says how, and what to try."""


class NeedsPrecision(Exception):
    """A solve failed with a matrix in single precision. One in double precision may do."""


class TraceSolver:
    """The trace system as a PETSc block matrix, and its KSP.

    The matrix and the right-hand side are scaled to about one, so that neither PETSc's absolute
    tolerances nor single precision ever meet the user's units.
    """

    def __init__(
        self, spaces: Spaces, fixed: np.ndarray, settings: Solver, timings: Timings, components: int
    ) -> None:
        """`components` is the number that u has, or 1 for a matrix that serves each of them."""
        self._spaces = spaces
        self._fixed = fixed
        self._timings = timings
        self._components = components
        self._sharing = spaces.trace.facets
        self._options = Options(settings.petsc_options, spaces.comm)
        users = self._options.users
        self._methods = ["direct"] if settings.linear == "direct" else list(options.METHODS)
        if users.keys() & {"pc_type", "ksp_type", "ksp_max_it"}:
            del self._methods[1:]
        uses_cycle = self._methods[0] == "cycle" and "pc_type" not in users
        self._cycle = TwoLevelCycle(spaces, fixed, components) if uses_cycle else None
        self._coarse: CoarseLevel | None = None
        self._matrix: CellMatrix | None = None
        self.can_be_single = uses_cycle and not users
        block = components * len(spaces.trace.nodes)
        self._sizes = 2 * [(block * self._sharing.owned, block * self._sharing.global_size)]
        step = spaces.components // components
        self._order = np.ascontiguousarray(spaces.trace.order[:, ::step] // step)
        self._solution = PETSc.Vec().createMPI(self._sizes[0], block, spaces.comm)
        self._right_side = self._solution.duplicate()
        self._ksp = PETSc.KSP()
        self._operator = PETSc.Mat()
        self._scale = self._norm = 1.0

    def assemble(self, blocks: CellMatrices, diffusive: bool, is_single: bool = False) -> None:
        """Take a new matrix.

        Args:
            blocks: The condensed matrices, a few batches at a time.
            diffusive: Whether a step spreads information so far that a coarse level pays.
            is_single: Whether the preconditioner's own copy, in single precision, is the only one.
        """
        self._choose_operator(is_single)
        cycle = self._cycle
        coarse = None
        if cycle and diffusive:
            coarse = self._coarse = self._coarse or CoarseLevel(
                self._spaces, self._fixed, self._options, self._components
            )
            coarse.clear()
        matrices: list[Any] = [each for each in (self._matrix, cycle and cycle.matrix) if each]
        for matrix in matrices:
            matrix.clear()
        for chunk, condensed in self._scaled(blocks):
            cells = lanes.cells_in(chunk)
            oriented = dense.unbatch_permuted(condensed, self._order[cells], self._scale)
            for matrix in matrices:
                matrix.add(cells, oriented)
            if coarse:
                coarse.add(chunk, condensed, self._scale)
        if self._matrix:
            with self._options.lent({}):
                self._matrix.petsc.assemble()
        if coarse:
            coarse.finish()
        if cycle:
            cycle.coarse = coarse
            cycle.factor()

    def subtract_product(self, x: np.ndarray, y: np.ndarray) -> None:
        """Take the matrix times x from the owned rows of y. Both have one row a slot."""
        owned = y[: self._sharing.owned]
        self._solution.array = x[: self._sharing.owned].ravel()
        self._operator.mult(self._solution, self._right_side)
        owned -= self._right_side.array_r.reshape(owned.shape) / self._scale

    def load(self, right_side: np.ndarray) -> float:
        """Take a right-hand side, with one row a slot, and return its norm."""
        owned = right_side[: self._sharing.owned].ravel()
        (self._norm,) = norms(self._spaces.comm, owned)
        np.divide(owned, self._norm or 1.0, out=self._right_side.array)
        return self._norm

    def solve(self, solution: np.ndarray, reduction: float) -> float:
        """Reduce the residual by at least the given factor, and return the factor reached."""
        reached = self._refined(reduction) if self._options.users else self._solved(reduction)
        owned = solution[: self._sharing.owned]
        scaled = self._solution.array_r.reshape(owned.shape)
        np.multiply(scaled, self._scale * self._norm, out=owned)
        self._sharing.to_ghosts(solution)
        return reached

    def destroy(self) -> None:
        """Free the PETSc objects now: in parallel, the garbage collector cannot."""
        was_used = bool(self._ksp)
        for part in (self._ksp, self._solution, self._right_side, self._operator, self._coarse):
            if part is not None:
                part.destroy()
        if was_used:
            self._options.report_unread(is_final=True)

    def _choose_operator(self, is_single: bool) -> None:
        if self._operator and (is_single or self._matrix):
            return
        self._ksp.destroy()
        self._operator.destroy()
        if is_single:
            self._operator = PETSc.Mat().createPython(self._sizes, self._cycle, self._spaces.comm)
            return
        # Many of PETSc's preconditioners and solvers know no blocks.
        has_blocks = all(name.startswith(("ksp_", "coarse_")) for name in self._options.users)
        with self._options.lent({}):
            block = self._solution.getBlockSize()
            kind = "baij" if has_blocks else "aij"
            self._matrix = CellMatrix(self._sharing, block, kind, self._fixed)
        self._operator = self._matrix.petsc

    def _scaled(self, blocks: CellMatrices) -> CellMatrices:
        """The given matrices, unchanged. The first of them set `_scale`."""
        first = list(islice(blocks, 1))
        sizes = np.array([np.abs(condensed).max() for _, condensed in first])
        _, size = global_range(self._spaces.comm, sizes)
        self._scale = 2.0 ** -math.frexp(size)[1]
        return chain(first, blocks)

    def _solved(self, reduction: float) -> float:
        """Solve, by the first method that succeeds. Return the residual as the KSP reports it."""
        while (reason := self._attempt(reduction)) < 0:
            if not self._matrix:
                raise NeedsPrecision
            if len(self._methods) == 1:
                raise self._failure(_REASONS[reason])
            del self._methods[0]
            self._timings.counts["fallbacks"] += 1
            self._ksp.destroy()
            self._cycle = None
        return self._ksp.getResidualNorm()

    def _refined(self, reduction: float) -> float:
        """Solve until the true residual is small: a user's options can falsify PETSc's own norm."""
        wanted = self._right_side.array_r.copy()
        total = np.zeros(self._solution.local_size)
        reached = float(self._norm > 0)
        for _ in range(_REFINEMENTS):
            self._solved(min(0.3, reduction / reached) if reached else reduction)
            self._solution.array = total = total + reached * self._solution.array_r
            self._operator.mult(self._solution, self._right_side)
            residual = wanted - self._right_side.array_r
            before = reached
            (reached,) = norms(self._spaces.comm, residual)
            if reached <= reduction or not reached < 0.99 * before:
                break
            self._right_side.array = residual / reached
        if not reached <= max(reduction, _USEFUL):
            raise self._failure(f"it left {reached:.1g} of the residual")
        return reached

    def _attempt(self, reduction: float) -> int:
        if self._ksp and not self._options.users:
            return self._run(reduction)
        # Inner solvers read their options as late as the first solve.
        with self._options.lent(options.METHODS[self._methods[0]]):
            if is_first := not self._ksp:
                self._ksp = options.new_ksp(self._operator)
                if self._cycle:
                    self._ksp.getPC().setPythonContext(self._cycle)
            reason = self._run(reduction)
        if is_first:
            self._options.report_unread(is_final=False)
        return reason

    def _run(self, reduction: float) -> int:
        if "ksp_rtol" not in self._options.users:
            self._ksp.setTolerances(rtol=reduction)
        if self._cycle:
            self._cycle.is_light = reduction > _LIGHT
        self._ksp.solve(self._right_side, self._solution)
        self._timings.counts["krylov_iterations"] += self._ksp.getIterationNumber()
        return self._ksp.getConvergedReason()

    def _failure(self, how: str) -> NoConvergence:
        given = f" than {self._options.users}" if self._options.users else ""
        return NoConvergence(
            f"the linear solver for the trace did not converge ({how}). Try other PETSc "
            f'options{given}, the solver setting linear = "direct", or smaller steps'
        )
