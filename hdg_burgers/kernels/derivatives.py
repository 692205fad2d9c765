"""Derivatives of UFL by its constants."""

from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction


def by_constant(expression: Expr, constant: ufl.Constant) -> Expr | None:
    """The derivative of a scalar whose own derivatives are expanded. None if it is zero."""
    if constant not in extract_type(expression, ufl.Constant):
        return None
    variable = ufl.variable(constant)
    derivative = ufl.diff(ufl.replace(expression, {constant: variable}), variable)
    derivative = map_expr_dag(_SafeLogarithms(), expand_derivatives(derivative))
    return None if isinstance(derivative, ufl.classes.Zero) else derivative


class _SafeLogarithms(MultiFunction):
    """The derivative of u^p by p is u^p ln u, which must be zero and not NaN where u is zero."""

    expr = MultiFunction.reuse_if_untouched

    def ln(self, node: Any, argument: Expr) -> Expr:
        return ufl.conditional(argument > 0, ufl.ln(argument), 0.0)
