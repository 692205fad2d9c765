"""Warns when Kirchhoff's potential misses a steep part of ν(u), which no finer mesh would show."""

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.special import magnitude
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices

# The potential's slope may differ from ν by this fraction of the greatest ν.
_ALLOWED = 0.01


class PotentialMonitor(Monitor):
    """Compares the slope of the potential with ν, at the value of u in the middle of each cell."""

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        spaces = problem.spaces
        self._field = Field(spaces.V, lanes.zeros(spaces.batches, spaces.cell_size))
        slope, nu = problem.diffusion.kirchhoff.slopes(self._field)
        self._integrals = CellIntegrals(spaces, [magnitude(slope - nu), nu, 1])

    def check(self) -> None:
        greatest = self._spaces.sample_maximum
        self._field.values[...] = self._u
        mismatches, viscosities, volumes = self._integrals()
        is_wrong = greatest(mismatches / volumes) > _ALLOWED * greatest(viscosities / volumes)
        message = (
            'diffusion = "kirchhoff" cannot integrate this viscosity, which is steep in a way that '
            'it does not know. Write the steep part with tanh, or set diffusion = "implicit".'
        )
        concerned = is_wrong & self._stepper.is_sound
        self._warn("potential", UnderResolvedWarning, concerned, lambda place: message)
