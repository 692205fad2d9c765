"""Rewrites steep fronts, whose values are harmless but whose derivatives overflow."""

from typing import Any

import ufl
from ufl.algorithms import extract_type
from ufl.classes import Exp, ScalarValue, Sum
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

# Beyond this a front is flat to round-off, and its second derivative still fits in a double.
_LARGEST_EXPONENT = 150.0


def without_overflow(expression: Any) -> Any:
    """The same function, with tanh(z) and a / (b + exp(z)) safe for any z."""
    return map_expr_dag(_Rewriter(), expression)


def _capped_exp(exponent: Any) -> Any:
    return ufl.exp(ufl.min_value(exponent, _LARGEST_EXPONENT))


class _Rewriter(MultiFunction):
    expr = MultiFunction.reuse_if_untouched

    def tanh(self, node: Any, argument: Any) -> Any:
        # Its derivatives then share one exponential, where UFL's would call cosh and sinh.
        return 1 - 2 / (1 + _capped_exp(2 * argument))

    def division(self, node: Any, numerator: Any, denominator: Any) -> Any:
        terms = denominator.ufl_operands if isinstance(denominator, Sum) else ()
        for constant, growing in (terms, terms[::-1]) if terms else ():
            if isinstance(constant, ScalarValue) and isinstance(growing, Exp):
                capped = _capped_exp(*growing.ufl_operands)
                if numerator == growing:
                    return capped / (constant + capped)
                if not extract_type(node.ufl_operands[0], Exp):
                    return numerator / (constant + capped)
        return self.reuse_if_untouched(node, numerator, denominator)
