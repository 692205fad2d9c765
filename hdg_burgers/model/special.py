"""Functions of one argument that UFL lacks or differentiates badly.

The kernels know each as lanes_NAME, in lanes.h.
"""

import math
from collections.abc import Callable

import ufl
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal
from ufl.mathfunctions import Atan2, MathFunction

# Each function's derivative, from its argument x and its own value f.
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "floor": lambda x, f: ufl.zero(),
    # The number at an address.
    "fetch": lambda x, f: ufl.zero(),
    # The identity. It marks a table that is too long to be sampled, and has stops of its own.
    "record": lambda x, f: ufl.as_ufl(1.0),
    # The identity again. It keeps a sum from being taken apart.
    "whole": lambda x, f: ufl.as_ufl(1.0),
    "tanh": lambda x, f: 1 - f * f,
    "asinh": lambda x, f: 1 / ufl.sqrt(x * x + 1),
    "acosh": lambda x, f: 1 / ufl.sqrt((x - 1) * (x + 1)),
    "atanh": lambda x, f: 1 / ((1 - x) * (1 + x)),
    "log2": lambda x, f: 1 / (math.log(2) * x),
    "log10": lambda x, f: 1 / (math.log(10) * x),
    "cbrt": lambda x, f: 1 / (3 * f * f),
    "erfc": lambda x, f: -2 / math.sqrt(math.pi) * ufl.exp(-x * x),
}


class Special(MathFunction):
    """A function from the table of derivatives above, applied to scalar UFL.

    UFL tells nodes apart by their type, which all these share. So the name goes into the hash
    here, and into a kernel's identity through `special_names`.
    """

    __slots__ = ()

    @property
    def name(self) -> str:
        """The function's name."""
        return self._name

    def derivative(self) -> Expr:
        """The derivative with respect to the argument."""
        return _DERIVATIVES[self._name](self.ufl_operands[0], self)

    def _ufl_expr_reconstruct_(self, argument: Expr) -> "Special":
        return Special(self._name, argument)

    def _ufl_compute_hash_(self) -> int:
        return hash((self._name, self.ufl_operands[0]))


class Locate(Atan2):
    """The number of the interval that holds x, on the axis at an address.

    It borrows the type of UFL's only function of two arguments. Use it through `locate`.
    """

    __slots__ = ()
    name = "locate"

    def _ufl_expr_reconstruct_(self, axis: Expr, x: Expr) -> "Locate":
        return Locate(axis, x)

    def _ufl_compute_hash_(self) -> int:
        return hash((self.name, *self.ufl_operands))


def locate(axis: Expr, x: Expr) -> Expr:
    """The number of the interval that holds x. The floor gives it a derivative of zero."""
    return Special("floor", Locate(axis, x))


def special_names(form: ufl.Form) -> list[str]:
    """What a form's signature leaves out: the names of its special functions, in order."""
    nodes = (node for part in form.integrals() for node in unique_post_traversal(part.integrand()))
    return [node.name for node in nodes if isinstance(node, Special | Locate)]


def magnitude(value: Expr) -> Expr:
    """|value|. UFL's own Abs becomes its own operand wherever two of them come to be nested."""
    return ufl.max_value(value, -value)
