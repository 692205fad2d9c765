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
    lanes *restrict r, lanes *restrict rate, const int measures) {{
{}{}}}
"""


def stage_kernel(integrals: StageIntegrals, inverse_mass: np.ndarray | None) -> StageKernel:
    """Compile explicit.c. `inverse_mass` is the reference cell's, or None if cells are curved."""
    integrands = [expand_derivatives(ufl.as_ufl(each.integrand)) for each in integrals[:2]]
    rates = [expand_derivatives(ufl.as_ufl(each.rate)) for each in integrals[:2]]
    kernel = StageKernel(integrals, [*integrands, *rates], inverse_mass is not None, named={})
    loops = kernel.loops()
    for loop, integrand, rate in zip(loops, integrands, rates, strict=True):
        loop.add_moments(integrand, mixing=inverse_mass)
        loop.add_integral(rate, "*rate", condition="measures")
    kernel.compile(
        Path(__file__).with_suffix(".c"),
        _INTEGRATE.format(*loops),
        INVERSE_MASS=np.eye(1) if inverse_mass is None else inverse_mass,
    )
    return kernel
