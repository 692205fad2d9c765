"""What every equation states about its convection."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import ufl
from ufl import div, dot, grad, inner
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from hdg_burgers.model.special import magnitude


class Smoothing(NamedTuple):
    """Keeps a hybridised flux differentiable where nothing moves: a small u, and a tiny speed."""

    value: Expr
    speed: Expr


class Equation(ABC):
    """u_t + convection(u) = ν Δu + r + f, point by point, in UFL.

    The defaults suit a conservation law, whose convection is ∇·F(u). On a facet, n points out of
    the cell, û is the trace, and `other` is the value beyond the facet.

    Attributes:
        is_vector: Whether u has one component for each direction.
        has_skew_form: Whether `velocity` is defined, and with it the paper's form.
        is_conservative: Whether the convection is a divergence, so that there is a mass budget.
        is_bounded: Whether convection keeps each component within the range of its data.
        is_quadratic: Whether the flux is at most quadratic, so that a jump is one shock or one fan.
    """

    is_vector = False
    has_skew_form = False
    is_conservative = True
    is_bounded = True
    is_quadratic = True

    def __init__(self, dim: int) -> None:
        self.dim = dim

    def flux(self, u: Expr) -> Expr:
        """F(u)."""
        raise NotImplementedError

    def velocity(self, v: Expr) -> Expr:
        """b(v), by which the skew form convects."""
        raise NotImplementedError

    def convection(self, u: Expr) -> Expr:
        """The strong form."""
        return div(self.flux(u))

    def in_cells(self, u: Expr, w: Expr) -> Expr:
        """The weak form's integrand inside a cell."""
        return -inner(self.flux(u), grad(w))

    def leaving(self, u: Expr, n: Expr) -> Expr:
        """What a facet's terms come to when both sides agree."""
        return dot(self.flux(u), n)

    def outward_flux(self, u: Expr, n: Expr) -> Expr:
        """The F(u)·n of a condition on the whole flux."""
        return self.leaving(u, n)

    @abstractmethod
    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """The facet's terms for implicit schemes: that tested with w, and that with -μ."""

    @abstractmethod
    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """The facet's term for explicit schemes. It grows in proportion to the length of n."""

    def upwind_for_derivatives(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """The same values, written so that UFL's derivatives are right where u equals `other`."""
        return self.upwind(u, other, n)

    @abstractmethod
    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """The fastest wave along n between two states, times the length of n."""

    def velocity_along(self, u: Expr, n: Expr) -> Expr:
        """The signed velocity of the waves in a state, times the length of n."""
        if self.is_vector:
            return dot(u, n)
        state = ufl.variable(u)
        return dot(expand_derivatives(ufl.diff(self.flux(state), state)), n)

    def shock_speed(self, low: Expr, high: Expr, spread: Expr) -> Expr:
        """The speed that sets the viscosity of a jump, when all of u spans `spread`."""
        return high - low


def faster(first: Expr, second: Expr) -> Expr:
    """The larger of two speeds, whatever their signs."""
    return ufl.max_value(magnitude(first), magnitude(second))
