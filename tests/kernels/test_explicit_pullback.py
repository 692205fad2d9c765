"""The pullback of a stage's kernel is the transpose of its derivative: <w, J v> = <Jᵀw, v>.

The kernels only look the geometry and the neighbours up, so random numbers stand for both.
"""

import basix
import basix.ufl
import numpy as np
import pytest
import ufl

from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.explicit import stage_kernel
from hdg_burgers.kernels.explicit_pullback import stage_pullback
from hdg_burgers.kernels.kernel import Parameter, field_table, parameter_table
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.kernels.loops import Integral, StageIntegrals

BATCHES = 3


def integrals_on(cell, degree, shape):
    """A flux and a reaction with two constants. Each is quadratic in u, and linear in those."""
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(2,)))
    space = ufl.FunctionSpace(mesh, basix.ufl.element("DG", cell, degree, shape=shape))
    u = ufl.Coefficient(space)
    outer = ufl.Coefficient(space)
    w = ufl.TestFunction(space)
    a = Parameter(mesh, 0.7)
    b = Parameter(mesh, -1.3)
    speed = u[1] if shape else u
    in_cells = a * speed * ufl.inner(u, w.dx(0) + 2 * w.dx(1)) + b * ufl.inner(u.dx(1), w)
    on_facets = (a + b * ufl.FacetNormal(mesh)[0]) * speed * ufl.inner(outer - u, w)

    kind = basix.CellType[cell]
    along, weights = basix.make_quadrature(basix.CellType.interval, 2 * degree)
    ends = basix.geometry(kind)[basix.topology(kind)[1]]
    points = (np.hstack([1 - along, along]) @ ends).reshape(-1, 2)
    normals = basix.cell.facet_outward_normals(kind).repeat(len(along), axis=0)
    integrals = StageIntegrals(
        Integral(in_cells, ufl.zero(), *basix.make_quadrature(kind, 2 * degree)),
        Integral(on_facets, ufl.zero(), points, np.tile(weights, len(ends)), normals),
        u,
        outer,
        outer_basis=along ** np.arange(degree + 1),
        is_ensemble=False,
    )
    return integrals, a, b


@pytest.mark.parametrize(
    ("cell", "degree", "shape", "is_affine"),
    [("triangle", 2, (), True), ("triangle", 1, (2,), False), ("quadrilateral", 3, (), True)],
)
def test_the_pullback_is_the_transposed_derivative(cell, degree, shape, is_affine):
    random = np.random.default_rng(0)
    integrals, number, table = integrals_on(cell, degree, shape)
    nodes = integrals.u.ufl_element().basix_element.dim
    size = integrals.u.ufl_element().dim
    points = len(integrals.points)
    facets = len(basix.topology(basix.CellType[cell])[1])
    outer_size = facets * (degree + 1) * size // nodes
    forward = stage_kernel(integrals, np.eye(nodes) if is_affine else None)
    backward = stage_pullback(integrals, is_affine, [number], [table]).kernel
    assert forward.is_small == (cell == "triangle"), "the last case has factorised sums"

    # A cell has its metric, its inverse size, and an inverse mass, which is the identity here.
    metric = random.uniform(0.5, 1.5, (BATCHES, 5 * (1 if is_affine else points) + 1, LANES))
    mass = np.eye(1 if is_affine else nodes).reshape(1, -1, 1) * np.ones((BATCHES, 1, LANES))
    u, v, w = random.normal(size=(3, BATCHES, size, LANES))
    neighbours = random.integers(u.size, size=(BATCHES, outer_size, LANES), dtype=np.int32)

    def arguments(kernel, stage):
        return {
            "groups": 1,
            "period": BATCHES,
            "dt": np.ones(LANES),
            "stage": ArrayPointer(stage),
            "halo": np.zeros(1),
            "outer": neighbours,
            "reads_halo": np.zeros(BATCHES, np.int8),
            "geometry": np.concatenate([metric, mass], axis=1),
            "kinds": np.arange(BATCHES, dtype=np.int32),
            "fields": field_table([]),
            "constants": parameter_table(kernel.constants),
        }

    def moments(stage):
        out = np.zeros_like(u)
        forward.library.run(
            "stage",
            **arguments(forward, stage),
            start=ArrayPointer(np.zeros_like(u)),
            terms=0,
            slopes=[],
            weights=np.zeros(0),
            own_weight=1.0,
            out=ArrayPointer(out),
            **dict.fromkeys(["load", "slope", "rate", "keeps_totals", "totals"]),
        )
        return out

    by_u = np.zeros_like(u)
    by_outer = np.zeros(neighbours.shape)
    by_number = np.zeros((BATCHES, LANES))
    by_table = np.zeros((BATCHES, points, LANES))
    backward.library.run(
        "pull_back",
        **arguments(backward, u),
        terms=1,
        adjoints=[w],
        weights=np.ones(1),
        by_load=None,
        by_u=by_u,
        by_outer=by_outer,
        by_numbers=by_number,
        by_tables=[by_table],
    )

    # Central differences of a quadratic are exact, whatever their step.
    derivative = (moments(u + v) - moments(u - v)) / 2
    transposed = np.vdot(by_u, v) + np.vdot(by_outer, v.ravel()[neighbours])
    assert transposed == pytest.approx(np.vdot(w, derivative), rel=1e-11)
    for constant, by_constant in ((number, by_number), (table, by_table)):
        before = moments(u)
        constant.value += 1
        assert by_constant.sum() == pytest.approx(np.vdot(w, moments(u) - before), rel=1e-11)
