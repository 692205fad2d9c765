"""Makes fractional powers of u safe where u touches zero.

A polynomial dips a little below zero beside such a place, and there u^2.5 would be NaN. So a
fractional power of a negative base counts as zero. monitors/diagnosis.py notices if the base is
negative in earnest.
"""

from typing import Any

import ufl
from ufl.algorithms import extract_coefficients
from ufl.classes import ScalarValue
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from hdg_burgers.model.special import Special, magnitude

# A root has no finite slope at zero, and no step would be stable. It becomes a straight line within
# this fraction of u's size.
STRAIGHT = 1e-4


def with_safe_powers(term: Expr, u: Expr, size: Expr) -> Expr:
    """A term in u, whose fractional powers have finite values and slopes. `size` is that of u."""
    return map_expr_dag(_Guard(u, size), term)


class _Guard(MultiFunction):
    def __init__(self, u: Expr, size: Expr) -> None:
        super().__init__()
        self._u = u
        shift = STRAIGHT * size
        self._shifted = u + (ufl.as_vector([shift] * len(u)) if u.ufl_shape else shift)

    expr = MultiFunction.reuse_if_untouched

    def sqrt(self, node: Any, base: Expr) -> Expr:
        return self._root(base, 0.5) if self._has_u(base) else self.expr(node, base)

    def math_function(self, node: Any, base: Expr) -> Expr:
        if isinstance(node, Special) and node.name == "cbrt" and self._has_u(base):
            return self._root(base, 1 / 3) - self._root(-base, 1 / 3)
        return self.expr(node, base)

    def power(self, node: Any, base: Expr, exponent: Expr) -> Expr:
        if not self._has_u(base):
            return self.expr(node, base, exponent)
        if not isinstance(exponent, ScalarValue):
            return self._any_power(base, exponent)
        if float(exponent).is_integer() or float(exponent) < 0:
            return self.expr(node, base, exponent)
        if float(exponent) < 1:
            return self._root(base, exponent)
        return ufl.conditional(base > 0, base**exponent, 0.0)

    def _root(self, base: Expr, exponent: Any) -> Expr:
        lifted = ufl.max_value(base, self._thin(base))
        return ufl.conditional(base > 0, base * lifted ** (exponent - 1), 0.0)

    def _any_power(self, base: Expr, exponent: Expr) -> Expr:
        """The same three cases, for an exponent that is known only to the kernel."""
        is_plain = ufl.Or(ufl.eq(Special("floor", exponent), exponent), exponent < 0)
        is_straight = ufl.And(ufl.Not(is_plain), exponent < 1)
        lifted = ufl.conditional(is_straight, ufl.max_value(base, self._thin(base)), base)
        power = lifted**exponent
        value = ufl.conditional(is_straight, power * base / lifted, power)
        return ufl.conditional(ufl.Or(is_plain, base > 0), value, 0.0)

    def _thin(self, base: Expr) -> Expr:
        return magnitude(ufl.replace(base, {self._u: self._shifted}) - base)

    def _has_u(self, base: Expr) -> bool:
        return self._u in extract_coefficients(base)
