"""The paper's forms with the paper's arguments, for DOLFINx to assemble on the facet submesh."""

from itertools import product
from math import factorial

import basix
import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad, inner
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.stabilisation import tau_on_cells
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model.equations.equation import Smoothing
from hdg_burgers.model.special import special_names
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_CELL_BOUNDARIES = 1


class PaperForms:
    """A_h, C_h, S_h and B_h: the UFL of the kernels, with this problem's τ, ν and b filled in.

    Attributes:
        dx: The measure of the cells.
        ds: The measure of the whole boundary of every cell.
        n: The outward normal of a cell.
        tau: τ, as a DOLFINx function.
    """

    def __init__(self, problem: DiscreteProblem, smoothing: Smoothing) -> None:
        self._smoothing = smoothing
        self._problem = problem
        self._spaces = spaces = problem.spaces
        facets = np.indices(spaces.trace.mesh_facets.shape, np.int32)
        pairs = np.moveaxis(facets, 0, 2).ravel()
        ds = ufl.ds(_CELL_BOUNDARIES, subdomain_data=[(_CELL_BOUNDARIES, pairs)])
        self._forms = Forms(spaces.domain, spaces.geometry, spaces.degree, ds)
        self.dx = self._forms.dx
        self.ds = self._forms.ds
        self.n = self._forms.n
        assert problem.method.tau is not None
        tau = tau_on_cells("tau", problem.method.tau, problem.symbols)
        constants = spaces.space(0).ufl_element()
        self.tau = spaces.functions.on_cells("tau", constants, lanes.from_cells(tau[:, None]))

    def A_h(self, q: Expr, r: Expr) -> ufl.Form:
        """The form (q, r)."""
        return self._forms.A_h(q, r)

    def C_h(self, u: Expr, u_hat: Expr, r: Expr) -> ufl.Form:
        """The form (u, ∇·r) - ⟨û + u - Πu, r·n⟩. In the paper's spaces, u - Πu drops out."""
        spaces = self._spaces
        form = self._forms.C_h(u, u_hat, r)
        if spaces.flux_degree > spaces.trace_degree:
            form -= self._beyond_trace(1, u, dot(r, self.n))
        return form

    def S_h(self, u: Expr, u_hat: Expr, w: Expr, mu: Expr, nu: Expr = None) -> ufl.Form:
        """The form ν ⟨τ (Πu - û), Πw - μ⟩. Without `nu`, ν is the problem's constant."""
        if nu is None and self._problem.diffusion.viscosity:
            raise InputError("the viscosity is not a constant, so S_h needs one as its nu")
        weight = self._with_constants(self._problem.diffusion.nu) if nu is None else nu
        form = self._forms.S_h(weight * self.tau, u - u_hat, w - mu)
        if self._spaces.trace_degree < self._spaces.degree:
            form -= self._beyond_trace(weight * self.tau, u, w)
        return form

    def B_h(self, v: Expr, u: Expr, u_hat: Expr, w: Expr, mu: Expr) -> ufl.Form:
        """The skew form ⅓ [(b(v)·∇u, w) - (b(v) u, ∇w) + ⟨b(v)·n, û w - u μ⟩]."""
        if self._problem.method.convection != "skew":
            raise InputError(
                "B_h is the skew form, and this system's convection is conservative. The form "
                "`convection` gives that."
            )
        velocity = self._with_constants(self._problem.equation.velocity(v))
        return self._forms.B_h(velocity, u, u_hat, w, mu)

    def convection(self, u: Expr, u_hat: Expr, w: Expr, mu: Expr, t: float = 0.0) -> ufl.Form:
        """The system's own convection at a time: B_h(u; u, û; w, μ), or its conservative form."""
        problem = self._problem
        if problem.method.convection == "skew":
            return self.B_h(u, u, u_hat, w, mu)
        form = self._forms.hybridised(problem.equation, u, u_hat, w, mu, self._smoothing)
        may_jump = problem.interfaces and problem.interfaces.may_jump
        if may_jump or special_names(form):
            raise InputError(
                "the flux may jump across facets, or it uses a table or a function that only our "
                "kernels know, so DOLFINx cannot assemble it. Use residual and jacobian."
            )
        problem.symbols.time.value[...] = checks.number("t", t)
        return self._with_constants(form)

    def _with_constants(self, expression: Expr) -> Expr:
        """An expression with DOLFINx's constants in the place of our parameters."""
        mesh = self._spaces.mesh
        ours = extract_type(expression, Parameter)
        return ufl.replace(expression, {p: fem.Constant(mesh, p.value.item(0)) for p in ours})

    def _beyond_trace(self, weight: Expr, a: Expr, b: Expr) -> ufl.Form:
        """The form ⟨weight (a - Πa), b - Πb⟩, for a and b of degree k and a trace of degree k - 1.

        UFL has no Π. The kernels build its matrix on each cell, which DOLFINx cannot do.
        """
        geometry = self._spaces.geometry
        k = self._spaces.degree
        if not geometry.is_affine and geometry.dim > 1 and geometry.element.degree > 1:
            raise InputError("on curved cells, UFL can state Π only if trace_degree is the degree")
        if geometry.dim == 1:
            return ufl.Form([])
        if geometry.facet_type == basix.CellType.triangle:
            return weight * self._highest_modes_on_triangles(a, b) * self.ds
        # Gauss's k points are the zeros of the highest mode, so that rule gives ⟨Πa, Πb⟩.
        points, weights = basix.make_quadrature(geometry.facet_type, 2 * k - 1)
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        gauss = self.ds(metadata={"quadrature_rule": "custom", **rule})
        return weight * inner(a, b) * self.ds - weight * inner(a, b) * gauss

    def _highest_modes_on_triangles(self, a: Expr, b: Expr) -> Expr:
        """The mean of (a - Πa)(b - Πb) on a facet, from their terms ξⁱηʲ with i + j = k."""
        k = self._spaces.degree
        triangle = basix.CellType.triangle
        points, weights = basix.make_quadrature(triangle, 2 * k)
        xi, eta = points.T
        monomials = np.array([xi**i * eta ** (k - i) for i in range(k + 1)])
        lower = basix.tabulate_polynomials(basix.PolynomialType.legendre, triangle, k - 1, points)
        remainders = monomials - (monomials * weights @ lower.T) @ lower
        means = remainders * weights @ remainders.T / weights.sum()
        edges = ufl.classes.FacetJacobian(self._spaces.domain)

        def coefficient(function: Expr, i: int) -> Expr:
            for edge in [0] * i + [1] * (k - i):
                function = dot(grad(function), edges[:, edge])
            return function / (factorial(i) * factorial(k - i))

        pairs = product(range(k + 1), repeat=2)
        return sum(means[i, j] * inner(coefficient(a, i), coefficient(b, j)) for i, j in pairs)
