"""The dot-product test of a term's pullback by the state: ⟨w, J v⟩ against ⟨Jᵀw, v⟩."""

import numpy as np
import pytest

from hdg_burgers import HDG
from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.stepping.schedule import Schedule

_STEP = 1e-6


def run(actions):
    for action in actions:
        action()


class TermTest:
    """A problem for IMEX steps, with what its pullbacks need."""

    def __init__(self, problem, inputs=(), degree=2, **settings):
        method = HDG(degree, **settings)
        self.spaces = Spaces(problem.mesh, Layout.of(problem, method))
        self.problem = DiscreteProblem(problem, method, self.spaces, Schedule(1, courant=1), inputs)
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

    def require_transposed(self, function, x, w, by_x):
        """`by_x` must be Jᵀw, for the Jacobian J of a function at x."""
        v = self.random(x.shape[1])
        backward = self.dot(by_x, v)
        ahead, behind = (self.dot(w, function(x + step * v)) for step in (_STEP, -_STEP))
        forward = (ahead - behind) / (2 * _STEP)
        assert forward != 0 and backward == pytest.approx(forward, rel=1e-6)
