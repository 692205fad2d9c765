"""The symmetric trace system of an IMEX stage: factored if it is small, or else left to PETSc."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import numpy as np

from hdg_burgers.algebra.cholesky import Cholesky
from hdg_burgers.algebra.dissection import dissection
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.solvers.options import Options
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.solvers.trace import DIFFUSIVE, TraceSolver
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import norms, reduced
from hdg_burgers.support.timings import Timings

# Up to so many unknowns of one component, by dimension, factoring beats iterating.
_LARGEST_FACTORED = {1: 10**6, 2: 15_000, 3: 3_000}
# An ensemble's lanes share the cost.
LARGEST_IN_LANES = _LARGEST_FACTORED | {2: 50_000}


def suits_direct(spaces: Spaces, settings: Solver) -> bool:
    """Whether our Cholesky factorisation solves the trace system, in place of PETSc."""
    if spaces.is_ensemble or spaces.comm.size > 1:
        return spaces.is_ensemble
    largest = spaces.components * _LARGEST_FACTORED[spaces.geometry.dim]
    is_small = spaces.trace.unknowns() <= largest
    return is_small and not Options(settings.petsc_options, spaces.comm).users


class DirectTrace:
    """Cholesky's factorisation, for one rank and for ensembles.

    Attributes:
        values: One row for each component: the right-hand side, and then the solution. Dirichlet
            unknowns are zero throughout, and the row ends with LANES of spare room.
        places: Shape (cells, dofs of one component): where in a row each cell's dofs are.
    """

    def __init__(self, spaces: Spaces, fixed: np.ndarray, active: np.ndarray) -> None:
        slots = spaces.trace.facets.slots
        samples = spaces.geometry.samples
        first = samples == 0
        used, blocks = np.unique(slots[first], return_inverse=True)
        block = len(spaces.trace.nodes)
        blocks = blocks.reshape(-1, slots.shape[1])
        dofs = block * blocks.repeat(block, 1) + _place_in_block(spaces)[first]
        self._factors = Cholesky(
            dofs,
            dissection(spaces.geometry.vertices[first], blocks),
            fixed[used],
            spaces.cell_nodes,
            block,
            spaces.components,
            active,
            spaces.is_ensemble,
        )
        self.values = self._factors.x
        self.solve = self._factors.solve
        self.places = self._factors.places[dofs].astype(np.int32)
        if spaces.is_ensemble:
            group, lane = np.divmod(samples[:, None], lanes.LANES)
            places = group * len(self._factors.places) + self.places[spaces.geometry.mesh_cells]
            self.places = (places * lanes.LANES + lane).astype(np.int32)

    def factoring(
        self,
        matrices: np.ndarray,
        kinds: np.ndarray,
        is_stale: np.ndarray,
        diffusion_number: Callable[[], float],
    ) -> Action:
        """The action that takes the new matrices of the stale groups.

        Args:
            matrices, kinds: The cells' matrices, and which each batch has.
            is_stale: For each group. The action clears it.
            diffusion_number: Gives ν θ/h².
        """
        return self._factors.factoring(matrices, kinds, is_stale)

    def forget(self) -> None:
        """Forget the last solution."""
        self.values[...] = 0.0

    def destroy(self) -> None:
        """This solver holds nothing of PETSc's."""


class IterativeTrace:
    """PETSc's KSP, for any number of ranks. It has the attributes of `DirectTrace`."""

    def __init__(
        self, spaces: Spaces, fixed: np.ndarray, settings: Solver, timings: Timings
    ) -> None:
        self._spaces = spaces
        self._sharing = spaces.trace.facets
        self._timings = timings
        self._solver = TraceSolver(spaces, fixed, settings, timings, components=1)
        self._tolerance = settings.tolerance
        self._fixed = np.flatnonzero(fixed)
        block = len(spaces.trace.nodes)
        self.values = np.zeros((spaces.components, self._sharing.size * block + lanes.LANES))
        self.places = block * self._sharing.slots.repeat(block, 1) + _place_in_block(spaces)
        self._latest = np.zeros((spaces.components, self._sharing.size, block))
        self._correction, self._row_sums = np.zeros((2, self._sharing.size, block))
        self._constant = np.repeat(~fixed[:, None] * 1.0, block, axis=1)

    def factoring(
        self,
        matrices: np.ndarray,
        kinds: np.ndarray,
        is_stale: np.ndarray,
        diffusion_number: Callable[[], float],
    ) -> Action:
        """The action that takes new matrices, if they are stale."""
        return partial(self._assemble, matrices, kinds, is_stale, diffusion_number)

    def solve(self) -> None:
        """Solve for each component, starting from its last solution."""
        with self._timings.trace_solve:
            for values, x in zip(self.values, self._latest, strict=True):
                self._solve(values[: x.size].reshape(x.shape), x)

    def forget(self) -> None:
        """Forget the last solution."""
        self._latest[...] = 0.0

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._solver.destroy()

    def _assemble(
        self,
        matrices: np.ndarray,
        kinds: np.ndarray,
        is_stale: np.ndarray,
        diffusion_number: Callable[[], float],
    ) -> None:
        if not is_stale[0]:
            return
        is_stale[0] = 0
        spaces = self._spaces
        trace = slice(spaces.cell_nodes, None)
        chunks = lanes.chunks(spaces.batches, matrices.shape[1])
        blocks = ((chunk, matrices[kinds[chunk], trace, trace]) for chunk in chunks)
        with self._timings.condensation:
            greatest = reduced(spaces.comm, diffusion_number(), MPI.MAX)
            self._solver.assemble(blocks, bool(greatest > DIFFUSIVE))
            self._row_sums[...] = 0.0
            self._solver.subtract_product(-self._constant, self._row_sums)

    def _solve(self, values: np.ndarray, x: np.ndarray) -> None:
        comm = self._spaces.comm
        owned = slice(self._sharing.owned)
        self._sharing.to_owners(values)
        (size,) = norms(comm, values[owned].ravel())
        total = values[owned].sum()
        self._solver.subtract_product(x, values)
        residual = self._solver.load(values)
        target = 0.1 * self._tolerance * size
        if not np.isfinite(residual) or not size:
            x[...] = 0.0
        elif residual > target:
            # The target itself underflows in the far tail of a pulse.
            self._solver.solve(self._correction, 0.1 * self._tolerance * (size / residual))
            x += self._correction
            self._timings.counts["iterations"] += 1
        # A residual would lose mass, so add the constant that makes its sum zero.
        sums = self._row_sums[owned].ravel()
        missing, weight = reduced(comm, [total - sums @ x[owned].ravel(), sums.sum()])
        if weight > 0:
            x += missing / weight * self._constant
        values[...] = x
        values[self._fixed] = 0.0
        x[...] = np.nan_to_num(x)


def _place_in_block(spaces: Spaces) -> np.ndarray:
    """Each dof's place in its block, for one component."""
    return spaces.trace.order[:, :: spaces.components] % spaces.trace.block // spaces.components
