"""The paper's forms, assembled by DOLFINx on the facet submesh, give the kernels' matrices."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from dolfinx.fem.petsc import assemble_matrix
from dolfinx.mesh import GhostMode
from helpers import WORLD, scrambled
from scipy.sparse import csr_array, vstack

from hdg_burgers import HDG, InputError, Problem, SemiDiscrete

pytestmark = pytest.mark.parallel
NU = 0.3


def dense(form, system):
    matrix = assemble_matrix(fem.form(form, entity_maps=system.entity_maps))
    matrix.assemble()
    rows = csr_array(matrix.getValuesCSR()[::-1], (matrix.local_size[0], matrix.size[1]))
    matrix.destroy()
    return vstack(WORLD.allgather(rows)).toarray()


def by_dolfinx(form, system):
    """The matrix of a form in (u, û) and (w, μ), with all of u before all of û."""
    blocks = ufl.extract_blocks(form)
    sizes = [s.dofmap.index_map.size_global * s.dofmap.bs for s in (system.V, system.M)]
    return np.block(
        [
            [
                dense(block, system) if block else np.zeros((height, width))
                for block, width in zip(row, sizes, strict=True)
            ]
            for row, height in zip(blocks, sizes, strict=True)
        ]
    )


def places_of_unknowns(system):
    """Where each entry of the ranks' x lies among all of u and all of û."""
    V, M = (space.dofmap for space in (system.V, system.M))
    u = np.arange(*np.multiply(V.bs, V.index_map.local_range))
    trace = V.bs * V.index_map.size_global + M.bs * M.index_map.local_range[0] + system.trace_dofs
    return np.concatenate(WORLD.allgather(np.concatenate([u, trace])))


@pytest.mark.parametrize(
    ("cell_type", "n", "method", "data"),
    [
        ("tetrahedron", 2, HDG(2, 1), {}),
        ("triangle", 3, HDG(2), {"direction": [1, -2]}),
        ("triangle", 2, HDG(3, 2, 3, tau="2/h + x"), {}),
        ("interval", 5, HDG(2, 1), {}),
        ("quadrilateral", 2, HDG(2, 1), {}),
        ("hexahedron", 2, HDG(1), {}),
        ("triangle", 2, HDG(2, 1), {"equation": "vector"}),
    ],
)
def test_the_forms_give_the_jacobian(cell_type, n, method, data):
    mesh = scrambled(n, cell_type, ghost_mode=GhostMode.shared_facet if n == 3 else GhostMode.none)
    is_scalar = "equation" not in data
    system = SemiDiscrete(Problem(mesh, NU, initial="sin(3*x)" if is_scalar else 0, **data), method)
    x = system.initial()
    forms = system.forms
    both = ufl.MixedFunctionSpace(system.V, system.M)
    u, u_hat = ufl.TrialFunctions(both)
    w, mu = ufl.TestFunctions(both)
    r = ufl.TestFunction(system.Q)

    A = dense(forms.A_h(ufl.TrialFunction(system.Q), r), system)
    no_u = fem.Function(system.V)
    no_trace = fem.Function(system.M)
    by_u = ufl.derivative(forms.C_h(no_u, no_trace, r), no_u)
    by_trace = ufl.derivative(forms.C_h(no_u, no_trace, r), no_trace)
    C = np.hstack([dense(by_u, system), dense(by_trace, system)])
    expected = NU * C.T @ np.linalg.solve(A, C) + by_dolfinx(forms.S_h(u, u_hat, w, mu), system)
    if is_scalar:
        at = system.solution(0, x)
        linearised = forms.B_h(at.u, u, u_hat, w, mu) + forms.B_h(u, at.u, at.trace, w, mu)
        expected += by_dolfinx(linearised, system)

    places = places_of_unknowns(system)
    ours = vstack(WORLD.allgather(system.jacobian(0, x))).toarray()
    np.testing.assert_allclose(ours, expected[np.ix_(places, places)], atol=1e-11 * abs(ours).max())


def test_a_form_that_the_problem_lacks_is_refused():
    system = SemiDiscrete(Problem(scrambled(4, "interval"), "1 + x", initial=0, flux="u^3"), HDG(2))
    u = fem.Function(system.V)
    u_hat = fem.Function(system.M)
    with pytest.raises(InputError, match="is conservative"):
        system.forms.B_h(u, u, u_hat, u, u_hat)
    with pytest.raises(InputError, match="not a constant"):
        system.forms.S_h(u, u_hat, u, u_hat)


@pytest.mark.parametrize(
    "data", [{"equation": "vector"}, {"flux": ["u^3/3 + t*u", "x*u"]}], ids=["vector", "law"]
)
def test_the_forms_give_the_residual_of_any_equation(data):
    problem = Problem(scrambled(2, "triangle"), NU, initial="sin(3*x) + y", **data)
    system = SemiDiscrete(problem, HDG(1))
    x = system.initial()
    at = system.solution(0.4, x)
    w, mu = ufl.TestFunctions(ufl.MixedFunctionSpace(system.V, system.M))
    forms = system.forms
    form = NU * forms.C_h(w, mu, at.q) + forms.S_h(at.u, at.trace, w, mu)
    form += forms.convection(at.u, at.trace, w, mu, t=0.4)
    parts = []
    for block in fem.form(ufl.extract_blocks(form), entity_maps=system.entity_maps):
        vector = fem.assemble_vector(block)
        vector.scatter_reverse(la.InsertMode.add)
        parts.append(vector.array)
    expected = np.append(parts[0][: len(x) - len(system.trace_dofs)], parts[1][system.trace_dofs])
    np.testing.assert_allclose(system.residual(0.4, x), expected, atol=1e-12)
