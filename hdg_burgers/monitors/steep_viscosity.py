"""Warns of a front that stalls, because ν(u) changes in a layer that the quadrature misses."""

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices

# A cell's mean of ν may fall to this fraction of the mean on one of its facets,
_SEEN = 0.003
# or further where that is less than this fraction of the greatest ν.
_NOTABLE = 0.05


class SteepViscosityMonitor(Monitor):
    """Looks for a facet that has a notable ν, beside a cell that has next to none."""

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        spaces = problem.spaces
        self._field = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        self._user_fields = UserFields(spaces)
        test = ufl.TestFunction(spaces.space(0, (2,), on_facets=True))
        integrand = problem.diffusion.of(self._field) * test[0] + test[1]
        self._on_facets = self._user_fields.kernel(integrand * problem.forms.ds)

    def check(self) -> None:
        problem = self._problem
        spaces = self._spaces
        time = self._stepper.clock.time
        self._field.values[...] = self._u
        self._user_fields.update(problem.symbols.time.value)
        integrals = self._on_facets()
        on_facets = (integrals[:, ::2] / integrals[:, 1::2]).max(1)
        unseen = np.where(problem.diffusion.by_cell(self._u) < _SEEN * on_facets, on_facets, 0.0)
        is_stalled = spaces.sample_maximum(unseen) > _NOTABLE * spaces.sample_maximum(on_facets)

        def text(place: int) -> str:
            remedy = problem.choices.remedy_for_steep_viscosity()
            return (
                f"at t = {time.flat[place]:.4g}, the viscosity changes with u faster "
                f"than the cells can follow, so a front may stall. {remedy}"
            )

        self._warn("steep ν", UnderResolvedWarning, is_stalled & self._stepper.is_sound, text)
