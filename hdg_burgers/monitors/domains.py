"""Fails the samples in which a formula has left the values for which it has a meaning."""

import numpy as np

from hdg_burgers.data.laws import Reaction
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.diagnosis import Diagnosis
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.notices import Notices

# u may be below the zero of a sink at so many checks in a row.
_PATIENCE = 3


class PowerMonitor(Monitor):
    """Fails a sample whose u is, by more than an undershoot, where a power or a sink has no value.

    A long implicit step may overshoot a sink's zero and come back, so a sink is given time.
    """

    def __init__(
        self, problem: DiscreteProblem, stepper: Stepper, notices: Notices, diagnosis: Diagnosis
    ) -> None:
        super().__init__(problem, stepper, notices)
        self._diagnosis = diagnosis
        self._checks_below_zero = np.zeros(problem.spaces.sample_shape, int)

    def start(self) -> None:
        super().start()
        self._checks_below_zero[...] = 0

    def check(self) -> None:
        time = self._stepper.clock.time
        reaction = self._problem.reaction
        if reaction and reaction.may_be_continued:
            self._check_sink(reaction)
        for term in self._problem.terms:
            if term.has_powers:

                def reason(place: int, label: str = term.label) -> str:
                    return (
                        f"at t = {time.flat[place]:.9g}, {label} is NaN: it takes a fractional "
                        "power of a negative number. Put abs or max around the base."
                    )

                is_outside = self._diagnosis.outside_domain(term, self._u, time)
                self._stepper.fail(is_outside & (self._checks_below_zero == 0), reason)

    def _check_sink(self, reaction: Reaction) -> None:
        time = self._stepper.clock.time
        schedule = self._stepper.schedule
        is_below = self._diagnosis.below_zero(self._u, time)
        self._checks_below_zero = is_below * (self._checks_below_zero + 1)
        is_done = time >= schedule.just_before(schedule.end)

        def reason(place: int) -> str:
            return (
                f"at t = {time.flat[place]:.9g}, u is negative, and {reaction.label} cannot be "
                "followed below zero. Unless the data drives u there, the steps are too long for "
                "this sink: set a tolerance, or courant = 0.8."
            )

        self._stepper.fail(is_below & (is_done | (self._checks_below_zero > _PATIENCE)), reason)


class ViscosityMonitor(Monitor):
    """Fails a sample whose ν is negative by more than an undershoot."""

    def start(self) -> None:
        super().start()
        self._check_sign()

    def check(self) -> None:
        viscosity = self._problem.diffusion.viscosity
        if viscosity and viscosity.changes:
            self._check_sign()

    def _check_sign(self) -> None:
        self._stepper.fail(*self._problem.diffusion.negatives(self._u, self._stepper.clock.time))
