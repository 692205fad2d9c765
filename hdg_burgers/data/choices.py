"""Resolves every default of the method, once, from the problem and the settings alone."""

import math
from dataclasses import dataclass, replace

from hdg_burgers.data.boundary import BoundaryConditions
from hdg_burgers.data.viscosity import Diffusion
from hdg_burgers.model.equations import Equation
from hdg_burgers.model.kirchhoff import NoPotential, may_jump
from hdg_burgers.model.method import HDG, DefaultChoice, Tau
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError, UnderResolvedWarning, UnusedOptionWarning
from hdg_burgers.support.parallel import warn

NO_VISCOSITY = "a viscosity of zero"
# Up to so many trace unknowns of one component, by dimension, solving for the diffusion is cheap.
_CHEAP_TO_SOLVE = {1: 10**6, 2: 15_000, 3: 3_000}


@dataclass(eq=False, repr=False)
class TimeSettings:
    """The part of a run's time settings on which the discretisation in space depends.

    The defaults serve a problem that has no time steps. `is_explicit` says that the scheme is an
    IMEX pair.
    """

    start: float
    time_scale: float
    courant: float | None = None
    tolerance: float | None = None
    is_explicit: bool = False


class Choices:
    """The rules by which the defaults follow from a problem's terms and its time settings."""

    def __init__(
        self,
        spaces: Spaces,
        equation: Equation,
        diffusion: Diffusion,
        boundary: BoundaryConditions,
        time: TimeSettings,
    ) -> None:
        self._spaces = spaces
        self._equation = equation
        self._diffusion = diffusion
        self._boundary = boundary
        self._time = time

    def resolved(self, method: HDG) -> HDG:
        """The method that runs. Given back as the method, it resolves to itself."""
        self._require_imex_settings_unused(method)
        diffusion = self._treatment_of_diffusion(method)
        tau, explicit_tau = self._taus(method, diffusion)
        return replace(
            method,
            trace_degree=self._spaces.trace_degree,
            flux_degree=self._spaces.flux_degree,
            convection=self._convection(method),
            tau=tau,
            diffusion=diffusion,
            explicit_tau=explicit_tau,
        )

    @property
    def courant(self) -> float | None:
        """The Courant number that sets the steps, if one does."""
        return self._time.courant

    def obstacle_to_skew(self) -> str | None:
        """The reason for which the skew form is not defined. None if it is defined."""
        obstacles = {
            "a vector equation": self._equation.is_vector,
            "a general flux": not self._equation.has_skew_form,
            "an IMEX scheme": self._time.is_explicit,
            "a condition on the whole flux": bool(self._boundary.walls),
            NO_VISCOSITY: not self._diffusion.is_present,
        }
        if not any(obstacles.values()) and self._diffusion.may_vanish:
            return "a viscosity that changes or vanishes"
        return next((name for name, applies in obstacles.items() if applies), None)

    def remedy_for_steep_viscosity(self) -> str:
        """The advice for a run whose ν(u) is too steep to be integrated as it stands."""
        if obstacle := self._obstacle_to_kirchhoff():
            return f'diffusion = "kirchhoff" would mend that, but {obstacle}.'
        return 'Set diffusion = "kirchhoff".'

    def _obstacle_to_kirchhoff(self) -> str | None:
        try:
            _ = self._diffusion.kirchhoff
        except NoPotential as error:
            return str(error)
        if self._boundary.robin and self._time.is_explicit:
            return "a Robin condition then needs implicit steps: leave courant out"
        return None

    def _convection(self, method: HDG) -> str:
        obstacle = self.obstacle_to_skew()
        if not obstacle or method.convection != "skew":
            return str(method.convection)
        if isinstance(method.convection, DefaultChoice):
            return "conservative"
        raise InputError(
            f'convection = "skew" is not defined with {obstacle}. Leave it out, or use '
            '"conservative".'
        )

    def _default_tau(self, diffusion: str) -> str:
        k = self._spaces.degree
        if not self._time.is_explicit:
            return "1/h"
        if diffusion == "kirchhoff":  # This τ draws the least from the cell ahead of a front.
            return f"{k * (k + 1)}/h"
        # Explicit convection does not stabilise the trace, and a τ that grows with k pays.
        return f"{4 * (k + 1) ** 2}/h"

    def _taus(self, method: HDG, diffusion: str) -> tuple[Tau, Tau | None]:
        """The hybridised τ and the explicit one. A τ that nothing reads becomes the default."""
        split = self._diffusion.split(diffusion)
        default = self._default_tau(diffusion)
        explicit_tau = None
        if split.has_explicit:
            explicit_tau = method.explicit_tau or method.tau or "1/h"
        elif method.explicit_tau:
            self._warn_unused("explicit_tau", "no diffusion is explicit")
        adds_viscosity = method.shock_capturing and not self._time.is_explicit
        if split.has_implicit or adds_viscosity:
            return method.tau or default, explicit_tau
        if method.tau not in (None, default, explicit_tau):
            reason = "explicit_tau takes its place" if explicit_tau else "there is no diffusion"
            self._warn_unused("tau", reason)
        return default, explicit_tau

    def _treatment_of_diffusion(self, method: HDG) -> str:
        wanted = method.diffusion
        if self._takes_kirchhoff(wanted):
            return "kirchhoff"
        needs_trace = bool(self._boundary.open_data or self._boundary.robin)
        if wanted == "implicit" or not self._time.is_explicit:
            return "implicit"
        setting = f'diffusion = "{wanted}"'
        if not self._diffusion.split(wanted.replace("auto", "mixed")).has_explicit:
            if wanted != "auto" and self._diffusion.is_present:
                self._warn_unused(setting, "ν is neither constant nor has an eddy viscosity")
            elif wanted != "auto":
                self._warn_unused(setting, "there is no diffusion")
            return "implicit"
        if wanted == "auto":
            is_mixed = not needs_trace and (self._diffusion.viscosity or self._is_worth_switching())
            return "mixed" if is_mixed else "implicit"
        if needs_trace:
            raise InputError(
                f"{setting} is not defined with a Robin condition, or with Neumann data that is "
                'not zero, as those need the trace. Use "implicit".'
            )
        if self._time.tolerance and self._diffusion.split(wanted).switches:
            raise InputError(
                f"{setting} is not defined for a constant viscosity with a tolerance, which would "
                'take each switch for an error. Use "implicit" or "explicit".'
            )
        return wanted

    def _takes_kirchhoff(self, wanted: str) -> bool:
        """Whether the potential of a ν(u) diffuses, which is the default if ν has a switch."""
        if wanted != "kirchhoff" and not (wanted == "auto" and self._diffusion.has_switch):
            return False
        obstacle = self._obstacle_to_kirchhoff()
        if obstacle and wanted == "kirchhoff":
            raise InputError(f'diffusion = "kirchhoff" is not defined, since {obstacle}.')
        if obstacle and self._diffusion.viscosity and may_jump(self._diffusion.viscosity):
            message = (
                "the viscosity may jump as u changes, and there a front may stall. "
                f"{self.remedy_for_steep_viscosity()}"
            )
            warn(self._spaces.comm, message, UnderResolvedWarning)
        return not obstacle

    def _is_worth_switching(self) -> bool:
        """Whether a constant ν should be explicit in the steps in which it is not stiff."""
        spaces = self._spaces
        samples = math.prod(spaces.sample_shape) if spaces.is_ensemble else 1
        unknowns = spaces.trace.unknowns() // (samples * spaces.components)
        is_large = unknowns > _CHEAP_TO_SOLVE[spaces.geometry.dim]
        follows_courant = self._time.courant and not self._time.tolerance
        has_full_trace = spaces.trace_degree == spaces.degree
        return bool(is_large and follows_courant and has_full_trace)

    def _warn_unused(self, setting: str, reason: str) -> None:
        message = f"{setting} has no effect, since {reason}. Leave it out."
        warn(self._spaces.comm, message, UnusedOptionWarning)

    def _require_imex_settings_unused(self, method: HDG) -> None:
        is_set = {
            "lumped_mass": method.lumped_mass,
            f'diffusion = "{method.diffusion}"': method.diffusion in ("explicit", "mixed"),
            "explicit_tau": method.explicit_tau,
        }
        for setting in filter(is_set.get, is_set):
            if not self._time.is_explicit:
                raise InputError(f"{setting} is for the IMEX schemes: set the steps by courant")
