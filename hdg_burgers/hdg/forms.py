"""The weak forms, in the paper's order. The equation supplies its own convection.

The paper's scheme seeks q, u and û for which, with any r, w and μ,

    A_h(q, r) - C_h(u, û; r) = 0,
    (u_t, w) + ν C_h(w, μ; q) + S_h(u, û; w, μ) + B_h(u; u, û; w, μ) = (f, w).

elimination.py solves the first equation for q on each cell. semidiscrete/ holds what is left.

Here `ds` runs over the whole boundary of every cell, and `n` is that cell's outward normal.
`jump` stands for Πu - û, a function on facets: UFL has no projection Π, so elimination.py builds
its matrix from the form `projection`.
"""

import ufl
from ufl import div, dot, grad, inner

from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.equations.equation import Equation, Expr, Smoothing


def cubic_degrees(geometry: Geometry, k: int, extra: int) -> tuple[int, int]:
    """The quadrature degrees in cells and on facets, for a quadratic flux times a test function."""
    # On simplices a derivative lowers the degree.
    return 3 * k - geometry.is_simplex + extra, 3 * k + extra


class Forms:
    """The forms on one mesh, integrated exactly for u of degree k and a quadratic flux."""

    def __init__(
        self, mesh: ufl.Mesh, geometry: Geometry, k: int, ds: ufl.Measure = ufl.ds
    ) -> None:
        """Our kernels let any `ds` cover every facet. DOLFINx needs one that lists them."""
        self.mesh = mesh
        self.n = ufl.FacetNormal(mesh)
        extra = geometry.determinant_degree
        self.dx = ufl.dx(mesh, degree=2 * k + extra)
        self.ds = ds(domain=mesh, degree=2 * k + extra)
        self.viscous_dx = ufl.dx(mesh, degree=2 * k + 2 + extra)
        in_cells, on_facets = cubic_degrees(geometry, k, extra)
        self.cubic_dx = ufl.dx(mesh, degree=in_cells)
        self.cubic_ds = ds(domain=mesh, degree=on_facets)
        # On squares and cubes the gradient of u* has degree k + 1 in some direction.
        self.postprocessing_dx = ufl.dx(mesh, degree=2 * k + 2 * (not geometry.is_simplex) + extra)

    # The paper's four forms.

    def A_h(self, q: Expr, r: Expr) -> ufl.Form:
        """The flux's mass."""
        return inner(q, r) * self.dx

    def C_h(self, u: Expr, u_hat: Expr, r: Expr) -> ufl.Form:
        """The weak gradient, negated."""
        return inner(u, div(r)) * self.dx - inner(u_hat, dot(r, self.n)) * self.ds

    def S_h(self, tau: Expr, jump: Expr, test_jump: Expr) -> ufl.Form:
        """The stabilisation, without its factor ν."""
        return tau * inner(jump, test_jump) * self.ds

    def B_h(self, b: Expr, u: Expr, u_hat: Expr, w: Expr, mu: Expr) -> ufl.Form:
        """Skew-symmetric convection by the velocity b = b(v)."""
        in_cells = dot(b, grad(u)) * w - dot(b * u, grad(w))
        on_facets = dot(b, self.n) * (u_hat * w - u * mu)
        return (1 / 3) * in_cells * self.cubic_dx + (1 / 3) * on_facets * self.cubic_ds

    # The forms that are built from those four, or that complete them.

    def flux_equation(self, q: Expr, u: Expr, jump: Expr, r: Expr) -> ufl.Form:
        """A_h - C_h, with u - jump = û + u - Πu in the place of û.

        The two are equal whenever r·n lies in the trace space, as in the paper. When it does not,
        the extra part is what keeps the equation consistent.
        """
        return self.A_h(q, r) - self.C_h(u, u - jump, r)

    def weighted_A_h(self, nu: Expr, q: Expr, r: Expr) -> ufl.Form:
        """The form (ν q, r), which is ν C_h(w, μ; q) for r = q(w, μ). ν may vary and vanish."""
        return nu * inner(q, r) * self.viscous_dx

    def projection(self, u: Expr, projected: Expr, mu: Expr) -> ufl.Form:
        """The form that vanishes for every μ when `projected` is Πu."""
        return (projected - u) * mu * self.ds

    def mass(self, u: Expr, w: Expr) -> ufl.Form:
        """The form (u, w), by the cubic terms' rule, so that a kernel evaluates u only once."""
        return inner(u, w) * self.cubic_dx

    def open_B_h(self, b: Expr, u_hat: Expr, mu: Expr) -> ufl.Form:
        """The term that B_h needs where û is free on the boundary."""
        return (1 / 3) * dot(b, self.n) * u_hat * mu * self.cubic_ds

    def robin(self, a: Expr, u_hat: Expr, mu: Expr) -> ufl.Form:
        """The part of a Robin condition that depends on û."""
        return a * inner(u_hat, mu) * self.cubic_ds

    # Convection with the equation's own fluxes.

    def hybridised(
        self,
        equation: Equation,
        u: Expr,
        u_hat: Expr,
        w: Expr,
        mu: Expr,
        smoothing: Smoothing,
        dx: ufl.Measure | None = None,
    ) -> ufl.Form:
        """The conservative convection, which takes the place of B_h. `dx` replaces its rule."""
        to_cell, to_trace = equation.hybridised(u, u_hat, self.n, smoothing)
        on_facets = inner(to_cell, w) - inner(to_trace, mu)
        return equation.in_cells(u, w) * (dx or self.cubic_dx) + on_facets * self.cubic_ds

    def open_hybridised(self, equation: Equation, u_hat: Expr, mu: Expr) -> ufl.Form:
        """The flux that leaves where û is free on the boundary."""
        return inner(equation.leaving(u_hat, self.n), mu) * self.cubic_ds

    def wall(self, equation: Equation, u_hat: Expr, mu: Expr) -> ufl.Form:
        """The convection's term on a side whose whole flux is given. That flux is the load."""
        flux = equation.leaving(u_hat, self.n) + self.flux_condition(equation, u_hat)
        return inner(flux, mu) * self.cubic_ds

    def flux_condition(self, equation: Equation, u: Expr, g: Expr | None = None) -> Expr:
        """The diffusive flux that leaves where the whole flux is g, or zero: g - F(u)·n."""
        convected = equation.outward_flux(u, self.n)
        return -convected if g is None else g - convected

    def inflow_only(
        self, equation: Equation, u: Expr, g: Expr, w: Expr, smoothing: Smoothing
    ) -> ufl.Form:
        """The change from the hybridised flux to the upwind one on Dirichlet facets, for ν = 0."""
        change = equation.upwind(u, g, self.n) - equation.hybridised(u, g, self.n, smoothing)[0]
        return inner(change, w) * self.cubic_ds

    def open_inflow(self, velocity: Expr, u: Expr, beyond: Expr, w: Expr) -> ufl.Form:
        """The inflow of a value from beyond an open side. `velocity` is the speed along n."""
        return ufl.min_value(velocity, 0) * inner(beyond - u, w) * self.cubic_ds

    # The explicit half of an IMEX scheme: (u_t, w) is the integral of these two.

    def explicit_in_cells(
        self, equation: Equation, u: Expr, w: Expr, reaction: Expr | None
    ) -> Expr:
        """The integrand of the convection and the reaction inside a cell."""
        convection = -equation.in_cells(u, w)
        return convection if reaction is None else convection + inner(reaction, w)

    def explicit_on_facets(
        self, equation: Equation, u: Expr, other: Expr, w: Expr, for_derivatives: bool = False
    ) -> Expr:
        """The integrand of the upwind flux, where `other` is the value beyond the facet."""
        upwind = equation.upwind_for_derivatives if for_derivatives else equation.upwind
        return -inner(upwind(u, other, self.n), w)

    # Post-processing, and the data of an exact solution.

    def postprocessing(self, u_star: Expr, q: Expr, w: Expr) -> ufl.Form:
        """The form that vanishes when the gradient of `u_star` is as close to -q as it can be."""
        return inner(grad(u_star) + q, grad(w)) * self.postprocessing_dx

    def source_for(self, equation: Equation, u: Expr, t: Expr, nu: Expr) -> Expr:
        """The r + f for which u solves the equation."""
        return ufl.diff(u, t) - div(nu * grad(u)) + equation.convection(u)

    def flux_of(self, u: Expr) -> Expr:
        """The q that belongs to u."""
        return -grad(u)

    def neumann_data_for(self, u: Expr, nu: Expr) -> Expr:
        """The Neumann data ν ∂u/∂n of a u."""
        return nu * dot(grad(u), self.n)
