"""Fails the samples in which a formula has left the values for which it has a meaning."""

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.monitors.diagnosis import Diagnosis
from hdg_burgers.monitors.monitor import Monitor
from hdg_burgers.stepping.stepper import Stepper
from hdg_burgers.support.notices import Notices


class PowerMonitor(Monitor):
    """Fails a sample in which a fractional power's base is negative by more than an undershoot."""

    def __init__(
        self, problem: DiscreteProblem, stepper: Stepper, notices: Notices, diagnosis: Diagnosis
    ) -> None:
        super().__init__(problem, stepper, notices)
        self._diagnosis = diagnosis

    def check(self) -> None:
        time = self._stepper.clock.time
        for term in self._problem.terms:
            if term.has_powers:

                def reason(place: int, label: str = term.label) -> str:
                    return (
                        f"at t = {time.flat[place]:.9g}, {label} is NaN: it takes a fractional "
                        "power of a negative number. Put abs or max around the base."
                    )

                self._stepper.fail(self._diagnosis.outside_domain(term, self._u, time), reason)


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
