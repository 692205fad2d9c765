"""Rewrites users' UFL into the same function, in a form that is safe to differentiate."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ufl
from ufl.algorithms import extract_type
from ufl.classes import (
    Abs,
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

from hdg_burgers.model.special import Special, magnitude
from hdg_burgers.support.errors import InputError

# Beyond this a front is flat to round-off, and its second derivative still fits in a double.
_LARGEST_EXPONENT = 150.0


def rewritten(name: str, expression: Any) -> Any:
    """The expression with conditions as numbers, and tanh(z) and a / (b + exp(z)) made safe."""
    _refuse_cycles(name, expression)
    return _number(map_expr_dag(_Rewriter(), expression))


@contextmanager
def nested_abs_allowed() -> Iterator[None]:
    """While a user's function builds its UFL, let it write abs(abs(a)).

    UFL returns the inner node for that, and then sets it up again as its own operand.
    """
    set_up = Abs.__init__
    Abs.__init__ = lambda node, operand: None if operand is node else set_up(node, operand)
    try:
        yield
    finally:
        Abs.__init__ = set_up


def _refuse_cycles(name: str, expression: Any) -> None:
    waiting = [expression]
    seen = set()
    while waiting:
        node = waiting.pop()
        if any(operand is node for operand in node.ufl_operands):
            raise InputError(f"{name} has abs(abs(...)), which UFL cannot hold. Leave one out.")
        if id(node) not in seen:
            seen.add(id(node))
            waiting += node.ufl_operands


def _number(value: Any) -> Any:
    return ufl.conditional(value, 1.0, 0.0) if isinstance(value, Condition) else value


def _capped_exp(exponent: Any) -> Any:
    return ufl.exp(ufl.min_value(exponent, _LARGEST_EXPONENT))


class _Rewriter(MultiFunction):
    def expr(self, node: Any, *operands: Any) -> Any:
        takes_conditions = isinstance(node, AndCondition | OrCondition | NotCondition)
        kept = len(operands) if takes_conditions else int(isinstance(node, Conditional))
        return self.reuse_if_untouched(node, *operands[:kept], *map(_number, operands[kept:]))

    def abs(self, node: Any, argument: Any) -> Any:
        is_scalar = not node.ufl_shape and not node.ufl_free_indices
        return magnitude(_number(argument)) if is_scalar else self.expr(node, argument)

    def tanh(self, node: Any, argument: Any) -> Any:
        # UFL's own derivative calls cosh, which overflows.
        return Special("tanh", _number(argument))

    def division(self, node: Any, numerator: Any, denominator: Any) -> Any:
        terms = denominator.ufl_operands if isinstance(denominator, Sum) else ()
        for constant, growing in (terms, terms[::-1]) if terms else ():
            if isinstance(growing, Exp) and not extract_type(constant, (SpatialCoordinate, Exp)):
                capped = _capped_exp(*growing.ufl_operands)
                if numerator == growing:
                    return capped / (constant + capped)
                if not extract_type(node.ufl_operands[0], Exp):
                    return _number(numerator) / (constant + capped)
        return self.expr(node, numerator, denominator)
