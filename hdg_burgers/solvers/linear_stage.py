"""The implicit half of an IMEX stage: U = z + θ K, where K is the rate at which U diffuses.

With the cells' diffusion matrices [[A, B], [C, D]], their masses M and W = (M + θA)⁻¹,

    K = P z + E û,      P = -W A,  E = -W B,
    S û = R z + load,   S = D + θ C E,  R = -C (I + θ P).

θ may be zero, which gives the trace and the rate that belong to z itself. The matrices are those
of one component, and serve all.

If what diffuses is z + θ J K, for some matrix J on each cell, then θ J takes the place of θ to the
right of A and of C. Newton's iteration on a potential A(u) has such stages.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ufl

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call
from hdg_burgers.solvers.linear_trace import DirectTrace, IterativeTrace, suits_direct
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.diffusion.hybridised import HybridisedDiffusion


class LinearisedPotential(NamedTuple):
    """What a stage needs to know of a potential.

    Attributes:
        derivatives: Where the caller keeps each cell's J.
        on_facets: The map from values of û to those of the potential.
    """

    derivatives: Batched
    on_facets: Callable[[Batched], Batched]


class LinearStage:
    """Prepares the actions that solve for the diffusion in an IMEX stage.

    The actions keep their matrices in step with dt by themselves, and renew them when it changes.

    Attributes:
        set_ups: Counts how often that was, in an array of one entry.
        trace: The last solve's û, with a row for each component. It is zero where û is given.
        columns: Where in a row each cell finds its part.
        dirichlet: The given û, as each cell sees it.
        has_data: Whether that û or a load may be other than zero.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        hybridised: HybridisedDiffusion,
        shapes: Shapes,
        dt: PerSample,
        diagonal: float,
        settings: Solver,
        timings: Timings,
        potential: LinearisedPotential | None = None,
    ) -> None:
        """Lay out the solver.

        Args:
            problem: Has the boundary conditions.
            hybridised: The cells' diffusion matrices.
            shapes: The cells' masses.
            dt: Where the actions read each sample's step. With zero, a sample is left as it is.
            diagonal: θ over dt.
            settings: For the trace system.
            timings: Counts the work.
            potential: The potential that diffuses in the place of u, if one does.
        """
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._hybridised = hybridised
        self._potential = potential
        diffusion = hybridised.matrices
        boundary = problem.boundary
        # Diffusion does not see the walls, so they have no unknowns.
        self._fixed = boundary.fixed.copy()
        self._fixed[spaces.trace.facets.slots[boundary.wall_facets]] = True
        if boundary.walls:
            spaces.trace.facets.to_all(self._fixed, np.logical_or)
        self._outer = diffusion.size - spaces.cell_nodes
        self._library = spaces.library(__file__, OUTER=self._outer, SMALL=int(diffusion.size <= 24))
        self._system: DirectTrace | IterativeTrace
        if suits_direct(spaces, settings):
            self._system = DirectTrace(spaces, self._fixed, dt)
        else:
            self._system = IterativeTrace(spaces, self._fixed, settings, timings)

        self.trace = self._system.values
        examples, kinds = self._distinct_batches()
        matrices = lanes.zeros(spaces.groups * len(examples), diffusion.size, diffusion.size)
        self._theta = lanes.zeros(spaces.groups)
        self._is_due = np.ones(spaces.groups, np.int8)
        is_stale = np.zeros(spaces.groups, np.int8)
        self.set_ups = np.zeros(1, np.int64)
        robin = lanes.zeros(spaces.batches, self._outer, self._outer) if boundary.robin else None
        self._evaluate_robin = None if robin is None else self._robin_evaluator(robin)
        shared = {"groups": spaces.groups, "period": spaces.period, "dt": dt}
        shared |= {"theta": self._theta, "matrices": matrices}
        self._set_up = self._library.bind(
            "set_up",
            **shared,
            examples_count=len(examples),
            examples=examples,
            diagonal=diagonal,
            viscosity=hybridised.scale,
            diffusion=diffusion.packed,
            diffusion_kinds=diffusion.kinds,
            masses=shapes.masses,
            mass_kinds=shapes.kinds,
            robin=robin,
            derivatives=potential.derivatives if potential else None,
            is_due=self._is_due,
            is_stale=is_stale,
            count=self.set_ups,
            work=lanes.zeros(spaces.cell_nodes, spaces.cell_nodes),
        )
        self._factor = self._system.factoring(matrices, kinds, is_stale, self._diffusion_number)

        self.dirichlet = lanes.zeros(spaces.batches, spaces.trace.local_size)
        self._load = lanes.zeros(spaces.batches, spaces.trace.local_size)
        self.columns = lanes.from_cells(self._system.places)
        on_boundary = (spaces.trace.neighbours[spaces.trace.facets.slots] == 1).any(1)
        self.has_data = boundary.has_data or bool(potential)
        has_data = lanes.from_cells(on_boundary).any(1) & self.has_data
        self._arguments = shared | {
            "kinds": kinds,
            "rows": self._rows(),
            "columns": self.columns,
            "has_data": has_data.astype(np.int8),
            "dirichlet": self.dirichlet,
            "load": self._load,
            "stride": self.trace.shape[1],
            "trace": self.trace,
        }
        self.begin()

    def begin(self) -> None:
        """Take the parameters and the boundary data as they now are."""
        self._theta[...] = 0.0  # An earlier run's θ would be kept, if it differed by round-off.
        self.renew()
        self._take_robin()
        self._take_data()

    def renew(self) -> None:
        """Mark the stage's matrices as outdated, since the diffusion's have changed."""
        self._is_due[...] = 1

    def preparing(self) -> list[Action]:
        """The actions that make the matrices and the data those of the symbols' time."""
        boundary = self._problem.boundary
        actions: list[Action] = [self._take_robin] if boundary.robin_varies else []
        actions += [self._take_data] if boundary.varies or self._potential else []
        return [*actions, *self.factoring()]

    def factoring(self) -> list[Action]:
        """The last of those actions, which see to the matrices."""
        return [self._set_up, self._factor]

    def solving(self, stage: ArrayPointer, slope: Batched) -> list[Action]:
        """The actions that then turn a stage from z into U, and give K."""
        return self._solving(stage=stage, slope=slope)

    def solving_without_data(
        self, stage: ArrayPointer, slope: Batched, load: Batched | None
    ) -> list[Action]:
        """The actions of `solving` with no boundary data, but perhaps a load on every facet."""
        has_data = np.full(self._spaces.batches, load is not None, np.int8)
        zeros = np.zeros_like(self._load)
        data = {"has_data": has_data, "dirichlet": zeros, "load": zeros if load is None else load}
        return self._solving(stage=stage, slope=slope, **data)

    def forget(self) -> None:
        """Forget the last trace."""
        self._system.forget()

    def places(self) -> np.ndarray:
        """For each cell, the places of its part in the flattened `trace`."""
        starts = self.trace.shape[1] * np.arange(self._spaces.components, dtype=np.int32)
        return self.columns[:, :, None] + starts[:, None]

    def local_trace(self) -> Batched:
        """The last solve's û, as each cell sees it."""
        local = self.dirichlet.copy()
        for part, values in zip(self._spaces.split(local), self._system.values, strict=True):
            part += values[self.columns]
        return local

    def destroy(self) -> None:
        """Free the PETSc objects."""
        self._system.destroy()

    def _solving(self, **arguments: Any) -> list[Action]:
        condense = self._library.bind("condense", **self._arguments | arguments)
        recover = self._library.bind("recover", **self._arguments | arguments)
        return [condense, self._system.solve, recover]

    def _distinct_batches(self) -> tuple[np.ndarray, np.ndarray]:
        """The batches of one group whose matrices differ, and which matrix every batch has."""
        spaces = self._spaces
        shared = self._hybridised.matrices.kinds[: spaces.period]
        _, examples, kinds = np.unique(shared, return_index=True, return_inverse=True)
        if self._problem.boundary.robin or self._potential:  # They make congruent cells differ.
            examples = kinds = np.arange(spaces.period)
        firsts = len(examples) * np.arange(spaces.groups)[:, None]
        return examples.astype(np.int32), (firsts + kinds).astype(np.int32).ravel()

    def _rows(self) -> np.ndarray:
        """Where each cell adds to the trace. Dirichlet facets and spare lanes use spare room."""
        spaces = self._spaces
        is_fixed = self._fixed[spaces.trace.facets.slots]
        is_fixed = is_fixed.repeat(len(spaces.trace.nodes), axis=1)
        lane = np.arange(spaces.batches * lanes.LANES) % lanes.LANES
        spare = self._system.values.shape[1] - lanes.LANES + lane
        rows = spare[:, None].repeat(self._outer, axis=1).astype(np.int32)
        np.copyto(rows[: spaces.cells], self._system.places, where=~is_fixed)
        return lanes.from_cells(rows)

    def _robin_evaluator(self, out: Batched) -> Call:
        problem = self._problem
        M = self._spaces.scalar.M
        form = problem.forms.robin(
            problem.boundary.robin, ufl.TrialFunction(M), ufl.TestFunction(M)
        )
        return self._spaces.kernel(form).evaluator(out)

    def _take_robin(self) -> None:
        if self._evaluate_robin:
            self._problem.boundary.update_robin(self._problem.symbols.time.value)
            self._evaluate_robin()
            self.renew()

    def _take_data(self) -> None:
        time = self._problem.symbols.time.value
        if self._potential:  # Values of zero are not set again, and still hold the last A(0).
            self.dirichlet[...] = 0.0
        self._problem.boundary.set_values(self.dirichlet, time)
        self._problem.boundary.set_load(self._load, time)
        if self._potential:
            is_given = lanes.from_cells(self._problem.boundary.dirichlet_facets)
            is_given = is_given.repeat(self._spaces.trace.block, axis=1)
            self.dirichlet[...] = np.where(is_given, self._potential.on_facets(self.dirichlet), 0.0)

    def _diffusion_number(self) -> float:
        """ν θ/h² in this rank's smallest cell."""
        smallest = self._spaces.sizes.min(initial=np.inf)
        viscosity = self._hybridised.penalty.max(initial=0.0) or self._hybridised.scale.max()
        if self._potential:
            viscosity *= self._potential.derivatives.max(initial=0.0)
        return self._theta.max() * viscosity / smallest**2
