"""Gradients are those of the scheme: by Taylor's remainder, and by central differences."""

import numpy as np
import pytest
from helpers import WORLD, box, scrambled, slow

from hdg_burgers import HDG, Dirichlet, Flux, Neumann, Problem, Robin, SolutionMap, Table, solve
from hdg_burgers.model import formula

# The meshes are as coarse as can be: the gradient must be the scheme's, however wrong that is.
pytestmark = [
    pytest.mark.parallel,
    pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning"),
]
IMEX = {"steps": 40, "scheme": "imex3"}
DIRK = {"steps": 5, "scheme": "dirk23"}
BOTH = pytest.mark.parametrize("stepping", [IMEX, DIRK], ids=["imex", "dirk"])
RANDOM = np.random.default_rng(1)
WAVE = "0.6 + 0.4*a*sin(2*pi*x + 0.3)"


def require_exact(f, tolerance=2e-6, share=1e-4, **inputs):
    """Each input's gradient is the slope of a random functional along a random direction.

    The difference quotient is off by about share², and by the solver's 1e-10 over the share.
    """
    random = np.random.default_rng(0)
    u, pullback = f.vjp(**inputs)
    weights = random.standard_normal(u.shape) + 1
    gradient = pullback(weights)
    assert gradient.keys() == inputs.keys()
    for name, value in inputs.items():
        direction = np.abs(value).max() * random.uniform(0.2, 1, np.shape(value))
        ahead, behind = (f(**inputs | {name: value + h * direction}) for h in (share, -share))
        expected = np.vdot(weights, ahead - behind) / (2 * share)
        assert abs(expected) > 1e-6, name
        assert np.vdot(gradient[name], direction) == pytest.approx(expected, rel=tolerance), name
    assert f.check(**inputs) == pytest.approx(2, abs=0.15)


def values_of(problem):
    return {name: getattr(p, "values", p) for name, p in problem.parameters.items()}


def line(viscosity=0.05, cells=7, **data):
    """It has every parameter that its data names."""
    text = repr([viscosity, data])
    known = {"a": 1.1, "b": 0.3, "c": 0.2, "p": 2.3}
    named = {key: value for key, value in known.items() if formula.mentions(text + WAVE, key)}
    parameters = named | data.pop("parameters", {})
    data = {"initial": WAVE} | data
    return Problem(box(cells, "interval"), viscosity, parameters=parameters, **data)


def mapped(problem, stepping, method=None, end=0.2, **settings):
    return SolutionMap(problem, method or HDG(2), end, times=[end / 2, end], **stepping, **settings)


@pytest.mark.parametrize(
    "scheme", ["imex2", "imex3", "imex4", "euler", "dirk23", "wso3", "esdirk4"]
)
def test_each_scheme_with_one_parameter_in_three_places(scheme):
    problem = line(source="a*cos(3*x - t) + c*x", boundary={"xmin": Dirichlet("a*(0.6 + t)")})
    steps = 40 if "imex" in scheme else 6
    with mapped(problem, {"steps": steps, "scheme": scheme}) as f:
        require_exact(f, nu=0.05, **values_of(problem))


@pytest.mark.parametrize("stepping", [{"courant": 0.8}, {"tolerance": 1e-5}])
def test_steps_that_adapt_are_held_fixed(stepping):
    problem = line(
        source="if(t > 0.07, c, 0)", boundary={"xmin": Dirichlet("if(t > 0.12, b, 0.7)")}
    )
    with mapped(problem, stepping) as f:
        assert f.check(nu=0.05, **values_of(problem)) == pytest.approx(2, abs=0.1)


@BOTH
def test_the_values_are_those_of_solve(stepping):
    points = [0.1, 0.5, 1]
    with mapped(line(source="c*x*t"), stepping | {"steps": 40}, points=points) as f:
        f(a=3.0, nu=1.0)
        found = f(a=0.9, nu=0.07)
    problem = line(0.07, source="c*x*t", parameters={"a": 0.9})
    expected = solve(problem, HDG(2), 0.2, **stepping | {"steps": 40}).at(points)
    np.testing.assert_allclose(found[-1], expected, atol=1e-9)


BOUNDARIES = {
    "dirichlet": {"xmin": Dirichlet("b + 0.4"), "xmax": Dirichlet("c*cos(t)")},
    "neumann": {"xmin": Neumann("b/50"), "xmax": Neumann("c*t/5")},
    "robin": {"xmin": Robin("b", "c"), "xmax": Robin("b*(1 + t)", "c*t")},
    "flux": {"xmin": Flux("-b"), "xmax": Flux("c*(1 + t)")},
}


@BOTH
@pytest.mark.parametrize("kind", BOUNDARIES)
def test_each_kind_of_boundary(kind, stepping):
    problem = line(0.01 if kind in ("neumann", "robin") else 0.05, boundary=BOUNDARIES[kind])
    with mapped(problem, stepping) as f:
        require_exact(f, nu=problem.viscosity, **values_of(problem))


@BOTH
@pytest.mark.parametrize("inflow", [Dirichlet("b + 0.4 + t"), Neumann(0), Flux("-b")], ids=repr)
def test_without_viscosity(inflow, stepping):
    problem = line(0, boundary={"xmin": inflow})
    with mapped(problem, stepping) as f:
        require_exact(f, **values_of(problem))


