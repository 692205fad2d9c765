"""The implicit half of an IMEX pair, where the diffusion is that of a potential A(u).

A stage is U = z + θ K(w), with w the projection of A(U) and K linear. Its solution minimises a
convex function, so Newton's iteration with a line search reaches it from any start.
"""

from functools import partial

import numpy as np

from hdg_burgers.algebra.dense import product
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, perform
from hdg_burgers.solvers.linear_stage import LinearisedPotential
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.imex_diffusion import ATTAINABLE, ImplicitDiffusion
from hdg_burgers.support.timings import Timings
from hdg_burgers.support.types import Batched, PerSample
from hdg_burgers.terms.diffusion.potential import Potential

# A front crosses cells faster by whole steps, which may cycle. After so many, the search begins.
_FULL_STEPS = 8
_BISECTIONS = 10


class PotentialDiffusion(ImplicitDiffusion):
    """The linear solvers see the factor a as their viscosity, and w as what diffuses."""

    def __init__(
        self, problem: DiscreteProblem, dt: PerSample, settings: Solver, timings: Timings
    ) -> None:
        super().__init__(problem, dt, settings, timings)
        if problem.method.lumped_mass:  # Only the true mass makes the trace system symmetric.
            self._shapes = Shapes(problem.spaces, is_lumped=False)
        self._spaces = spaces = problem.spaces
        self.viscosity = problem.diffusion.kirchhoff.factor
        self._changes = bool(self.viscosity and self.viscosity.changes)
        self.is_nonlinear = False
        self._project = Potential(problem, on_facets=False)
        self._derivatives = lanes.zeros(spaces.batches, spaces.cell_size, spaces.cell_size)
        self._linearised = LinearisedPotential(
            self._derivatives, Potential(problem, on_facets=True)
        )
        self._masses = self._shapes.masses[self._shapes.kinds]
        self._potential = lanes.zeros(spaces.batches, spaces.cell_size)

    def actions(self, diagonal: float, stage: ArrayPointer, slope: Batched) -> list[Action]:
        """The actions that turn z into U, for θ = diagonal * dt, and give the slope."""
        solver = self.solver(diagonal)
        solving = solver.solving(ArrayPointer(self._potential), slope)
        linear = [solver.renew, *solver.factoring(), *solving]
        return [*self.preparing(diagonal), partial(self._newton, diagonal, linear, stage, slope)]

    def diffused(self, stage: ArrayPointer) -> ArrayPointer:
        """The w of the last solve."""
        return ArrayPointer(self._potential)

    def linearise_at(self, u: Batched) -> Batched:
        """Give the solvers the derivatives of w at some u, and return those."""
        self._project.u.values[...] = u
        self._derivatives[...] = self._project.derivative()
        return self._derivatives

    def _newton(
        self, diagonal: float, linear: list[Action], stage: ArrayPointer, slope: Batched
    ) -> None:
        spaces = self._spaces
        z = spaces.u_of(stage.array)
        theta = diagonal * spaces.on_cells(self.dt)[:, None]
        tolerance = max(self.settings.tolerance, ATTAINABLE)
        is_unsettled = self.dt != 0
        u = z.copy()
        w = self._project(u)
        driving = w.copy()  # The potential whose diffusion takes z to u.
        for number in range(self.settings.max_iterations):
            start = w + product(self.linearise_at(u), z - u)
            self._potential[...] = start
            perform(linear)
            self._potential[...] = start + theta * product(self._derivatives, slope)
            found = z + theta * slope
            w = self._project(found)
            sizes = [w - self._potential, w, product(self._derivatives, found)]
            error, *scales = (spaces.sample_maximum(np.abs(each).max(1)) for each in sizes)
            is_unsettled &= error > tolerance * np.maximum(*scales)
            if not is_unsettled.any():
                break
            step = found - u
            change = self._potential - driving
            length = is_unsettled * 1.0
            if number >= _FULL_STEPS:
                length *= self._search(u, step, driving, change)
            u += spaces.on_cells(length)[:, None] * step
            driving += spaces.on_cells(length)[:, None] * change
            w = self._project(u)
        np.copyto(z, found, where=theta != 0)
        if is_unsettled.any():
            self._give_up(z, is_unsettled)

    def _search(self, u: Batched, step: Batched, driving: Batched, change: Batched) -> PerSample:
        """The fraction of a step at which the convex function is least, by bisection."""
        spaces = self._spaces
        moments = product(self._masses, step)
        low = np.zeros(spaces.sample_shape)
        high = np.ones(spaces.sample_shape)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            length = spaces.on_cells(middle)[:, None]
            gradient = self._project(u + length * step) - driving - length * change
            rises = spaces.sample_sum((gradient * moments).sum(1)) > 0
            low = np.where(rises, low, middle)
            high = np.where(rises, middle, high)
        return high
