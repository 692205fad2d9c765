"""Diffusion as a matrix on each cell. A ν that depends on u is taken at some known u."""

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.penalty import Penalty


class LinearDiffusion:
    """A ν that is the same everywhere keeps the shared matrices, and only scales them.

    Attributes:
        matrices: They keep their place in memory.
        scale: For each sample, their factor. It keeps its place too.
        penalty: ν̄ for each cell, if ν varies. `find_penalty` computes it.
        cells: What the matrices are made from.
    """

    def __init__(
        self, problem: DiscreteProblem, viscosity: Viscosity | None, cells: DiffusionMatrices
    ) -> None:
        """Without a viscosity, ν is the problem's constant."""
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self.cells = cells
        self.find_penalty = Penalty(problem, viscosity) if viscosity else None
        self.scale = lanes.zeros(spaces.groups) + 1.0 if viscosity else problem.diffusion.nu.value
        self.penalty = lanes.zeros(spaces.batches)
        self._masses = None
        if viscosity is None or viscosity.is_uniform:
            self.matrices = cells.for_unit_viscosity()
            return
        self.matrices = cells.new(np.arange(spaces.batches, dtype=np.int32), spaces.batches)
        self._user_fields = UserFields(spaces)
        self._u = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._q = Field(spaces.Q, lanes.zeros(spaces.batches, spaces.flux_places.size))
        self._nu = viscosity(self._u, self._q) + problem.diffusion.least
        Q = spaces.scalar.Q
        form = problem.forms.weighted_A_h(self._nu, ufl.TrialFunction(Q), ufl.TestFunction(Q))
        self._masses = self._user_fields.kernel(form, hot=viscosity.changes)
        if viscosity.depends_on_u:
            moments = self._nu * ufl.TestFunction(spaces.scalar.V) * problem.forms.viscous_dx
            self._moments = self._user_fields.kernel(moments, hot=True)

    def take_penalty(self, u: Batched | None) -> None:
        """Find ν̄ for some u, at the symbols' time."""
        if self.find_penalty:
            self.penalty[...] = self.find_penalty(u)

    def take_state(self, local: Batched) -> Batched:
        """Let ν be that of the cells' (u, û). Return its means against u's basis."""
        self._u.values[...] = local[:, : self._spaces.cell_size]
        self._q.values[...] = self.cells.flux(local)
        self._user_fields.update(self._problem.symbols.time.value)
        return self._moments() / lanes.from_cells(self._spaces.volumes)[:, None]

    def update(self) -> None:
        """Make the matrices and the scale those of the state and the penalty that were taken."""
        if self._masses:
            self._user_fields.update(self._problem.symbols.time.value)
            self.cells.weigh(self.matrices, self._masses, self.penalty)
        elif self.find_penalty:
            self.scale[...] = self._spaces.sample_maximum(self.penalty)
