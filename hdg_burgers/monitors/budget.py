"""Checks that mass - initial mass = produced - outflow."""

import numpy as np

from hdg_burgers.data.facet_fluxes import FacetFluxes
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.monitors.summary import StateSummary
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.errors import ConservationWarning, UnderResolvedWarning
from hdg_burgers.support.notices import Notices
from hdg_burgers.support.parallel import global_range
from hdg_burgers.terms.budget import OUTFLOW, PRODUCED

# The defect that matters, as a fraction of all the mass that was there, came in or went out. The
# skew form does not conserve, and its defect is a lower bound of its error.
_CONSERVATIVE = 1e-5
_SKEW = 1e-2
# The errors of the solves add up to less than so many times their tolerance.
_SOLVES = 100
# The relative error of a diffusive flux's terms, which cancel.
_ROUNDING = 1e-13


class BudgetMonitor(Monitor):
    """Reports a sample as wrong if its budget does not close. Steady rates must balance."""

    def __init__(
        self,
        problem: DiscreteProblem,
        stepper: Stepper,
        notices: Notices,
        summary: StateSummary,
        tolerance: float,
    ) -> None:
        """`tolerance` is that of the solver."""
        super().__init__(problem, stepper, notices)
        self._summary = summary
        self._tolerance = tolerance
        self._is_skew = problem.method.convection == "skew"
        self._allowed = max(_SKEW if self._is_skew else _CONSERVATIVE, _SOLVES * tolerance)
        self._facet_fluxes = FacetFluxes(problem)

    def start(self) -> None:
        super().start()
        self._initial = self._summary.mass.copy()
        self._peak = self._summary.size.copy()

    def check(self) -> None:
        summary = self._summary
        schedule = self._stepper.schedule
        produced = summary.totals[:, PRODUCED]
        outflow = summary.totals[:, OUTFLOW]
        if schedule.is_steady:
            defects = outflow.sum(1) - produced
            # A u that decays to zero is found only to the tolerance of the first guess.
            held = np.fmax(summary.size, self._tolerance * self._peak) / schedule.time_scale
        else:
            defects = summary.mass - self._initial - produced + outflow.sum(1)
            held = np.fmax(self._peak, summary.size, out=self._peak)
        # Most checks end here.
        if not (np.abs(defects) > self._allowed * held).any():
            return
        sizes = (held + np.abs(produced) + np.abs(outflow).sum(1)).max(1)
        allowed = (self._allowed + self._error_of_diffusion()) * sizes
        if flux := self._problem.flux:
            # A flux such as u - 1 is rounded as if u were that large.
            geometry = self._spaces.geometry
            allowed += _ROUNDING * flux.offset() * geometry.extent**geometry.dim
        is_open = self._stepper.is_sound & (np.abs(defects).max(1) > allowed)

        def text(place: int) -> str:
            group, lane = np.unravel_index(place, sizes.shape)
            component = int(np.abs(defects[group, :, lane]).argmax())
            defect = defects[group, component, lane]
            return self._message(defect, sizes[group, lane], component, place)

        self._report_wrong("budget", self._category, is_open, text)

    @property
    def _category(self) -> type[Warning]:
        return UnderResolvedWarning if self._is_skew else ConservationWarning

    def _error_of_diffusion(self) -> np.ndarray:
        """The relative defect that rounding and the solver can leave, if diffusion is stiff."""
        spaces = self._spaces
        schedule = self._stepper.schedule
        nu = spaces.sample_maximum(self._problem.diffusion.by_cell(self._u))
        elapsed = self._stepper.clock.time - self._summary.start_time
        spread = nu * (schedule.time_scale if schedule.is_steady else elapsed)
        spacing = global_range(spaces.comm, spaces.sizes)[0] / (spaces.degree + 1) ** 2
        return spread / spacing * (_ROUNDING / spacing + self._tolerance / spaces.geometry.extent)

    def _message(self, defect: float, size: float, component: int, place: int) -> str:
        time = self._stepper.clock.time
        fluxes = self._facet_fluxes(self._u, time)[:, :, component]
        imbalances = np.abs(self._facet_fluxes.imbalances(fluxes))
        position = self._summary.position(imbalances, self._spaces.geometry.facet_vertices, place)
        when = f"at t = {time.flat[place]:.4g}"
        amount = f"{abs(defect):.3g} so far"
        if self._stepper.schedule.is_steady:
            when = "in the steady state"
            amount = f"{abs(defect):.3g} in each unit of time"
        which = f" of {'uvw'[component]}" if self._spaces.shape else ""
        finding = (
            f"the mass budget{which} does not close: the scheme has "
            f"{'gained' if defect > 0 else 'lost'} {amount}, or {abs(defect) / size:.2g} of the "
            f"whole. The flux differs most between the two sides of the facet at {position}"
        )
        if self._is_skew:
            return (
                f"the solution is under-resolved {when}, and {finding}. Refine the mesh and the "
                'steps, or set convection = "conservative".'
            )
        return f"{when}, {finding}. The answer is wrong: see whether a formula jumps there."
