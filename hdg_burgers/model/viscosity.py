"""A viscosity that is more than one number."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.classes import CompoundDerivative, ScalarValue, Zero
from ufl.core.expr import Expr
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from hdg_burgers.model.powers import with_safe_powers
from hdg_burgers.support.errors import InputError


class Viscosity:
    """ν(x, t, u, |∇u|, h) in UFL. Calling it gives ν for some u, and counts an undershoot as zero.

    Attributes:
        label: How a message names it.
        stated: The formula as the user gave it.
        u, slope: The stand-ins that the formula has for u and for |∇u|.
        depends_on_u: Whether it reads u or the slope.
        is_uniform: Whether it is the same everywhere.
        changes: Whether it can change during a run.
    """

    def __init__(
        self,
        label: str,
        stated: Expr,
        stand_ins: tuple[Expr, Expr],
        size: Expr,
        varies: Callable[[list[Expr]], bool],
    ) -> None:
        """`size` is that of u. `varies` tells whether data could change with u held fixed."""
        self.label = label
        self.stated = stated
        self.u, self.slope = stand_ins
        if any(
            self.u in extract_coefficients(each)
            for each in extract_type(stated, CompoundDerivative)
        ):
            raise InputError(f"{label} differentiates u. Use slope, which is |∇u|, in its place.")
        self._size = size
        self._varies = varies
        self.depends_on_u = self._reads_u(stated)
        self.changes = varies([stated]) or self.depends_on_u
        in_space = (ufl.Coefficient, ufl.classes.GeometricQuantity)
        self.is_uniform = not extract_type(stated, in_space)
        self._safe = with_safe_powers(stated, self.u, size)
        self._subtracted: Viscosity | None = None
        self.has_roots = size in extract_type(self._safe, ufl.Constant)

    def __call__(self, u: Expr | None = None, gradient: Expr | None = None) -> Expr:
        """ν. The gradient is u's own unless one is given, and its sign does not matter."""
        nu = ufl.max_value(self.signed(u, gradient), 0)
        return nu - self._subtracted(u, gradient) if self._subtracted else nu

    def signed(self, u: Expr | None = None, gradient: Expr | None = None) -> Expr:
        """The formula's own value, which may be negative."""
        if not self.depends_on_u:
            return self.stated
        gradient = ufl.grad(u) if gradient is None else gradient
        square = ufl.inner(gradient, gradient)
        value = ufl.replace(self._safe, {self.u: u, self.slope: ufl.sqrt(square)})
        if self.slope not in extract_coefficients(self._safe):
            return value
        # Where u is flat, the slope has no derivative.
        flat = ufl.replace(
            self._safe, {self.u: u, self.slope: ufl.conditional(square > 0, 1.0, 0.0)}
        )
        return ufl.conditional(square > 0, value, flat)

    def like(self, stated: Expr) -> "Viscosity":
        """A viscosity with another formula in the same stand-ins."""
        return Viscosity(self.label, stated, (self.u, self.slope), self._size, self._varies)

    @cached_property
    def parts(self) -> "tuple[Viscosity | None, Viscosity | None]":
        """The limit of ν as h vanishes, and the eddy viscosity, which is the rest.

        There is an eddy viscosity only if the effect of h on ν depends on u or on the slope.
        """
        if not self.depends_on_u or not self._reads_u(self._derivative_by_size()):
            return self, None
        try:
            limit = map_expr_dag(_WithoutSize(), self.stated)
        except (ValueError, ArithmeticError):  # ν has no limit.
            return self, None
        if isinstance(limit, Zero):
            return None, self
        rest = self.like(limit)
        eddy = copy(self)
        eddy._subtracted = rest
        return rest, eddy

    def _derivative_by_size(self) -> Expr:
        volume = ufl.variable(ufl.Coefficient(self.slope.ufl_function_space()))
        sizes = dict.fromkeys(extract_type(self.stated, ufl.JacobianDeterminant), volume)
        return expand_derivatives(ufl.diff(ufl.replace(self.stated, sizes), volume))

    def _reads_u(self, expression: Expr) -> bool:
        return bool({self.u, self.slope} & set(extract_coefficients(expression)))


class _WithoutSize(MultiFunction):
    """Puts zero in the place of h, and of its powers."""

    expr = MultiFunction.reuse_if_untouched

    def jacobian_determinant(self, node: Expr) -> Expr:
        return Zero()

    def max_value(self, node: Expr, first: Expr, second: Expr) -> Expr:
        # This is how a magnitude is written.
        is_zero = isinstance(first, Zero) and isinstance(second, Zero)
        return first if is_zero else self.expr(node, first, second)

    def sqrt(self, node: Expr, base: Expr) -> Expr:
        return base if isinstance(base, Zero) else self.expr(node, base)

    def power(self, node: Expr, base: Expr, exponent: Expr) -> Expr:
        if isinstance(base, Zero) and not isinstance(exponent, ScalarValue | Zero):
            return base
        return self.expr(node, base, exponent)
