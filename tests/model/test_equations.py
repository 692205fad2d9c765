"""The rest of the family: vectors, directions, fluxes, reactions, Robin data, post-processing."""

import dolfinx.fem
import numpy as np
import pytest
import ufl
from helpers import CELL_DIMENSIONS, GROWING, SMOOTH, box, orders, read_history, scrambled

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Neumann,
    Output,
    Problem,
    Robin,
    Solver,
    converge,
    solve,
)

parallel = pytest.mark.parallel
BEND = "1/(4*(1 + exp((4*y - 4*x - t)/(32*nu))))"
FLETCHER = [f"0.75 - {BEND}", f"0.75 + {BEND}"]
WITH_CURL = ["(1 + t) * sin(2*x + 1) * cos(y)", "(1 + t) * cos(x - 2*y)"]
HEAT = "(2 + exp(-3*nu*t) * sin(x) * sin(y) * sin(z))"
COLE_HOPF = [
    f"-2*nu * exp(-3*nu*t) * {product} / {HEAT}"
    for product in ("cos(x)*sin(y)*sin(z)", "sin(x)*cos(y)*sin(z)", "sin(x)*sin(y)*cos(z)")
]
IMPLICIT, EXPLICIT = {"steps": 5, "scheme": "esdirk4"}, {"courant": 0.8}


def observed_orders(cell_type, n, method, time, nu=0.5, **data):
    """While |u| h > ν, upwinding adds to τ, so coarse meshes do better than the order says."""
    problems = (Problem(scrambled(size, cell_type), nu, **data) for size in (n, 2 * n))
    return orders(*(solve(problem, method, 0.25, **time).errors() for problem in problems))


@pytest.mark.parametrize(
    ("cell_type", "n", "method", "time", "data"),
    [
        ("triangle", 8, HDG(2), IMPLICIT, {"exact": FLETCHER, "source": 0}),
        ("triangle", 8, HDG(2), EXPLICIT, {"exact": FLETCHER, "source": 0, "nu": 0.05}),
        ("tetrahedron", 3, HDG(1), IMPLICIT, {"exact": COLE_HOPF, "source": 0}),
        ("quadrilateral", 6, HDG(2), IMPLICIT, {"exact": WITH_CURL}),
        ("interval", 8, HDG(2), IMPLICIT, {"exact": [GROWING[1]]}),
        pytest.param(
            "triangle",
            16,
            HDG(2, 1),
            IMPLICIT,
            {"exact": WITH_CURL, "boundary": {"xmax": Robin(2, None)}},
            marks=parallel,
        ),
    ],
)
def test_vector_orders(cell_type, n, method, time, data):
    u, q = observed_orders(cell_type, n, method, time, equation="vector", **data)
    assert u > method.degree + 0.7 and q > method.degree - 0.25


