"""The vector equation u_t + (u·∇)u = ν Δu."""

import ufl
from ufl import dot, grad, inner

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing, faster


class Vector(Equation):
    """(u·∇)u has no divergence form, so a facet's terms are multiples of the jump there.

    They are chosen so that equal components give the scalar equation's fluxes. Shocks in such
    flows then move at the right speed.
    """

    is_vector = True
    is_conservative = False

    def convection(self, u: Expr) -> Expr:
        return dot(grad(u), u)

    def in_cells(self, u: Expr, w: Expr) -> Expr:
        return inner(self.convection(u), w)

    def leaving(self, u: Expr, n: Expr) -> Expr:
        return ufl.zero(self.dim)

    def outward_flux(self, u: Expr, n: Expr) -> Expr:
        """The scalar equation's, when the components are equal."""
        return 0.5 * dot(u, n) * u

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        a = dot(u, n)
        a_hat = dot(u_hat, n)
        alpha = normal_speed(a, a_hat, smoothing)
        jump = u - u_hat
        to_cell = (alpha - (2 * a + a_hat) * (1 / 6)) * jump
        to_trace = (alpha + (a + 2 * a_hat) * (1 / 6)) * jump
        return to_cell, to_trace

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """The jump, at the speed with which Godunov's solution for u·n brings it into the cell."""
        a = dot(u, n)
        b = dot(other, n)
        is_fan = ufl.And(a < 0, b > 0)
        entering = ufl.conditional(is_fan, a * a / (a - b), ufl.min_value(a + b, 0))
        return 0.5 * entering * (other - u)

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return faster(dot(u, n), dot(other, n))


def normal_speed(a: Expr, a_hat: Expr, smoothing: Smoothing) -> Expr:
    """A smooth stand-in for the larger of |a| and |â|."""
    return ufl.sqrt((a * a + a_hat * a_hat) * 0.5 + smoothing.value**2 + smoothing.speed**2)
