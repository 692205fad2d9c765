"""Kirchhoff's transform: for ν = a(x) b(u), the flux is -a∇A(u), where the potential A is ∫b du.

A is continuous where ν jumps. It is integrated piece by piece, between the *thresholds*: the
values of u at which b may have a jump, a kink, a root or a steep part.
"""

from collections.abc import Sequence
from itertools import combinations, pairwise
from math import prod

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.classes import (
    BinaryCondition,
    Condition,
    Conditional,
    Division,
    GeometricQuantity,
    MathFunction,
    MaxValue,
    MinValue,
    Power,
    Product,
    ScalarValue,
    Sqrt,
    Sum,
    Zero,
)
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from hdg_burgers.model.special import Special, magnitude
from hdg_burgers.model.viscosity import Viscosity

# Gauss's rule in √(u - threshold) is then exact for powers up to 7, and for their halves.
_POINTS = 8
# A smoothed step is integrated between these values of its argument, however narrow it is.
_SIGMOIDS = ("tanh", "erf", "erfc", "atan", "exp")
_SIGMOID_LEVELS = (-16, -5, -1.5, 1.5, 5, 16)
# A quotient such as u^p/(c + u^p) is such a step, unless p is a number of at most this size.
_GENTLE_POWER = 1


class NoPotential(Exception):
    """A viscosity has no Kirchhoff transform that we can find. The message says why."""


class Kirchhoff:
    """The transform of a viscosity. Calling it gives A(u), which is zero at u = 0.

    Attributes:
        factor: The factor a, if ν depends on the place. Otherwise None, and b is all of ν.
    """

    def __init__(self, viscosity: Viscosity) -> None:
        """Take a viscosity apart, or raise NoPotential."""
        self._u = u = viscosity.u
        if u.ufl_shape:
            raise NoPotential("u is a vector")
        if not _reads(viscosity.stated, u):
            raise NoPotential("ν does not depend on u")
        if _reads(viscosity.stated, viscosity.slope):
            raise NoPotential("ν depends on the slope")
        factors = _factors(viscosity.stated)
        with_u = [each for each in factors if _reads(each, u)]
        if any(_depends_on_place(each, u) for each in with_u):
            raise NoPotential("ν is not a function of u times a function of the place")
        self.factor = None
        self._integrand = viscosity
        if _depends_on_place(viscosity.stated, u):
            self.factor = viscosity.like(prod(each for each in factors if not _reads(each, u)))
            self._integrand = viscosity.like(prod(with_u))
        self._thresholds = _sorted(self._find_thresholds())

    def __call__(self, u: Expr) -> Expr:
        """A(u), integrated outwards from zero, so that its round-off vanishes with u."""
        start = ufl.as_ufl(0.0)
        passed = ufl.as_ufl(0.0)
        for lower, upper in pairwise(self._thresholds):
            is_positive = ufl.gt(upper, 0)
            near = ufl.conditional(is_positive, lower, upper)
            far = ufl.conditional(is_positive, upper, lower)
            is_beyond = ufl.gt((u - far) * ufl.sign(far), 0)
            is_furthest = ufl.And(is_beyond, ufl.gt(magnitude(far), magnitude(start)))
            start = ufl.conditional(is_furthest, far, start)
            passed += ufl.conditional(is_beyond, self._integral(near, far), 0.0)
        return passed + self._integral(start, u)

    @property
    def is_exact(self) -> bool:
        """Whether b is made of powers that the rule integrates exactly between the thresholds."""
        for node in unique_post_traversal(self._integrand.stated):
            if isinstance(node, Division) and _reads(node.ufl_operands[1], self._u):
                return False
            if isinstance(node, MathFunction) and _reads(node, self._u):
                return False
            if isinstance(node, Power) and _reads(node, self._u):
                exponent = node.ufl_operands[1]
                if not isinstance(exponent, ScalarValue) or not 0 <= float(exponent) < _POINTS:
                    return False
        return True

    def slopes(self, u: Expr) -> tuple[Expr, Expr]:
        """The derivative of A as it is computed, and b, which that should equal."""
        variable = ufl.variable(u)
        return ufl.diff(self(variable), variable), self._integrand(u, ufl.zero(1))

    def _integral(self, start: Expr, end: Expr) -> Expr:
        points, weights = np.polynomial.legendre.leggauss(_POINTS)
        roots = (points + 1) / 2
        width = end - start
        return width * sum(
            float(weight * root) * self._integrand(start + float(root**2) * width, ufl.zero(1))
            for root, weight in zip(roots, weights, strict=True)
        )

    def _find_thresholds(self) -> list[Expr]:
        stated = self._integrand.stated
        found = [ufl.as_ufl(0.0)]
        found += self._zeros(stated) or []  # A negative ν counts as zero, which makes a kink.
        for node in unique_post_traversal(stated):
            if isinstance(node, Power | Sqrt):
                found += self._zeros(node.ufl_operands[0]) or []
            elif isinstance(node, MathFunction) and node._name in _SIGMOIDS:
                for level in _SIGMOID_LEVELS:
                    found += self._zeros(node.ufl_operands[0] - level) or []
            elif isinstance(node, Division):
                found += self._hill_thresholds(node.ufl_operands[1])
            elif _is_switch(node) and _reads(node, self._u):
                first, *second = node.ufl_operands  # A floor has one operand, and no end of jumps.
                zeros = self._zeros(first - second[0]) if second else None
                if zeros is None:
                    raise NoPotential("ν has a threshold that is not as plain as u > c")
                found += zeros
        return list({repr(each): each for each in found}.values())

    def _hill_thresholds(self, denominator: Expr) -> list[Expr]:
        """For a denominator c + g(u)^p, the u at which ln(g^p / c) has the sigmoids' levels."""
        if not isinstance(denominator, Sum):
            return []
        c, power = sorted(denominator.ufl_operands, key=lambda each: _reads(each, self._u))
        if not isinstance(power, Power):
            return []
        g, p = power.ufl_operands
        is_gentle = isinstance(p, ScalarValue) and abs(float(p)) <= _GENTLE_POWER
        if is_gentle or _reads(c, self._u) or _reads(p, self._u):
            return []
        above, below = g.ufl_operands if isinstance(g, Division) else (g, 1)
        values = (magnitude(c) ** (1 / p) * ufl.exp(level / p) for level in _SIGMOID_LEVELS)
        return [zero for value in values for zero in self._zeros(above - value * below) or []]

    def _zeros(self, g: Expr) -> list[Expr] | None:
        """Values of u among which are all those where g changes its sign. None if unknown."""
        u = self._u
        if not _reads(g, u):
            return []
        switches = (Conditional, MaxValue, MinValue)
        nodes = (node for node in unique_post_traversal(g) if isinstance(node, switches))
        if switch := next((node for node in nodes if _reads(node, u)), None):
            return self._all_zeros([ufl.replace(g, {switch: x}) for x in switch.ufl_operands[-2:]])
        if isinstance(g, Product):
            return self._all_zeros(g.ufl_operands)
        if isinstance(g, Power | Sqrt):
            return self._zeros(g.ufl_operands[0])
        variable = ufl.variable(u)
        slope = expand_derivatives(ufl.diff(ufl.replace(g, {u: variable}), variable))
        if _reads(slope, u) or isinstance(slope, Zero):
            return None
        root = -ufl.replace(g, {u: Zero()}) / slope
        is_number = not slope.ufl_operands and not isinstance(slope, ufl.Constant)
        return [root if is_number else ufl.conditional(ufl.eq(slope, 0), 0.0, root)]

    def _all_zeros(self, parts: Sequence[Expr]) -> list[Expr] | None:
        found = [self._zeros(part) for part in parts]
        return (
            None if any(each is None for each in found) else [x for xs in found for x in xs or ()]
        )


