"""A viscosity that is more than one number."""

from collections.abc import Callable

import ufl
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr

from hdg_burgers.model.powers import with_safe_powers


class Viscosity:
    """ν(x, t, u, |∇u|, h) in UFL. Calling it gives ν for some u, and counts an undershoot as zero.

    Attributes:
        label: How a message names it.
        stated: As the user gave it, in stand-ins for u and the slope.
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
        self._u, self._slope = stand_ins
        self._size = size
        self._varies = varies
        self.depends_on_u = self._reads_u(stated)
        self.changes = varies([stated]) or self.depends_on_u
        in_space = (ufl.Coefficient, ufl.classes.GeometricQuantity)
        self.is_uniform = not extract_type(stated, in_space)
        self._safe = with_safe_powers(stated, self._u, size)
        self.has_roots = size in extract_type(self._safe, ufl.Constant)

    def __call__(self, u: Expr | None = None, gradient: Expr | None = None) -> Expr:
        """ν. The gradient is u's own unless one is given, and its sign does not matter."""
        return ufl.max_value(self.signed(u, gradient), 0)

    def signed(self, u: Expr | None = None, gradient: Expr | None = None) -> Expr:
        """The formula's own value, which may be negative."""
        if not self.depends_on_u:
            return self.stated
        gradient = ufl.grad(u) if gradient is None else gradient
        square = ufl.inner(gradient, gradient)
        value = ufl.replace(self._safe, {self._u: u, self._slope: ufl.sqrt(square)})
        if self._slope not in extract_coefficients(self._safe):
            return value
        # Where u is flat, the slope has no derivative.
        flat = ufl.replace(
            self._safe, {self._u: u, self._slope: ufl.conditional(square > 0, 1.0, 0.0)}
        )
        return ufl.conditional(square > 0, value, flat)

    def split(self) -> "tuple[Viscosity | None, Viscosity | None]":
        """The rest, and the eddy viscosity: the summands that read both u and the cell's size."""
        rest: list[Expr] = []
        eddy: list[Expr] = []
        for term in _summands(self.stated):
            scales_with_mesh = bool(extract_type(term, ufl.JacobianDeterminant))
            (eddy if scales_with_mesh and self._reads_u(term) else rest).append(term)
        return self._of(rest), self._of(eddy)

    def _of(self, terms: list[Expr]) -> "Viscosity | None":
        if not terms:
            return None
        return Viscosity(self.label, sum(terms), (self._u, self._slope), self._size, self._varies)

    def _reads_u(self, expression: Expr) -> bool:
        return bool({self._u, self._slope} & set(extract_coefficients(expression)))


def _summands(expression: Expr) -> list[Expr]:
    if not isinstance(expression, ufl.classes.Sum):
        return [expression]
    return [term for operand in expression.ufl_operands for term in _summands(operand)]
