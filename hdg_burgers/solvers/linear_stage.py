"""The implicit half of an IMEX stage: U = z + θ K, where K is the rate at which U diffuses.

With the cells' diffusion matrices [[A, B], [C, D]], their masses M and W = (M + θA)⁻¹,

    K = P z + E û,      P = -W A,  E = -W B,
    S û = R z + load,   S = D + θ C E,  R = -C (I + θ P).

θ may be zero, which gives the trace and the rate that belong to z itself. The matrices are those
of one component, and serve all.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from numpy.typing import ArrayLike

from hdg_burgers.kernels import compiler, dense, lanes
from hdg_burgers.kernels.dense import SymmetricMatrices
from hdg_burgers.kernels.kernel import Kernel
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.solvers.linear_trace import DirectTrace, IterativeTrace, suits_direct
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.support.timings import Timings


class LinearStage:
    """It is set up anew only when θ changes.

    Attributes:
        is_due: Whether everything must be set up anew, as when the parameters have changed.
        varies: Whether the boundary data depends on time.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        cells: tuple[SymmetricMatrices, np.ndarray],
        active: np.ndarray,
        settings: Solver,
        timings: Timings,
    ) -> None:
        """Lay out the solver.

        Args:
            problem: Its viscosity and boundary conditions.
            cells: The diffusion matrices for ν = 1, and the masses of the same kinds of batch.
            active: For each group, lanes that are not all zero if it is to be solved.
            settings: For the trace system.
            timings: Counts the work.
        """
        self._problem, self._spaces, self._timings = problem, problem.spaces, timings
        (self._diffusion, self._masses), spaces = cells, problem.spaces
        self._period, size = spaces.batches // spaces.groups, self._diffusion.size
        # A Robin condition makes congruent cells differ.
        each = np.arange(self._period)
        examples, kinds = (each, each) if problem.boundary.robin else spaces.kinds
        self._examples: np.ndarray = examples
        groups = np.arange(spaces.groups)[:, None]
        self._kinds = (
            (len(self._examples) * groups + kinds[: self._period]).astype(np.int32).ravel()
        )
        self._matrices = lanes.zeros(spaces.groups * len(self._examples), size, size)
        self._theta, self.is_due = lanes.zeros(spaces.groups), True

        fixed = problem.boundary.fixed
        if suits_direct(spaces, settings):
            self._trace: DirectTrace | IterativeTrace = DirectTrace(spaces, fixed, active)
        else:
            self._trace = IterativeTrace(spaces, fixed, settings, timings)
        trace, is_fixed = (
            self._trace,
            fixed[spaces.trace.facets.slots].repeat(len(spaces.trace.nodes), 1),
        )
        spare = (
            trace.values.shape[1]
            - lanes.LANES
            + np.arange(spaces.batches * lanes.LANES)[:, None] % lanes.LANES
        )
        rows = spare.repeat(size - spaces.cell_nodes, axis=1).astype(np.int32)
        rows[: spaces.cells] = np.where(is_fixed, rows[: spaces.cells], trace.places)
        self._rows, self._columns = lanes.from_cells(rows), lanes.from_cells(trace.places)
        self._known = np.zeros_like(trace.values)
        self._is_fixed = lanes.from_cells(np.pad(is_fixed, ((0, len(rows) - spaces.cells), (0, 0))))
        on_boundary = (spaces.trace.neighbours[spaces.trace.facets.slots] == 1).any(1)
        self._boundary = np.unique(np.flatnonzero(on_boundary) // lanes.LANES)
        self._values, self._loads = (
            lanes.zeros(spaces.batches, spaces.trace.local_size) for _ in range(2)
        )
        self._library = compiler.load_file(
            "condensed.c",
            {"condense": "p", "recover": "p"},
            NODES=spaces.cell_nodes,
            OUTER=size - spaces.cell_nodes,
            COMPONENTS=spaces.components,
            ALIGNED=int(spaces.is_ensemble),
            SMALL=int(size <= 24),
        )
        self._arguments = (spaces.groups, self._period, active, self._theta, self._matrices)
        self.varies, self._has_data = problem.boundary.varies, problem.boundary.has_data

    def set_step(self, theta: ArrayLike, time: ArrayLike) -> None:
        """Take θ for each sample, and the data of a time."""
        changed = np.abs(self._theta - theta) > 1e-9 * self._theta
        is_all = self.is_due or self._problem.boundary.robin_varies
        if is_all or changed.any():
            np.copyto(self._theta, theta, where=changed | self.is_due)
            with self._timings.condensation:
                self._problem.boundary.update_robin(time)
                self._factor(np.flatnonzero(changed.any(1) | is_all))
            self._timings.counts["jacobians"] += 1
        elif not self.varies:
            return
        if self._has_data:
            self._set_data(time)
        self.is_due = False

    def calls(self, state: np.ndarray, slope: np.ndarray) -> list[Callable[[], object]]:
        """The calls that turn a state from z into U, and give K."""
        trace = self._trace
        arguments = [*self._arguments, self._kinds, self._rows, self._columns]
        arguments += [trace.values.shape[1], self._known, trace.values, state, slope]
        condense, recover = (
            compiler.prepared(f, *arguments)
            for f in (self._library.condense, self._library.recover)
        )
        return [condense, trace.solve, recover]

    def local_trace(self) -> np.ndarray:
        """The last solve's û, as each cell sees it."""
        spaces = self._spaces
        local = lanes.zeros(spaces.batches, spaces.trace.local_size)
        for part, values in zip(spaces.split(local), self._trace.values, strict=True):
            part[...] = values[self._columns]
        return local

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._trace.destroy()

    def _factor(self, groups: np.ndarray) -> None:
        problem, spaces, size, n = (
            self._problem,
            self._spaces,
            self._diffusion.size,
            self._spaces.cell_nodes,
        )
        viscosities, count = (
            np.broadcast_to(problem.symbols.nu.value, self._theta.shape),
            len(self._examples),
        )
        group, kind = groups.repeat(count), np.tile(np.arange(count), len(groups))
        for chunk in lanes.chunks(len(kind), size):
            batches = group[chunk] * self._period + self._examples[kind[chunk]]
            blocks, theta = (
                lanes.zeros(len(batches), size, size),
                self._theta[group[chunk], None, None],
            )
            self._diffusion.unpack(blocks, viscosities[group[chunk]], batches)
            if problem.boundary.robin:
                blocks[:, n:, n:] += np.concatenate([self._robin(slice(b, b + 1)) for b in batches])
            W = dense.invert(
                self._masses[self._diffusion.kinds[batches]] + theta * blocks[:, :n, :n]
            )
            blocks[:, :n] = -dense.product(W, blocks[:, :n])
            blocks[:, n:] += theta * dense.product(blocks[:, n:, :n], blocks[:, :n])
            blocks[:, n:, :n] *= -1
            self._matrices[group[chunk] * count + kind[chunk]] = blocks
        reach = self._theta.max() * problem.viscosity / spaces.sizes.min(initial=np.inf) ** 2
        self._trace.factor(groups, self._matrices, self._kinds, reach)

    @cached_property
    def _robin(self) -> Kernel:
        M, problem = self._spaces.scalar.M, self._problem
        return self._spaces.kernel(
            problem.forms.robin(problem.boundary.robin, ufl.TrialFunction(M), ufl.TestFunction(M))
        )

    def _set_data(self, time: ArrayLike) -> None:
        """The loads, less what the Dirichlet values do to the other facets, and those values."""
        spaces, boundary, batches, n = (
            self._spaces,
            self._problem.boundary,
            self._boundary,
            self._spaces.cell_nodes,
        )
        boundary.set_values(self._values, time)
        boundary.set_load(self._loads, time)
        values, loads = (spaces.as_columns(each[batches]) for each in (self._values, self._loads))
        dense.multiply(loads, self._matrices[self._kinds[batches], n:, n:], values, -1.0, add=True)
        is_fixed = self._is_fixed[batches]
        for number, known in enumerate(self._known):
            known[:] = np.bincount(
                self._rows[batches].ravel(), loads[:, :, number].ravel(), len(known)
            )
            known[self._columns[batches][is_fixed]] = values[:, :, number][is_fixed]
