"""Diffusion with the trace û as an unknown: a symmetric matrix on each cell's (u, û)."""

from functools import cached_property

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.viscosity import CellMeans
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched, State
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.potential import PotentialResidual
from hdg_burgers.terms.diffusion.residual import DiffusionResidual


class HybridisedDiffusion:
    """The operator of every implicit stage. A ν that depends on u is frozen at some known u.

    Attributes:
        cells: What the matrices are made from.
        matrices: The cells' matrices. They keep their place in memory.
        scale: For each sample, the factor of the matrices. A ν that is uniform lies in it.
        penalty: ν̄ for each cell, if ν varies.
        changes: Whether the matrices can change during a run.
    """

    def __init__(
        self, problem: DiscreteProblem, viscosity: Viscosity | None, walls: np.ndarray | None = None
    ) -> None:
        """Without a viscosity, ν is the problem's constant. Diffusion skips the `walls`."""
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self.cells = cells = DiffusionMatrices(problem, "tau", walls)
        self._varying = viscosity
        self.changes = bool(viscosity and viscosity.changes)
        self.scale = lanes.zeros(spaces.groups) + 1.0 if viscosity else problem.diffusion.nu.value
        self.penalty = lanes.zeros(spaces.batches)
        self._weighted_mass = None
        if viscosity is None or viscosity.is_uniform:
            self.matrices = cells.unit
            return
        self.matrices = cells.new(np.arange(spaces.batches, dtype=np.int32), spaces.batches)
        self._user_fields = UserFields(spaces)
        self._u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._q = Field(spaces.Q, lanes.zeros(spaces.batches, spaces.flux_places.size))
        nu = viscosity(self._u, self._q) + problem.diffusion.least
        Q = spaces.scalar.Q
        form = problem.forms.weighted_A_h(nu, ufl.TrialFunction(Q), ufl.TestFunction(Q))
        self._weighted_mass = self._user_fields.kernel(form, hot=viscosity.changes)
        if viscosity.depends_on_u:
            moments = nu * ufl.TestFunction(spaces.scalar.V) * problem.forms.viscous_dx
            self._moments = self._user_fields.kernel(moments, hot=True)

    @cached_property
    def find_penalty(self) -> "Penalty":
        """The map from u to ν̄, for a ν that varies."""
        assert self._varying is not None
        return Penalty(self._problem, self._varying)

    def take_penalty(self, u: Batched | None) -> None:
        """Find ν̄ for some u, at the symbols' time."""
        if self._varying:
            self.penalty[...] = self.find_penalty(u)

    def take_viscosity(self) -> None:
        """Take a ν that does not depend on u, at the symbols' time."""
        self.take_penalty(None)
        self.update()

    def freeze_at(self, local: Batched) -> Batched:
        """Let ν be that of the cells' (u, û). Return its means against u's basis."""
        self._u.values[...] = local[:, : self._spaces.cell_size]
        self._q.values[...] = self.cells.flux(local)
        self._user_fields.update(self._problem.symbols.time.value)
        return self._moments() / lanes.from_cells(self._spaces.volumes)[:, None]

    def update(self) -> None:
        """Make the matrices and the scale those of the frozen ν and of the penalty."""
        if self._weighted_mass:
            self._user_fields.update(self._problem.symbols.time.value)
            self.cells.weigh(self.matrices, self._weighted_mass, self.penalty)
        elif self._varying:
            self.scale[...] = self._spaces.sample_maximum(self.penalty)


