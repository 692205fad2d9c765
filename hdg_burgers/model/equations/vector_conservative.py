"""The vector equation u_t + ½ ∇·(u ⊗ u) = ν Δu."""

import ufl
from ufl import dot, max_value, min_value

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing, faster
from hdg_burgers.model.equations.vector import normal_speed


class VectorConservative(Equation):
    """An equation whose waves move at u·n and at half of that."""

    is_vector = True
    is_bounded = False

    def flux(self, u: Expr) -> Expr:
        return 0.5 * ufl.outer(u, u)

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """The mean of F between u and û, as in the scalar equation."""
        a = dot(u, n)
        a_hat = dot(u_hat, n)
        mean = ((2 * a + a_hat) * u + (a + 2 * a_hat) * u_hat) * (1 / 12)
        flux = mean + normal_speed(a, a_hat, smoothing) * (u - u_hat)
        return flux, flux

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """The flux of Harten, Lax and van Leer."""
        a = dot(u, n)
        b = dot(other, n)
        out = max_value(max_value(a, b), 0)
        back = min_value(min_value(a, b), 0)
        mixed = 0.5 * (out * a * u - back * b * other) + out * back * (other - u)
        return mixed * ufl.conditional(out > back, 1 / (out - back), 0)

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return faster(dot(u, n), dot(other, n))