def has_switch(viscosity: Viscosity) -> bool:
    """Whether a viscosity compares u with something, and so may have a jump or a kink in u."""
    nodes = unique_post_traversal(viscosity.stated)
    return any(_is_switch(node) and _reads(node, viscosity.u) for node in nodes)


def may_jump(viscosity: Viscosity) -> bool:
    """Whether a viscosity has a condition on u, as opposed to a minimum or a maximum."""
    nodes = unique_post_traversal(viscosity.stated)
    return any(isinstance(node, Condition) and _reads(node, viscosity.u) for node in nodes)


def _is_switch(node: Expr) -> bool:
    if isinstance(node, Special):
        return node.name == "floor"
    is_comparison = isinstance(node, BinaryCondition) and not isinstance(
        node.ufl_operands[0], Condition
    )
    return is_comparison or isinstance(node, MaxValue | MinValue)


def _factors(term: Expr) -> list[Expr]:
    if isinstance(term, Product):
        return [each for operand in term.ufl_operands for each in _factors(operand)]
    if isinstance(term, Division):
        return [*_factors(term.ufl_operands[0]), 1 / term.ufl_operands[1]]
    return [term]


def _sorted(values: list[Expr]) -> list[Expr]:
    """The values in ascending order, which the parameters may decide."""
    values = list(values)
    for i, j in combinations(range(len(values)), 2):
        pair = values[i], values[j]
        values[i] = ufl.min_value(*pair)
        values[j] = ufl.max_value(*pair)
    return values


def _reads(term: Expr, stand_in: Expr) -> bool:
    return stand_in in extract_coefficients(term)


def _depends_on_place(term: Expr, u: Expr) -> bool:
    in_space = ufl.Coefficient | GeometricQuantity
    return any(
        isinstance(each, in_space) and each is not u for each in traverse_unique_terminals(term)
    )