class StageDiffusion(HybridisedDiffusion):
    """The operator for Newton's iteration, in which a ν that changes is a residual instead.

    Attributes:
        scales: For each cell, the factor of the matrices. It keeps its place in memory.
        added: The viscosity that shock capturing adds to each cell.
        viscosity: About each cell's whole viscosity, in the stage that was last posed.
        nonlinear: The residual of a ν that changes. None if ν stays as it is.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        viscosity = problem.diffusion.viscosity
        changes = bool(viscosity and viscosity.changes)
        super().__init__(problem, None if changes else viscosity)
        batches = problem.spaces.batches
        self.added = lanes.zeros(batches)
        self.scales = lanes.zeros(batches)
        self.viscosity = lanes.zeros(batches)
        self._steady = lanes.zeros(batches)
        self.nonlinear: DiffusionResidual | PotentialResidual | None = None
        self._of_potential = None
        if problem.method.diffusion == "kirchhoff":
            self._varying = viscosity
            self._of_potential = linear = HybridisedDiffusion(
                problem, problem.diffusion.kirchhoff.factor
            )
            self.nonlinear = PotentialResidual(
                self.cells, linear.matrices, linear.scale, self.penalty
            )
        elif viscosity and changes:
            self._varying = viscosity
            self.nonlinear = DiffusionResidual(viscosity, self.cells, self.penalty)

    def begin(self) -> None:
        """Take the parameters as they now are."""
        self.added[...] = 0.0
        if self._of_potential:
            self._of_potential.take_viscosity()
        if self.nonlinear:
            return
        self.take_viscosity()
        self._steady[...] = self._spaces.on_cells(self.scale)
        if self._weighted_mass:
            # With each cell's mean as its scale, shock capturing can add to it.
            self._steady[...] = self.penalty
            self.matrices.packed /= self.penalty[:, None]

    def pose(self, z: Batched, time: np.ndarray) -> None:
        """Set up a stage that starts from z."""
        np.add(self._steady, self.added, out=self.scales)
        self.viscosity[...] = self.scales
        if self.nonlinear:
            self.take_penalty(z)
            self.viscosity += self.penalty
        if isinstance(self.nonlinear, DiffusionResidual):
            self.nonlinear.user_fields.update(time)
        elif self._of_potential and self._of_potential.changes:
            self._of_potential.take_viscosity()

    def nonlinear_residual(self, state: State) -> Batched:
        """The residual of a ν that changes, on each cell."""
        assert self.nonlinear is not None
        self._spaces.localise(state, self.nonlinear.local)
        self.nonlinear.evaluate()
        return self.nonlinear.residual

    def linearise(self, state: State) -> None:
        """Let `set_jacobians` give the Jacobians at a state."""
        if self.nonlinear:
            self._spaces.localise(state, self.nonlinear.local)
            self.nonlinear.linearise()

    def set_jacobians(self, blocks: Batched, chunk: slice) -> None:
        """Fill in the Jacobians of some batches."""
        self.matrices.unpack(blocks, self.scales[chunk], chunk)
        if self.nonlinear:
            self.nonlinear.add_jacobians(blocks, chunk)


class Penalty:
    """The factor ν̄ of S_h: each cell's mean of ν, or for a ν(u) the sample's greatest mean.

    A cell in which such a ν vanishes would otherwise never let a front in. For the same reason, the
    values of ν on the Dirichlet sides count too.

    Attributes:
        means: The means of ν on the cells.
        on_boundary: For the Dirichlet values in `g`: the integral of ν on each facet, and its size.
    """

    def __init__(self, problem: DiscreteProblem, viscosity: Viscosity) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._depends_on_u = viscosity.depends_on_u
        self.means = CellMeans(viscosity, problem.symbols, problem.local_problems)
        self._user_fields = UserFields(spaces)
        self.on_boundary = None
        if self._depends_on_u and any(side.is_dirichlet for side in problem.boundary.sides):
            self.g = Field(spaces.M, lanes.zeros(spaces.batches, spaces.trace.local_size))
            is_dirichlet = spaces.piecewise_constant(problem.boundary.dirichlet_facets) > 0
            flat = ufl.as_vector([ufl.conditional(is_dirichlet, 0.0, 1.0)])
            nu = ufl.conditional(is_dirichlet, viscosity(self.g, flat), 0.0)
            test = ufl.TestFunction(spaces.space(0, (2,), on_facets=True))
            self.on_boundary = self._user_fields.kernel((nu * test[0] + test[1]) * problem.forms.ds)

    def __call__(self, u: Batched | None) -> Batched:
        """ν̄ for each cell, at the symbols' time."""
        spaces = self._spaces
        means = self.candidates(u).max(1)
        return spaces.on_cells(spaces.sample_maximum(means)) if self._depends_on_u else means

    def candidates(self, u: Batched | None) -> Batched:
        """Each cell's mean, and then those on its facets if they count."""
        problem = self._problem
        means = self.means(u)[:, None] + problem.diffusion.least.value
        if not self.on_boundary:
            return means
        problem.boundary.set_values(self.g.values, problem.symbols.time.value)
        self._user_fields.update(problem.symbols.time.value)
        integrals = self.on_boundary()
        return np.concatenate([means, integrals[:, ::2] / integrals[:, 1::2]], axis=1)