@pytest.mark.parametrize("time", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
@pytest.mark.parametrize("equation", ["vector", "vector_conservative"])
def test_each_vector_equation_is_the_one_it_claims(equation, time):
    """For u = (y, 2x), (u·∇)u = (2x, 2y), and ½∇·(u⊗u) is half of that. ∇(½|u|²) is (4x, y)."""
    share = 2 if equation == "vector" else 1
    source = [f"{share}*x", f"{share}*y"]
    problem = Problem(
        scrambled(3, "triangle"), 0.05, exact=["y", "2*x"], source=source, equation=equation
    )
    assert solve(problem, HDG(2), 0.25, **time).errors().u < 1e-9


@parallel
@pytest.mark.parametrize(
    ("time", "nu", "tolerance"), [({"steps": 20}, 0.05, 1e-5), (EXPLICIT, 0, 1e-11)]
)
def test_equal_components_reproduce_the_scalar_run(time, nu, tolerance):
    data = {"initial": "0.5 + sin(2*pi*(x + y))", "periodic": ["x", "y"]}
    method = HDG(2, convection="conservative", shock_capturing=not nu)
    scalar, vector = (
        solve(Problem(box(12), nu, **data, equation=name), method, 0.12, **time)
        for name in ("scalar", "vector")
    )
    assert vector.mass == pytest.approx([0.5, 0.5], abs=1e-9)
    assert vector.energy == pytest.approx(2 * scalar.energy, rel=tolerance)
    points = np.random.default_rng(0).random((20, 2))
    np.testing.assert_allclose(vector.at(points).T, [scalar.at(points)] * 2, atol=30 * tolerance)


@pytest.mark.parametrize("time", [{"steps": 30}, EXPLICIT], ids=["implicit", "explicit"])
def test_vector_conservative_keeps_its_mass_through_shocks(time):
    data = {"initial": ["0.2 + sin(2*pi*x)", "cos(2*pi*(x - y))"], "periodic": ["x", "y"]}
    problem = Problem(box(8), 1e-3, **data, equation="vector_conservative")
    solution = solve(problem, HDG(2, shock_capturing=True), 0.3, **time)
    assert solution.mass == pytest.approx([0.2, 0], abs=1e-9) and solution.energy < 0.5


def test_vector_data_of_every_kind():
    mesh = box(3)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("P", 1, (2,))))
    function.interpolate(lambda x: (x[1], 2 * x[0]))
    kinds = (
        function,
        lambda x: np.array([x[1], 2 * x[0]]),
        lambda x: ufl.as_vector([x[1], 2 * x[0]]),
        [lambda x: np.abs(x[1]), "2*x"],
    )
    for data in kinds:
        problem = Problem(
            mesh,
            0.1,
            initial=data,
            source=["2*x", "2*y"],
            boundary={"default": Dirichlet(data)},
            equation="vector",
        )
        solution = solve(problem, HDG(2), 0.1, 1)
        np.testing.assert_allclose(solution.at([[0.3, 0.4]]), [[0.4, 0.6]], atol=1e-9)
    np.testing.assert_allclose(solution.q.x.array.reshape(-1, 4) - [0, -1, -2, 0], 0, atol=1e-8)


@parallel
@pytest.mark.parametrize("time", [{"steps": 4}, EXPLICIT], ids=["implicit", "explicit"])
def test_vector_output_and_restart(folder, time):
    problem = Problem(box(4), 0.05, exact=FLETCHER, source=0, equation="vector")
    output = Output(folder, probes=[[0.5, 0.5]], times=[0.1], picture="steps" in time)
    solve(problem, HDG(2), 0.1, **time, output=output)
    solution = solve(problem, HDG(2), 0.2, **time, output=output, restart=True)
    last = read_history(folder)[-1]
    assert [last["mass_u"], last["mass_v"], last["max_v"]] == [*solution.mass, solution.max[1]]
    assert [last["probe_1_u"], last["probe_1_v"]] == pytest.approx(solution.at([0.5, 0.5])[0])
    assert solution.errors().u < 1e-3
    with pytest.raises(
        InputError, match="another equation: it has equation = vector, and this run has scalar"
    ):
        solve(Problem(box(4), 1, initial=0), HDG(2), 1, 1, output=output, restart=True)


@pytest.mark.parametrize(
    ("method", "time"),
    [(HDG(2), IMPLICIT), (HDG(2, convection="conservative"), IMPLICIT), (HDG(2), EXPLICIT)],
)
def test_a_direction(method, time):
    """u = 2x + y is steady if f = u b·∇u = 3.5 u."""
    data = {"exact": "2*x + y", "source": "3.5*(2*x + y)", "boundary": {"xmax": Neumann(None)}}
    problem = Problem(scrambled(3, "triangle"), 0.1, **data, direction=[2, -0.5])
    assert solve(problem, method, 0.1, **time).errors().u < 1e-9


@parallel
@pytest.mark.parametrize("time", [IMPLICIT, EXPLICIT], ids=["implicit", "explicit"])
def test_a_flux_and_a_reaction_in_u_x_and_t(time):
    terms = {
        "flux": ["sin(u) * (1 + y*t)", "x*u^3/3"],
        "reaction": lambda u, x, t: -x[0] * u * u * t,
    }
    u, q = observed_orders("triangle", 8, HDG(2), time, exact=GROWING[2], **terms)
    assert u > 2.7 and q > 1.75


