"""The scalar equation u_t + u b·∇u = ν Δu, for a constant direction b."""

import ufl
from ufl import dot, grad, max_value, min_value

from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing, faster


class Burgers(Equation):
    """The paper's equation has b = (1, ..., 1)."""

    has_skew_form = True

    def __init__(self, dim: int, direction: Expr = None) -> None:
        super().__init__(dim)
        self.b = ufl.as_vector([1] * dim) if direction is None else direction

    def flux(self, u: Expr) -> Expr:
        return 0.5 * u * u * self.b

    def velocity(self, v: Expr) -> Expr:
        return v * self.b

    def convection(self, u: Expr) -> Expr:
        return u * dot(self.b, grad(u))

    def hybridised(self, u: Expr, u_hat: Expr, n: Expr, smoothing: Smoothing) -> tuple[Expr, Expr]:
        """The first part conserves energy, and the second dissipates it."""
        s = dot(self.b, n)
        squared = (u * u + u_hat * u_hat) * 0.5 + smoothing.value**2
        alpha = ufl.sqrt(s * s * squared + smoothing.speed**2)
        flux = s * (1 / 6) * (u * u + u * u_hat + u_hat * u_hat) + alpha * (u - u_hat)
        return flux, flux

    def upwind(self, u: Expr, other: Expr, n: Expr) -> Expr:
        """Godunov's flux."""
        s = dot(self.b, n)
        sign = ufl.conditional(s < 0, -1.0, 1.0)
        return 0.5 * s * max_value(max_value(sign * u, 0), -min_value(sign * other, 0)) ** 2

    def speed(self, u: Expr, other: Expr, n: Expr) -> Expr:
        return abs(dot(self.b, n)) * faster(u, other)

    def shock_speed(self, low: Expr, high: Expr, spread: Expr) -> Expr:
        return ufl.sqrt(dot(self.b, self.b) / self.dim) * (high - low)
