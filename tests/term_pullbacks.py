"""The dot-product test of a term's pullback by the state: ⟨w, J v⟩ against ⟨Jᵀw, v⟩."""

import numpy as np
import pytest
from helpers import box

from hdg_burgers import HDG, Dirichlet, Problem, Solver
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.hdg.mass_pullback import Masses
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.semidiscrete.stage import Convector
from hdg_burgers.semidiscrete.system import SemiDiscrete
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.stepping.schedule import Schedule

_STEP = 1e-6
TIGHT = Solver(tolerance=1e-14)
KINKED = "0.05 + max(u, 0)/20"


def line(viscosity, right=0):
    sides = {"xmin": Dirichlet(1), "xmax": Dirichlet(right)}
    return Problem(box(9, "interval"), viscosity, initial=0, boundary=sides)


def run(actions):
    for action in actions:
        action()


class TermTest:
    """A problem for IMEX steps, or for implicit ones, with what its pullbacks need."""

    def __init__(self, problem, inputs=(), degree=2, is_implicit=False, **settings):
        method = HDG(degree, **settings)
        self.spaces = Spaces(problem.mesh, Layout.of(problem, method))
        schedule = Schedule(1, steps=1) if is_implicit else Schedule(1, courant=1)
        self.problem = DiscreteProblem(problem, method, self.spaces, schedule, inputs)
        self.problem.begin()
        self.sensitivities = Sensitivities(self.problem.symbols)
        self.boundary = BoundaryPullback(self.problem.boundary, self.sensitivities)
        self._random = np.random.default_rng(self.spaces.comm.rank)

    def random(self, size=None):
        """A batched array with so many numbers for each cell, or else with those of u."""
        shape = self.spaces.cells, size or self.spaces.cell_size
        return lanes.from_cells(self._random.normal(size=shape))

    def dot(self, first, second):
        """The product of two batched arrays, over the cells of all the ranks."""
        return self.spaces.comm.allreduce(lanes.to_cells(first * second, self.spaces.cells).sum())

    def stage_equations(self, u):
        """The equations of an implicit stage, with their scales fitted to a u."""
        system = SemiDiscrete.of(self.problem, Convector.UNKNOWN, time_scale=1.0)
        self.problem.take_first(u)
        system.begin(self.problem.state_from(u))
        return system.equations

    def require_transposed_diffusion(self, diffusion, diagonal, pullback_for):
        """Test the map from z to K of an IMEX stage. `pullback_for` is given the masses."""
        masses = Masses(self.spaces, self.problem.shapes, diffusion.dt)
        stage = diffusion.new_stage(diagonal)

        def moments(z):
            slope = np.zeros_like(z)
            stage.value[:] = z.ravel()
            diffusion.begin()
            run(diffusion.actions(diagonal, ArrayPointer(stage.value), slope))
            diffusion.keep(diagonal, stage)
            masses.multiplier(slope, [slope])()
            return slope

        z, w, by_z = (self.random() for _ in range(3))
        moments(z)
        pullback = pullback_for(masses)
        pullback.take(stage)
        pullback.adjoint[...] = w
        run(pullback.actions)
        masses.multiplier(by_z, [pullback.slope])()
        self.require_transposed(moments, z, w, by_z)
        diffusion.destroy()

    def require_transposed(self, function, x, w, by_x):
        """`by_x` must be Jᵀw, for the Jacobian J of a function at x."""
        v = self.random(x.shape[1])
        backward = self.dot(by_x, v)
        ahead, behind = (self.dot(w, function(x + step * v)) for step in (_STEP, -_STEP))
        forward = (ahead - behind) / (2 * _STEP)
        assert forward != 0 and backward == pytest.approx(forward, rel=1e-6)
