"""The dot-product test of a pullback through the data: ⟨w, J v⟩ against ⟨Jᵀw, v⟩."""

import numpy as np
import pytest

from hdg_burgers import HDG, Table
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Layout, Spaces
from hdg_burgers.stepping.schedule import Schedule

_STEP = 1e-5


class DotProductTest:
    """A problem whose parameters are all inputs. J v is a central difference of the values."""

    def __init__(self, problem):
        method = HDG(2)
        self.spaces = Spaces(problem.mesh, Layout.of(problem, method))
        self._values = {
            name: np.asarray(each.values if isinstance(each, Table) else each, float)
            for name, each in problem.parameters.items()
        }
        self.problem = DiscreteProblem(problem, method, self.spaces, Schedule(1, 1), self._values)
        self.problem.begin()
        self.sensitivities = Sensitivities(self.problem.symbols)

    def random(self, size):
        """A batched array with so many numbers for each cell."""
        random = np.random.default_rng([size, self.spaces.comm.rank])
        return lanes.from_cells(random.normal(size=(self.spaces.cells, size)))

    def dot(self, first, second):
        """The product of two batched arrays, over the cells of all the ranks."""
        return self.spaces.comm.allreduce(lanes.to_cells(first * second, self.spaces.cells).sum())

    def require_transposed(self, weighted, pull_back):
        """`weighted` gives ⟨w, the values⟩, and `pull_back` adds Jᵀw to the sensitivities."""
        sensitivities = self.sensitivities
        for action in (*sensitivities.opening, pull_back, *sensitivities.closing):
            action()
        stand_ins = self.problem.symbols.stand_ins()
        for name, value in self._values.items():
            v = np.random.default_rng(0).normal(size=value.shape)
            backward = np.sum(sensitivities.take(stand_ins[name])[0] * v)
            sides = []
            for step in (_STEP, -_STEP):
                self._take(self._values | {name: value + step * v})
                sides.append(weighted())
            forward = (sides[0] - sides[1]) / (2 * _STEP)
            assert forward != 0 and backward == pytest.approx(forward, rel=1e-7), name

    def _take(self, values):
        viscosities = self.problem.symbols.nu.value.ravel()[:1].copy()
        self.problem.take_values(viscosities, {name: each[None] for name, each in values.items()})
        self.problem.begin()
