"""Rewrites users' UFL: conditions become numbers, and steep fronts get finite derivatives."""

from typing import Any

import ufl
from ufl.algorithms import extract_type
from ufl.classes import (
    AndCondition,
    Condition,
    Conditional,
    Exp,
    NotCondition,
    OrCondition,
    SpatialCoordinate,
    Sum,
)
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

# Beyond this a front is flat to round-off, and its second derivative still fits in a double.
_LARGEST_EXPONENT = 150.0


def without_overflow(expression: Any) -> Any:
    """The same function, with tanh(z) and a / (b + exp(z)) safe for any z."""
    return _number(map_expr_dag(_Rewriter(), expression))


def _number(value: Any) -> Any:
    return ufl.conditional(value, 1.0, 0.0) if isinstance(value, Condition) else value


def _capped_exp(exponent: Any) -> Any:
    return ufl.exp(ufl.min_value(exponent, _LARGEST_EXPONENT))


class _Rewriter(MultiFunction):
    def expr(self, node: Any, *operands: Any) -> Any:
        takes_conditions = isinstance(node, AndCondition | OrCondition | NotCondition)
        kept = len(operands) if takes_conditions else int(isinstance(node, Conditional))
        return self.reuse_if_untouched(node, *operands[:kept], *map(_number, operands[kept:]))

    def tanh(self, node: Any, argument: Any) -> Any:
        # Its derivatives then share one exponential, where UFL's would call cosh and sinh.
        return 1 - 2 / (1 + _capped_exp(2 * _number(argument)))

    def division(self, node: Any, numerator: Any, denominator: Any) -> Any:
        terms = denominator.ufl_operands if isinstance(denominator, Sum) else ()
        for constant, growing in (terms, terms[::-1]) if terms else ():
            if isinstance(growing, Exp) and not extract_type(
                constant, SpatialCoordinate
            ) | extract_type(constant, Exp):
                capped = _capped_exp(*growing.ufl_operands)
                if numerator == growing:
                    return capped / (constant + capped)
                if not extract_type(node.ufl_operands[0], Exp):
                    return _number(numerator) / (constant + capped)
        return self.expr(node, numerator, denominator)
