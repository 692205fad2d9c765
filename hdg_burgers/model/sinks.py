"""Keeps a sink from carrying u across zero, where it saturates or has a root.

-u/(u + K) acts at its full rate beyond its pole, and a root does nothing below zero. So neither
would bring back a polynomial, or a stage, that has strayed there. If u starts without negative
values, such a reaction is continued below zero by its tangent. monitors/domains.py notices if u
stays negative all the same.
"""

import sys
from functools import reduce

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Division, Power, Product, ScalarValue, Sqrt, Sum
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from hdg_burgers.model.powers import STRAIGHT
from hdg_burgers.model.special import magnitude

# The reaction is examined down to this fraction of u's size below zero.
_REACH = 0.5
# A quotient has saturated once its denominator has grown by this factor.
_SATURATED = 4


class Sink:
    """A scalar reaction near u = 0. Its expressions are in the reaction's own stand-in for u.

    Attributes:
        is_continued: The condition under which the tangent replaces it. None if it never does.
        continued: The reaction, with that tangent.
    """

    def __init__(self, stated: Expr, safe: Expr, u: Expr, size: Expr, is_positive: Expr) -> None:
        """Examine the reaction.

        Args:
            stated, safe: The reaction as the user gave it, and with safe powers.
            u, size: The stand-in for u, and the greatest |u| so far.
            is_positive: 1 if u had no negative values at the start, and otherwise 0.
        """
        self._u = u
        self._safe = safe
        # UFL would divide by a literal zero at once.
        self._zero = zero = ufl.min_value(is_positive, 0)
        nodes = [node for node in unique_pre_traversal(stated) if node.ufl_operands]
        nodes = [node for node in nodes if not node.ufl_free_indices]
        self._denominators = [each for each in map(_denominator, nodes) if self._reads_u(each)]
        powers = [node for node in nodes if _may_be_root(node)]

        # From rest, the first step knows no size.
        scale = ufl.conditional(size > 0, size, 4 * magnitude(u))
        near = STRAIGHT * scale
        far = -_REACH * scale
        at = self._at
        faults = []
        for base, *exponent in (power.ufl_operands for power in powers):
            if self._reads_u(base):
                is_root = [ufl.And(ufl.gt(each, 0), ufl.lt(each, 1)) for each in exponent]
                faults.append(reduce(ufl.And, [at(base, zero) >= 0, at(base, -near) < 0, *is_root]))
        for denominator in self._denominators:
            growth = at(denominator, far) / at(denominator, zero)
            faults.append(ufl.Or(growth <= 0, growth > _SATURATED))
        self.is_continued = None
        self.continued = safe
        if faults:
            at_zero = at(safe, zero)
            slope = (at(safe, near) - at_zero) / near
            is_sink = ufl.And(slope < 0, at(safe, far) <= at_zero)
            conditions = [u < 0, is_positive > 0, is_sink, reduce(ufl.Or, faults)]
            self.is_continued = reduce(ufl.And, conditions)
            self.continued = ufl.conditional(self.is_continued, at_zero + slope * u, safe)

    def rate(self) -> Expr:
        """One over the time in which the reaction would take u to zero, or to a pole."""
        u = self._u
        secant = (self._at(self._safe, self._zero) - self.continued) / u
        # Very near zero the quotient is round-off, and the derivative says the same.
        is_apart = magnitude(secant * u) > STRAIGHT * magnitude(self.continued)
        is_finite = magnitude(secant) < sys.float_info.max
        rate = ufl.conditional(reduce(ufl.And, [is_apart, is_finite, secant > 0]), secant, 0.0)
        for denominator in self._denominators:
            change = expand_derivatives(ufl.derivative(denominator, u, self._safe)) / denominator
            if self.is_continued is not None:
                change = ufl.conditional(self.is_continued, 0.0, change)
            rate = ufl.max_value(rate, -change)
        return rate

    def _at(self, expression: Expr, state: Expr) -> Expr:
        return ufl.replace(expression, {self._u: state})

    def _reads_u(self, expression: Expr | None) -> bool:
        return expression is not None and self._u in extract_type(expression, ufl.Coefficient)


def is_polynomial(term: Expr, u: Expr) -> bool:
    """Whether u appears only in sums, products and whole powers."""
    for node in unique_pre_traversal(term):
        operands = node.ufl_operands
        if isinstance(node, Power) and isinstance(operands[1], ScalarValue):
            is_plain = float(operands[1]).is_integer() and float(operands[1]) >= 0
        elif isinstance(node, Division):
            is_plain = u not in extract_type(operands[1], ufl.Coefficient)
        else:
            is_plain = not operands or isinstance(node, Sum | Product)
        if not is_plain and u in extract_type(node, ufl.Coefficient):
            return False
    return True


def _denominator(node: Expr) -> Expr | None:
    if isinstance(node, Division):
        return node.ufl_operands[1]
    is_literal_power = isinstance(node, Power) and isinstance(node.ufl_operands[1], ScalarValue)
    return node.ufl_operands[0] if is_literal_power and float(node.ufl_operands[1]) < 0 else None


def _may_be_root(node: Expr) -> bool:
    if isinstance(node, Power):
        exponent = node.ufl_operands[1]
        return not isinstance(exponent, ScalarValue) or 0 < float(exponent) < 1
    return isinstance(node, Sqrt)
