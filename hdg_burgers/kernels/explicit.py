"""Turns the UFL of an explicit operator into a kernel that does a whole Runge-Kutta stage.

The neighbours' values, the inverse mass and the sum of the stages share one pass over memory.
"""

from pathlib import Path

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from hdg_burgers.kernels.loops import StageIntegrals, StageKernel

_INTEGRATE = """
INLINE void integrate(const lanes *u, const lanes *outer, const lanes *metric,
    const field *fields, const long b, const parameter *constants, const lanes *c,
    lanes *restrict r, lanes *restrict totals, lanes *restrict rate, const int measures) {{
{}{}}}
"""


def stage_kernel(
    integrals: StageIntegrals,
    inverse_mass: np.ndarray | None,
    with_totals: tuple[bool, bool] = (False, False),
) -> StageKernel:
    """Compile explicit.c.

    Args:
        integrals: The operator.
        inverse_mass: The reference cell's, or None if cells are curved.
        with_totals: Whether the cell's integral, and each facet's, is also tested with 1.
    """
    integrands = [expand_derivatives(ufl.as_ufl(each.integrand)) for each in integrals[:2]]
    rates = [expand_derivatives(ufl.as_ufl(each.rate)) for each in integrals[:2]]
    kernel = StageKernel(integrals, [*integrands, *rates], inverse_mass is not None, named={})
    loops = kernel.loops()
    for loop, integrand, rate, totals in zip(loops, integrands, rates, with_totals, strict=True):
        loop.add_moments(integrand, mixing=inverse_mass)
        loop.add_integral(rate, "*rate", condition="measures")
        if totals:
            loop.add_totals(integrand)
    facets = len(integrals.on_facets.points) // len(integrals.outer_basis)
    kernel.compile(
        Path(__file__).with_suffix(".c"),
        _INTEGRATE.format(*loops),
        COLUMNS=1 + facets,
        HAS_TOTALS=int(any(with_totals)),
        INVERSE_MASS=np.eye(1) if inverse_mass is None else inverse_mass,
    )
    return kernel
