"""Diffusion in a fully implicit stage: a matrix on each cell, and what a changing ν adds to it."""

import numpy as np

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.support.types import Batched, State
from hdg_burgers.terms.diffusion.linear import LinearDiffusion
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.nonlinear import NonlinearDiffusion
from hdg_burgers.terms.diffusion.penalty import Penalty


class StageDiffusion:
    """A ν that stays as it is lies in the matrices. One that changes has a residual of its own.

    Attributes:
        matrices, scales: Their product is the linear part. Both keep their place in memory.
        added: The viscosity that shock capturing adds to each cell.
        viscosity: About each cell's whole viscosity, in the stage that was last posed.
        nonlinear: The other part. None if there is none.
        cells: What both are made from.
        penalty: The other part's ν̄ for each cell. `find_penalty` computes it.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        self._spaces = spaces = problem.spaces
        viscosity = problem.diffusion.viscosity
        self.cells = cells = DiffusionMatrices(problem, "tau")
        self.added = lanes.zeros(spaces.batches)
        self.scales = lanes.zeros(spaces.batches)
        self.viscosity = lanes.zeros(spaces.batches)
        self.penalty = lanes.zeros(spaces.batches)
        self._steady = lanes.zeros(spaces.batches)
        self._is_uniform = viscosity is None or viscosity.is_uniform
        self.nonlinear = None
        if viscosity and viscosity.changes:
            self.find_penalty = Penalty(problem, viscosity)
            self.nonlinear = NonlinearDiffusion(problem, viscosity, cells, self.penalty)
            self.matrices = cells.for_unit_viscosity()
        else:
            self._linear = LinearDiffusion(problem, viscosity, cells)
            self.matrices = self._linear.matrices

    def begin(self) -> None:
        """Take the parameters as they now are."""
        self.added[...] = 0.0
        if self.nonlinear:
            return
        linear = self._linear
        linear.take_penalty(None)
        linear.update()
        self._steady[...] = self._spaces.on_cells(linear.scale)
        if not self._is_uniform:
            # With each cell's mean as its scale, shock capturing can add to it.
            self._steady[...] = linear.penalty
            self.matrices.packed /= linear.penalty[:, None]

    def pose(self, z: Batched, time: np.ndarray) -> None:
        """Set up a stage that starts from z."""
        np.add(self._steady, self.added, out=self.scales)
        if self.nonlinear:
            self.penalty[...] = self.find_penalty(z)
            self.nonlinear.user_fields.update(time)
        np.add(self.scales, self.penalty, out=self.viscosity)

    def nonlinear_residual(self, state: State) -> Batched:
        """That on each cell."""
        assert self.nonlinear is not None
        self._spaces.localise(state, self.nonlinear.local)
        self.nonlinear.evaluate()
        return self.nonlinear.residual

    def linearise(self, state: State) -> None:
        """Let `set_jacobians` give those at a state."""
        if self.nonlinear:
            self._spaces.localise(state, self.nonlinear.local)
            self.nonlinear.linearise()

    def set_jacobians(self, blocks: Batched, chunk: slice) -> None:
        """Fill in those of some batches."""
        self.matrices.unpack(blocks, self.scales[chunk], chunk)
        if self.nonlinear:
            self.nonlinear.add_jacobians(blocks, chunk)