@pytest.mark.parametrize(
    "time", [{"steps": 14, "scheme": "esdirk4"}, {"courant": 0.2}], ids=["implicit", "explicit"]
)
def test_burgers_fisher_has_full_order(time):
    """With α = β = 1 and δ = 2, the wave travels at 10/3."""
    exact = "sqrt(0.5 + 0.5*tanh(-(x - 10*t/3)/3))"
    data = {"exact": exact, "source": 0, "flux": "u^3/3", "reaction": "u*(1 - u^2)"}
    study = converge(
        Problem(box(32, "interval", ends=(-8, 8)), 1, **data), HDG(2), 0.5, **time, levels=2
    )
    assert study.levels[1].order_u > 2.8 and study.levels[1].order_q > 1.8


@pytest.mark.filterwarnings("ignore:.*has left its bounds")  # One long step overshoots.
def test_linearised_euler_iterates_on_a_reaction():
    data = {"initial": 0.1, "reaction": "u*(1 - u)", "periodic": ["x"]}
    after = solve(Problem(box(4, "interval"), 1, **data), HDG(2), 0.5, 1, "euler").max
    assert after - 0.5 * after * (1 - after) == pytest.approx(0.1, abs=1e-10)


@pytest.mark.parametrize(("k", "time"), [(1, EXPLICIT), (2, EXPLICIT), (2, {"steps": 300})])
def test_buckley_leverett_reaches_its_entropy_solution(k, time):
    data = {
        "initial": "x < 0.125",
        "flux": "u^2/(u^2 + 0.5*(1 - u)^2)",
        "boundary": {"xmin": Dirichlet(1)},
    }
    solution = solve(
        Problem(box(128, "interval"), 0, **data), HDG(k, shock_capturing=True), 0.5, **time
    )
    x, fan = np.linspace(0, 1, 2000), np.linspace(1, 3**-0.5, 500)
    speeds = fan * (1 - fan) / (fan**2 + 0.5 * (1 - fan) ** 2) ** 2
    assert speeds[-1] == pytest.approx(1.36603, abs=1e-5)
    assert (
        np.abs(solution.at(x) - np.interp((x - 0.125) / 0.5, speeds, fan, right=0)).mean()
        < 0.8 / 128
    )


def monotone_kpp(n):
    """Lax and Friedrichs's scheme, which can only find the entropy solution."""
    h, steps = 4 / n, round(n / 1.8)
    points = np.stack(np.meshgrid(*[(np.arange(n) + 0.5) * h - 2] * 2, indexing="ij"), axis=-1)
    u = np.where(np.linalg.norm(points - [0, 0.5], axis=2) < 1, 3.5 * np.pi, np.pi / 4)
    for _ in range(steps):
        change = 0
        for axis, flux in enumerate((np.sin(u), np.cos(u))):
            change += np.roll(flux + u, 1, axis) - np.roll(flux - u, -1, axis) - 2 * u
        u = u + change / (2 * h * steps)
    return points.reshape(-1, 2), u.ravel()


def test_kpp_reaches_its_entropy_solution():
    """A wrong composite wave is 0.3 away on any mesh."""
    data = {"initial": "if(x^2 + (y - 0.5)^2 < 1, 3.5*pi, pi/4)", "flux": ["sin(u)", "cos(u)"]}
    problem = Problem(box(64, "quadrilateral", ends=(-2, 2)), 0, **data, periodic=["x", "y"])
    solution = solve(
        problem, HDG(1, shock_capturing=True, lumped_mass=True), 1, courant=0.8, scheme="imex2"
    )
    points, expected = monotone_kpp(320)
    assert np.abs(solution.at(points) - expected).mean() < 0.1


