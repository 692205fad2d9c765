"""Warns when implicit shock capturing may pass the wrong amount through a jump of the flux."""

import numpy as np

from hdg_burgers.data.facet_fluxes import FacetFluxes
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.monitors.monitor import FIRST_STEPS, Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import reduced

# The mass that is in doubt may be this fraction of all that passes.
_DOUBTFUL = 0.1
# A jump of u below this fraction of its size does not count.
_FLAT = 0.01


class BottleneckMonitor(Monitor):
    """Compares the jump of u at the interfaces, times a cell's volume, with all that passes them.

    The hybridised flux knows no demand and supply. It finds a nonlinear flux's capacity only by
    filling the cells beside the interface, and so misplaces a part of that mass.
    """

    def __init__(self, problem: DiscreteProblem, stepper: Stepper, notices: Notices) -> None:
        super().__init__(problem, stepper, notices)
        self._facet_fluxes = FacetFluxes(problem)

    @staticmethod
    def applies(problem: DiscreteProblem) -> bool:
        """Whether the flux is nonlinear and may jump. A linear flux is upwinded exactly."""
        may_jump = problem.interfaces and problem.interfaces.may_jump
        return bool(may_jump and problem.flux and not problem.flux.is_linear())

    def check(self) -> None:
        stepper = self._stepper
        if self._is_warned.any() or (stepper.steps < FIRST_STEPS and not stepper.finished):
            return
        spaces = self._spaces
        facets = spaces.trace.facets
        time = stepper.clock.time

        def greater_side(values: np.ndarray) -> np.ndarray:
            return facets.combined(values, np.maximum)[facets.slots]

        means = self._problem.measures.cell_means(self._u)[:, None]
        by_cell = lanes.to_cells(means, spaces.cells)
        jumps = greater_side(by_cell) + greater_side(-by_cell)
        fluxes = greater_side(np.abs(self._facet_fluxes(means, time)[:, :, 0]))
        is_interface = self._facet_fluxes.interfaces(self._u, time)
        amounts = jumps * spaces.volumes[:, None], fluxes * stepper.schedule.duration
        doubtful, passing = reduced(spaces.comm, [each[is_interface].sum() for each in amounts])
        size = spaces.sample_maximum(np.abs(means[:, 0])).max()
        step = reduced(spaces.comm, jumps[is_interface].sum())
        is_wrong = doubtful > _DOUBTFUL * passing and step > _FLAT * size

        def text(place: int) -> str:
            return (
                f"the solution is under-resolved at t = {time.flat[place]:.4g}, where the flux "
                "function jumps: implicit steps may let the wrong amount pass there. Set "
                "courant = 0.8 for the steps, or refine the mesh."
            )

        self._warn("bottleneck", UnderResolvedWarning, stepper.is_sound & is_wrong, text)