FIELD = {"scale": 0.1, "shift": 1, "power": 1, "modes": 2}
TERMS = {
    "flux": {"flux": "b*u^2 + c*u*x", "periodic": ["x"]},
    "nonconvex": {"flux": "u^2/(u^2 + b*(1 - u)^2)/4", "reaction": "c*u*(1 - u)"},
    "power": {"flux": "u^p/3", "reaction": "-c*sqrt(u)", "periodic": ["x"]},
    "direction": {"direction": ["b"]},
    "formula of nu": {"viscosity": "b/pi^2", "source": "nu*x"},
    "nu(x)": {"viscosity": "0.02 + b*x^2/5", "boundary": {"xmin": Dirichlet("c")}},
    "nu(t)": {"viscosity": "0.02 + b*t"},
    "nu(u)": {"viscosity": "0.01 + b*u^2/9", "boundary": {"xmin": Dirichlet("1 + c")}},
    "eddy": {"viscosity": "0.02 + (b*h)^2*slope", "boundary": {"xmin": Dirichlet("c + t")}},
    "exact": {"exact": "b*sin(x + c*t)", "boundary": {"xmax": Neumann(None)}},
    "noise": {"noise": {"gaussian": FIELD, "interval": 0.04}, "periodic": ["x"]},
}
RARER = ("nonconvex", "power", "nu(t)")


@BOTH
@pytest.mark.parametrize("name", [slow(name) if name in RARER else name for name in TERMS])
def test_each_term(name, stepping):
    problem = line(**TERMS[name])
    with mapped(problem, stepping) as f:
        require_exact(f, 2e-5 if name == "nu(u)" else 2e-6, **values_of(problem))


@BOTH
@pytest.mark.parametrize("interpolation", [slow("linear"), "cubic"])
def test_tables_wherever_they_appear(interpolation, stepping):
    def table(low, **axes):
        values = low * RANDOM.uniform(1, 1.3, [len(points) for points in axes.values()])
        return Table(WORLD.bcast(values), interpolation=interpolation, **axes)

    x = [0.1, 0.3, 0.45, 0.8, 1]
    t = [0, 0.05, 0.1, 0.15]
    tables = {"u0": table(0.5, x=x), "bed": table(0.02, x=x[:3]), "push": table(1, t=t, x=x)}
    tables |= {"gauge": table(0.5, t=t), "speed": table(1, x=x[3:])}
    problem = Problem(
        box(7, "interval"),
        "bed",
        initial="u0",
        flux="speed*u^2/2",
        source="push + gauge*u0",
        boundary={"xmin": Dirichlet("gauge")},
        parameters=tables,
    )
    with mapped(problem, stepping) as f:
        require_exact(f, **values_of(problem))


@BOTH
@pytest.mark.parametrize("equation", ["scalar", "vector", slow("vector_conservative")])
def test_each_equation_on_triangles_with_an_open_inflow(equation, stepping):
    initial = ["0.8 + 0.2*a*sin(3*x + 2*y)", "0.3*cos(2*x - y)"]
    problem = Problem(
        scrambled(3, "triangle"),
        0.001,
        initial=initial[0] if equation == "scalar" else initial,
        source="b*x",
        equation=equation,
        boundary={"default": Neumann(0), "ymin": Dirichlet("b*(1 + x*t)")},
        parameters={"a": 1, "b": 0.3},
    )
    with mapped(problem, stepping, HDG(1), end=0.1) as f:
        require_exact(f, nu=0.001, initial=f()[0], b=0.3, share=1e-6, tolerance=2e-5)


@BOTH
@pytest.mark.parametrize("cell_type", ["quadrilateral", slow("tetrahedron")])
def test_other_cells_and_a_table_on_the_boundary(cell_type, stepping):
    wall = Table([[0.1, 0.5], [0.3, 0.2]], t=[0, 0.1], y=[0, 1])
    problem = Problem(
        scrambled(2, cell_type),
        0.05,
        initial="a*cos(x + 2*y)",
        boundary={"xmin": Dirichlet("wall")},
        parameters={"a": 1, "wall": wall},
    )
    method = HDG(1, trace_degree=0 if cell_type == "tetrahedron" else 1, convection="conservative")
    with mapped(problem, stepping, method, end=0.1) as f:
        require_exact(f, nu=0.05, **values_of(problem))


SHOCKS = {
    "riemann": {"initial": "if(x < 0.27, a, c)", "boundary": {"xmin": Dirichlet("a")}},
    "rising inflow": {"initial": "c*(1 + x)", "boundary": {"xmin": Dirichlet("a + b*t")}},
    "wave": {"initial": "c + a*sin(2*pi*x + 0.3)", "periodic": ["x"]},
    "any flux": {
        "initial": "if(x < 0.27, a, c)",
        "flux": "b*u^3",
        "boundary": {"xmin": Dirichlet("a")},
    },
}


@pytest.mark.parametrize("degree", [1, slow(3)])
@pytest.mark.parametrize("name", SHOCKS)
def test_through_the_limiter(name, degree):
    problem = line(0, cells=20, **SHOCKS[name])
    with mapped(
        problem, {"steps": 50 * degree, "scheme": "imex3"}, HDG(degree, shock_capturing=True), 0.4
    ) as f:
        require_exact(f, share=1e-7, tolerance=1e-5, **values_of(problem))


def test_through_the_limiter_and_its_repair_in_2d():
    initial = "if(x + 0.7*y < 0.6, a, b)"
    problem = Problem(
        scrambled(6, "triangle"),
        0,
        initial=initial,
        periodic=[],
        parameters={"a": 1, "b": -0.2},
        boundary={"default": Neumann(0), "xmin": Dirichlet("a")},
    )
    with mapped(problem, {"courant": 1}, HDG(2, shock_capturing=True), 0.15) as f:
        assert f.check(a=1.0, b=-0.2) == pytest.approx(2, abs=0.15)
