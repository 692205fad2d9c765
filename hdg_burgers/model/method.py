"""The choices that define the discretisation in space."""

from dataclasses import dataclass

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

MAX_DEGREE = 12
MAX_QUADRATURE_DEGREE = 60


@dataclass(frozen=True, init=False)
class HDG:
    """The HDG method. The defaults are the paper's HDG-I.

    Args:
        degree: The degree k of u.
        trace_degree: k (HDG-I, the default) or k - 1 (HDG-II). Warped hexahedra use k.
        flux_degree: k - 1 (the default) or k. Quadrilaterals and hexahedra always use k.
        quadrature_degree: For the initial, source and boundary data. The default is 2k + 2.
        tau: The stabilisation: a number, "diameter" for 1/diameter, or None for |det J|^(-1/d).
        convection: "skew" or "conservative". The default is skew, unless shocks are captured.
        shock_capturing: Whether to add viscosity and limit u where it is not resolved.
    """

    degree: int
    trace_degree: int
    flux_degree: int
    quadrature_degree: int
    tau: float | str | None
    convection: str
    shock_capturing: bool

    def __init__(
        self,
        degree: int = 2,
        trace_degree: int | None = None,
        flux_degree: int | None = None,
        quadrature_degree: int | None = None,
        tau: float | str | None = None,
        convection: str | None = None,
        shock_capturing: bool = False,
    ) -> None:
        k = checks.integer("degree", degree, most=MAX_DEGREE)
        if quadrature_degree is None:
            quadrature_degree = 2 * k + 2
        if isinstance(tau, str):
            checks.choice("tau", tau, ["diameter"])
        elif tau is not None:
            tau = checks.positive("tau", tau)
        if convection is None:
            convection = "conservative" if shock_capturing else "skew"
        vars(self).update(
            degree=k,
            trace_degree=_k_or_one_less("trace_degree", trace_degree, k, default=k),
            flux_degree=_k_or_one_less("flux_degree", flux_degree, k, default=k - 1),
            quadrature_degree=checks.integer(
                "quadrature_degree", quadrature_degree, most=MAX_QUADRATURE_DEGREE
            ),
            tau=tau,
            convection=checks.choice("convection", convection, ["skew", "conservative"]),
            shock_capturing=checks.flag("shock_capturing", shock_capturing),
        )


def _k_or_one_less(name: str, value: int | None, k: int, default: int) -> int:
    if value is None:
        return default
    if checks.integer(name, value, least=-(2**53)) not in (k, k - 1):
        raise InputError(f"{name} must be {k} or {k - 1} when degree is {k}, not {value}")
    return int(value)