@parallel
@pytest.mark.parametrize(
    ("method", "time"), [(HDG(2), IMPLICIT), (HDG(2), EXPLICIT)], ids=["implicit", "explicit"]
)
def test_robin_conditions(method, time):
    """u = 1 + x + 2y has ν ∂u/∂n = ν on the right, and 2ν on the top."""
    boundary = {
        "xmax": Robin("2 + t", "nu + (2 + t)*(2 + 2*y)"),
        "ymax": Robin(lambda x: np.abs(x[0]), "2*nu + x*(3 + x)"),
    }
    problem = Problem(scrambled(3, "triangle"), 0.3, exact="1 + x + 2*y", boundary=boundary)
    assert solve(problem, method, 0.1, **time).errors().u < 1e-9


def distance(function, exact):
    mesh = function.function_space.mesh
    points = function.function_space.tabulate_dof_coordinates().T
    values = function.x.array.reshape(points.shape[1], -1).T
    return np.sqrt(
        mesh.comm.allreduce(np.sum((values - exact(points)) ** 2))
        / mesh.comm.allreduce(values.size)
    )


@pytest.mark.parametrize(
    ("cell_type", "equation"),
    [
        pytest.param("triangle", "scalar", marks=parallel),
        ("triangle", "vector"),
        ("interval", "scalar"),
    ],
)
def test_postprocessing_gains_an_order(cell_type, equation):
    errors, method = [], HDG(2, flux_degree=2, tau=1.0)
    for n in (6, 12):
        problem = Problem(
            box(n, cell_type), 0.5, exact=GROWING[CELL_DIMENSIONS[cell_type]], equation=equation
        )
        better = solve(problem, method, 0.5, 10, "esdirk4").postprocessed()
        errors.append(distance(better, lambda x: 1.5 * np.sin(2 * x[0] + 1) * np.cos(x[1])))
    assert better.function_space.ufl_element().degree == 3 and orders(*errors) > 3.8


def test_postprocessing_says_what_it_needs():
    with pytest.raises(InputError, match="flux_degree = 2 and a tau that does not read h"):
        solve(Problem(box(4), 0.5, exact=SMOOTH[2]), HDG(2), 0.1, 1).postprocessed()


@parallel
@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (
            {"flux": ["u", "u"]},
            {"method": HDG(convection="skew")},
            "not defined with a general flux",
        ),
        ({"equation": "vector"}, {"method": HDG(convection="skew")}, "not defined with a vector"),
        ({"equation": "vector"}, {"solver": Solver(iteration="oseen")}, "oseen.*a vector"),
        ({"equation": "vector", "initial": [1, 2, 3]}, {}, "initial must be a list of 2"),
        ({"equation": "vector", "reaction": ["u"]}, {}, "reaction must be a list of 2"),
        ({"equation": "vector", "direction": [1, 1]}, {}, 'direction is for equation = "scalar"'),
        (
            {"equation": "vector", "boundary": {"xmin": Robin([1, 2], 0)}},
            {},
            "one for all components",
        ),
        ({"equation": "vectr"}, {}, "Did you mean 'vector'"),
        ({"flux": "u"}, {}, "flux must be a list of 2"),
        ({"flux": ["u", "v"]}, {}, "'v' is unknown"),
        ({"flux": ["u", "u"], "direction": [1, 1]}, {}, "not both"),
        ({"flux": lambda u, x, t: np.sin([u, u])}, {}, "function of u, x and t that returns UFL"),
        ({"direction": [1]}, {}, "direction must be a list of 2"),
        ({"direction": ["x", 1]}, {}, "direction must be constant"),
        ({"viscosity": 0, "boundary": {"xmin": Robin(1, 0)}}, {}, "needs a viscosity above zero"),
        ({}, {"method": HDG(lumped_mass=True)}, "lumped_mass is for the IMEX schemes"),
    ],
)
def test_what_has_no_meaning_is_refused(data, settings, message):
    with pytest.raises(InputError, match=message):
        problem = Problem(box(2), **{"viscosity": 1, "initial": 0} | data)
        solve(problem, **{"method": HDG(2), "end_time": 1, "steps": 1} | settings)
