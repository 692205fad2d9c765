"""Orders of convergence in space and in time."""

import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, GROWING, box, front, orders, scrambled, slow

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, Tableau, converge, solve
from hdg_burgers.stepping.tableaux import SCHEMES


def spatial_orders(meshes, method, nu=0.5, **data):
    """The end time lets the error settle from that of the initial projection."""
    problems = [Problem(mesh, nu, **data) for mesh in meshes]
    return orders(*(solve(problem, method, 0.5, 5, "esdirk4").errors() for problem in problems))


@pytest.mark.parametrize(
    ("cell_type", "n", "k", "trace_degree", "flux_degree"),
    [
        ("interval", 8, 2, 2, 1),
        *(("triangle", 8, k, trace, k - 1) for k in (1, 2, 3, 4) for trace in (k, k - 1)),
        ("triangle", 8, 1, 0, 1),
        ("triangle", 8, 2, 1, 2),
        ("triangle", 8, 2, 2, 2),
        ("tetrahedron", 4, 1, 1, 0),
        ("tetrahedron", 3, 2, 2, 1),
        slow("tetrahedron", 3, 2, 1, 1),
        slow("tetrahedron", 2, 4, 4, 3),
        ("quadrilateral", 8, 1, 1, 0),
        ("quadrilateral", 8, 2, 2, 1),
        ("quadrilateral", 8, 2, 1, 1),
        ("hexahedron", 4, 1, 1, 0),
        slow("hexahedron", 4, 1, 0, 0),
        ("hexahedron", 3, 2, 2, 1),
    ],
)
def test_orders_on_distorted_shuffled_meshes(cell_type, n, k, trace_degree, flux_degree):
    meshes = [scrambled(size, cell_type) for size in (n, 2 * n)]
    method = HDG(k, trace_degree, flux_degree)
    u, q = spatial_orders(meshes, method, exact=GROWING[CELL_DIMENSIONS[cell_type]])
    assert u > k + 0.75 and q > k - 0.25


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("convection", "trace_degree"), [("skew", 2), ("conservative", 2), ("conservative", 1)]
)
def test_orders_with_neumann_data(convection, trace_degree):
    boundary = {"xmax": Neumann(None), "ymin": Neumann("nu * 0")}
    method = HDG(2, trace_degree, convection=convection)
    meshes = [scrambled(n, "triangle") for n in (24, 48)]
    u, q = spatial_orders(meshes, method, exact=GROWING[2], boundary=boundary)
    assert u > 2.75 and q > 1.75


@pytest.mark.parametrize(("cell_type", "n"), [("triangle", 8), ("tetrahedron", 4)])
def test_the_travelling_front_has_full_order(cell_type, n):
    def errors(size, convection):
        problem = Problem(
            box(size, cell_type), 0.1, exact=front(CELL_DIMENSIONS[cell_type]), source=0
        )
        return solve(problem, HDG(2, convection=convection), 0.5, 2 * size, "esdirk4").errors()

    coarse, fine = errors(n, "skew"), errors(2 * n, "skew")
    u, q = orders(coarse, fine)
    assert u > 2.8 and q > 1.8
    # Upwinding helps most on coarse meshes, which hides the order of the conservative form there.
    assert errors(2 * n, "conservative").u < fine.u


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "n", "periodic"),
    [
        ("interval", 8, "x"),
        ("triangle", 6, "y"),
        ("triangle", 6, "xy"),
        ("quadrilateral", 6, "xy"),
        ("tetrahedron", 3, "xyz"),
        ("hexahedron", 3, "xz"),
    ],
)
def test_periodic_boxes_have_full_order(cell_type, n, periodic):
    waves = " + ".join(f"sin(2*pi*{axis} + 1)" for axis in "xyz"[: CELL_DIMENSIONS[cell_type]])
    meshes = [scrambled(size, cell_type, distortion=0) for size in (n, 2 * n)]
    u, q = spatial_orders(meshes, HDG(2), exact=waves, periodic=list(periodic))
    assert u > 2.7 and q > 1.7


