"""Turns the UFL of an explicit operator into the kernel of its transposed derivative."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import ufl
from ufl.algorithms import expand_derivatives

from hdg_burgers.kernels.derivatives import by_constant
from hdg_burgers.kernels.loops import StageIntegrals, StageKernel

_INTEGRATE = """
INLINE void integrate(const lanes *u, const lanes *outer, const lanes *w, const lanes *metric,
    const field *fields, const long b, const parameter *constants, const lanes *c,
    lanes *restrict r, lanes *restrict by_outer, lanes *restrict by_numbers,
    lanes *const *by_tables) {{
{}{}}}
"""


class PullbackKernel(NamedTuple):
    """The compiled explicit_pullback.c, and the constants that it differentiates by."""

    kernel: StageKernel
    numbers: list[ufl.Constant]
    tables: list[ufl.Constant]


def stage_pullback(
    integrals: StageIntegrals,
    is_affine: bool,
    numbers: Sequence[ufl.Constant],
    tables: Sequence[ufl.Constant],
) -> PullbackKernel:
    """Differentiate the integrals, with known weights w in the place of the test function.

    Args:
        integrals: The operator's integrals over cells and facets.
        is_affine: Whether the cells are affine.
        numbers: Constants whose derivatives are summed over each cell.
        tables: Constants whose derivatives are kept for each point.
    """
    space = integrals.u.ufl_function_space()
    test = ufl.TestFunction(space)
    w = ufl.Coefficient(space)
    weighed = [ufl.replace(ufl.as_ufl(each.integrand), {test: w}) for each in integrals[:2]]
    weighed = [expand_derivatives(each) for each in weighed]
    by_u = [expand_derivatives(ufl.derivative(each, integrals.u, test)) for each in weighed]
    by_outer = expand_derivatives(ufl.derivative(weighed[1], integrals.outer, test))
    slopes = {each: [by_constant(part, each) for part in weighed] for each in (*numbers, *tables)}
    slopes = {each: pair for each, pair in slopes.items() if any(s is not None for s in pair)}
    numbers = [each for each in numbers if each in slopes]
    tables = [each for each in tables if each in slopes]

    kernel = StageKernel(integrals, weighed, is_affine, named={w: "w"})
    loops = kernel.loops()
    points = len(integrals.points)
    for part, loop in enumerate(loops):
        loop.add_moments(by_u[part])
        place = f"b * {points} + {loop.first_point} + q"
        targets = [f"by_numbers[{number}]" for number in range(len(numbers))]
        targets += [f"by_tables[{number}][{place}]" for number in range(len(tables))]
        for constant, target in zip((*numbers, *tables), targets, strict=True):
            if (slope := slopes[constant][part]) is not None:
                loop.add_integral(slope, target)
    loops[1].add_outer_moments(by_outer, "by_outer")
    kernel.compile(
        Path(__file__).with_suffix(".c"), _INTEGRATE.format(*loops), NUMBERS=len(numbers)
    )
    return PullbackKernel(kernel, numbers, tables)
