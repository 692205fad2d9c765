"""The mathematics, as docs/method.md states it. No other module writes any of it.

Here `ds` runs over the whole boundary of every cell, and `n` is that cell's outward normal.
`jump` stands for Πu - û, a function on facets: UFL has no projection Π, so `diffusion` builds
its matrix from the form `projection`.
"""

from typing import Any

import ufl
from ufl import div, dot, grad, inner

from hdg_burgers.meshes.geometry import Geometry

Expr = Any


class Forms:
    """The forms on one mesh, integrated exactly for u of degree k."""

    def __init__(self, mesh: ufl.Mesh, geometry: Geometry, k: int) -> None:
        self.mesh, self.n = mesh, ufl.FacetNormal(mesh)
        self.ones = ufl.as_vector([1] * geometry.dim)
        extra = geometry.determinant_degree
        self.dx = ufl.dx(mesh, degree=2 * k + extra)
        self.ds = ufl.ds(mesh, degree=2 * k + extra)
        # On simplices a derivative lowers the degree of the cubic terms.
        self.cubic_dx = ufl.dx(mesh, degree=3 * k - geometry.is_simplex + extra)
        self.cubic_ds = ufl.ds(mesh, degree=3 * k + extra)

    def A_h(self, q: Expr, r: Expr) -> ufl.Form:
        """The flux's mass."""
        return inner(q, r) * self.dx

    def C_h(self, u: Expr, u_hat: Expr, r: Expr) -> ufl.Form:
        """The weak gradient, negated."""
        return u * div(r) * self.dx - u_hat * dot(r, self.n) * self.ds

    def flux_equation(self, q: Expr, u: Expr, jump: Expr, r: Expr) -> ufl.Form:
        """A_h - C_h, with u - jump = û + u - Πu in the place of û.

        That is û itself whenever r·n lies in the trace space, as in the paper. When it does not,
        the extra part is what keeps the equation consistent.
        """
        return self.A_h(q, r) - self.C_h(u, u - jump, r)

    def S_h(self, tau: Expr, jump: Expr, test_jump: Expr) -> ufl.Form:
        """The stabilisation, without its factor ν."""
        return tau * jump * test_jump * self.ds

    def projection(self, u: Expr, projected: Expr, mu: Expr) -> ufl.Form:
        """Vanishes for every μ when `projected` is Πu."""
        return (projected - u) * mu * self.ds

    def mass(self, u: Expr, w: Expr) -> ufl.Form:
        """(u, w). It shares the cubic terms' rule, so that a kernel evaluates u only once."""
        return u * w * self.cubic_dx

    def B_h(self, v: Expr, u: Expr, u_hat: Expr, w: Expr, mu: Expr) -> ufl.Form:
        """Skew-symmetric convection by b(v) = v (1, ..., 1)."""
        b = v * self.ones
        in_cells = dot(b, grad(u)) * w - dot(b * u, grad(w))
        on_facets = dot(b, self.n) * (u_hat * w - u * mu)
        return (1 / 3) * in_cells * self.cubic_dx + (1 / 3) * on_facets * self.cubic_ds

    def open_B_h(self, v: Expr, u_hat: Expr, mu: Expr) -> ufl.Form:
        """What B_h needs where û is free on the boundary."""
        return (1 / 3) * v * dot(self.ones, self.n) * u_hat * mu * self.cubic_ds

    def conservative(self, u: Expr, u_hat: Expr, w: Expr, mu: Expr, floor: Expr) -> ufl.Form:
        """Convection in divergence form. `floor` is a small speed that smooths α at zero."""
        s = dot(self.ones, self.n)
        alpha = abs(s) * ufl.sqrt((u * u + u_hat * u_hat) * 0.5 + floor * floor)
        flux = s * (1 / 6) * (u * u + u * u_hat + u_hat * u_hat) + alpha * (u - u_hat)
        in_cells = -0.5 * u * u * dot(self.ones, grad(w))
        return in_cells * self.cubic_dx + flux * (w - mu) * self.cubic_ds

    def open_conservative(self, u_hat: Expr, mu: Expr) -> ufl.Form:
        """The flux that leaves where û is free on the boundary."""
        return 0.5 * dot(self.ones, self.n) * u_hat * u_hat * mu * self.cubic_ds

    def source_for(self, u: Expr, t: Expr, nu: Expr) -> Expr:
        """The f for which u solves Burgers' equation."""
        return ufl.diff(u, t) - nu * div(grad(u)) + u * dot(self.ones, grad(u))

    def flux_of(self, u: Expr) -> Expr:
        """The q that belongs to u."""
        return -grad(u)

    def neumann_data_for(self, u: Expr, nu: Expr) -> Expr:
        """ν ∂u/∂n."""
        return nu * dot(grad(u), self.n)