def temporal_order(scheme, exact, steps, nu=0.05, **data):
    """The solutions are polynomials that the space holds, so all the error is the scheme's."""
    problem = Problem(box(8, "interval"), nu, exact=exact, **data)
    return orders(*(solve(problem, HDG(2), 1.0, n, scheme).errors().u for n in (steps, 2 * steps)))


SDIRK2 = Tableau([[1 - 0.5**0.5], [0.5**0.5, 1 - 0.5**0.5]], [0.5**0.5, 1 - 0.5**0.5])
TRAPEZOID = Tableau([[0, 0], [0.5, 0.5]], [0.5, 0.5])


@pytest.mark.parametrize(
    ("scheme", "order"),
    [("euler", 1), ("dirk23", 3), ("wso3", 3), ("esdirk4", 4), (SDIRK2, 2), (TRAPEZOID, 2)],
)
def test_orders_in_time(scheme, order):
    # wso3 looks more than two steps ahead, so its order takes shorter steps to show.
    steps = 320 if scheme == "wso3" else 160
    observed = temporal_order(scheme, "cos(3*t) * x * (1 - x)", steps, nu=0.01)
    assert observed == pytest.approx(order, abs=0.2)


def test_esdirk4_loses_under_half_an_order_to_stiff_dirichlet_data():
    assert temporal_order("esdirk4", "cos(3*t) * (1 + x^2)", 20, nu=1.0) > 3.5


@pytest.mark.parallel
@pytest.mark.parametrize("steps", [10, 80])
def test_wso3_keeps_its_order_with_stiff_dirichlet_data(steps):
    assert temporal_order("wso3", "cos(3*t) * (1 + x^2)", steps, nu=1.0) > 3
    assert temporal_order("dirk23", "cos(3*t) * (1 + x^2)", steps, nu=1.0) < 2.5


def test_tableaux_meet_their_order_conditions():
    assert [SCHEMES[name].order for name in ("euler", "dirk23", "esdirk4")] == [1, 3, 4]
    adaptive = SCHEMES["esdirk4"]
    assert adaptive.order_of(adaptive.embedded) == 3 and adaptive.is_stiffly_accurate
    stages = np.linalg.solve(np.eye(6) + 1e8 * np.array(adaptive.A), np.ones(6))
    assert abs(stages[-1]) < 1e-6, "L-stability"


def test_zero_dirichlet_data_is_the_default():
    data = {"initial": "sin(pi*x)"}
    explicit = Problem(box(8, "interval"), 0.1, **data, boundary={"default": Dirichlet(0)})
    implicit = Problem(explicit.mesh, 0.1, **data)
    assert solve(explicit, HDG(2), 0.1, 2).mass == solve(implicit, HDG(2), 0.1, 2).mass


@pytest.mark.parallel
@pytest.mark.parametrize("refine", ["space", "time"])
def test_orders_without_an_exact_solution_are_those_with_it(refine):
    front = "1/(1 + exp((x + y - t)/(2*nu)))"
    mesh = box(4)
    stated = {"initial": front, "boundary": {"default": Dirichlet(front)}}
    settings = (HDG(2), 0.3, 4) if refine == "space" else (HDG(7), 0.3, 4, "euler")
    known = converge(Problem(mesh, 0.2, exact=front, source=0), *settings, refine=refine, levels=3)
    found = converge(Problem(mesh, 0.2, **stated), *settings, refine=refine, levels=3)
    assert found.is_estimated and not known.is_estimated
    for true, estimate in zip(known.levels, found.levels, strict=True):
        assert (estimate.error_u, estimate.error_q) == pytest.approx(
            (true.error_u, true.error_q), rel=0.4
        )
    assert found.levels[-1].order_u == pytest.approx(known.levels[-1].order_u, abs=0.2)
    assert found.levels[1].order_u is None
