"""The choices that define the discretisation in space."""

from dataclasses import dataclass, replace

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

MAX_DEGREE = 12
MAX_QUADRATURE_DEGREE = 60
_DIFFUSIONS = ("auto", "implicit", "explicit", "mixed", "kirchhoff")

Tau = float | str
"""A number, a formula or "diameter"."""


class DefaultChoice(str):
    """A default, which gives way where the problem or the scheme needs another choice."""


class DefaultDegree(int):
    """The default degree, which gives way in a data set with an accuracy."""


_DEFAULT_DEGREE = DefaultDegree(2)


@dataclass(frozen=True, init=False)
class HDG:
    """The HDG method. The defaults are the paper's HDG-I.

    Args:
        degree: The degree k of u.
        trace_degree: k (HDG-I, the default) or k - 1 (HDG-II). Warped hexahedra use k.
        flux_degree: k - 1 (the default) or k. Quadrilaterals and hexahedra always use k.
        quadrature_degree: For the initial, source and boundary data. The default is 2k + 2.
        tau: The stabilisation: a number, "diameter" for 1/diameter, or a formula in the cell's
            size h, its centre x and the parameters. The default is "1/h", and in the implicit
            half of an IMEX scheme 4(k + 1)²/h.
        convection: "skew" or "conservative". The default is skew wherever that is defined and
            shocks are not captured.
        shock_capturing: Whether to limit u, and for implicit schemes add viscosity, at shocks.
        lumped_mass: For IMEX schemes: whether to slow the highest modes, for longer steps.
        diffusion: For IMEX schemes: "implicit", "explicit", "mixed" for explicit where it is
            not stiff, or "auto" to choose from the problem and the size of its mesh. For any
            scheme, "kirchhoff" diffuses the integral of a ν(u), which suits one that switches on.
        explicit_tau: The stabilisation of explicit diffusion. The default is `tau` if that is
            given, and otherwise "1/h".

    Raises:
        InputError: If an argument cannot be used.

    Example:
        >>> HDG(3).trace_degree
        3
        >>> HDG(1, shock_capturing=True).convection
        'conservative'
    """

    degree: int
    trace_degree: int
    flux_degree: int
    quadrature_degree: int
    tau: Tau | None
    convection: str
    shock_capturing: bool
    lumped_mass: bool
    diffusion: str
    explicit_tau: Tau | None

    def __init__(
        self,
        degree: int = _DEFAULT_DEGREE,
        trace_degree: int | None = None,
        flux_degree: int | None = None,
        quadrature_degree: int | None = None,
        tau: Tau | None = None,
        convection: str | None = None,
        shock_capturing: bool = False,
        *,
        lumped_mass: bool = False,
        diffusion: str = "auto",
        explicit_tau: Tau | None = None,
    ) -> None:
        k = checks.integer("degree", degree, most=MAX_DEGREE)
        if quadrature_degree is None:
            quadrature_degree = 2 * k + 2
        if convection is None:
            convection = DefaultChoice("conservative" if shock_capturing else "skew")
        elif not isinstance(convection, DefaultChoice):
            convection = checks.choice("convection", convection, ["skew", "conservative"])
        vars(self).update(
            degree=degree if isinstance(degree, DefaultDegree) else k,
            trace_degree=_k_or_one_less("trace_degree", trace_degree, k, default=k),
            flux_degree=_k_or_one_less("flux_degree", flux_degree, k, default=k - 1),
            quadrature_degree=checks.integer(
                "quadrature_degree", quadrature_degree, most=MAX_QUADRATURE_DEGREE
            ),
            tau=_checked_tau("tau", tau),
            convection=convection,
            shock_capturing=checks.flag("shock_capturing", shock_capturing),
            lumped_mass=checks.flag("lumped_mass", lumped_mass),
            diffusion=checks.choice("diffusion", diffusion, _DIFFUSIONS),
            explicit_tau=_checked_tau("explicit_tau", explicit_tau),
        )


def _checked_tau(name: str, tau: Tau | None) -> Tau | None:
    """A formula is read later, when the parameters are known."""
    if callable(tau) or isinstance(tau, str) and not tau.strip():
        raise InputError(
            f'{name} must be a number, a formula or "diameter", not {checks.shown(tau)}'
        )
    if isinstance(tau, str):
        return "diameter" if tau.strip().lower() == "diameter" else tau
    return None if tau is None else checks.positive(name, tau)


def _k_or_one_less(name: str, value: int | None, k: int, default: int) -> int:
    if value is None:
        return default
    if checks.integer(name, value, least=-(2**53)) not in (k, k - 1):
        raise InputError(f"{name} must be {k} or {k - 1} when degree is {k}, not {value}")
    return int(value)


def with_degree(method: HDG, degree: int) -> HDG:
    """The same method at another degree."""
    rise = degree - method.degree
    return replace(
        method,
        degree=int(degree),
        trace_degree=method.trace_degree + rise,
        flux_degree=method.flux_degree + rise,
        quadrature_degree=max(method.quadrature_degree + 2 * min(rise, 0), 2 * degree + 2),
    )
