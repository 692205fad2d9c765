"""A jump that moves with an input gives the right gradient, or is refused by name."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import box
from maps import coarse, gradient_of

from hdg_burgers import HDG, Dirichlet, Flux, InputError, Neumann, Problem, SolutionMap, Table

pytestmark = [pytest.mark.parallel, coarse]
X = np.array([0.2, 0.5, 0.7])
COURANT = {"courant": 0.8}


def mapped(stepping=COURANT, viscosity=0.05, c=0.3, end=0.6, times=None, mesh=None, **data):
    data = {"initial": "sin(pi*x)"} | data
    parameters = {"c": c} | data.pop("parameters", {})
    problem = Problem(mesh or box(8, "interval"), viscosity, parameters=parameters, **data)
    points = None if mesh else X
    return SolutionMap(problem, HDG(3), end, points=points, times=times, **stepping)


@pytest.mark.parametrize(
    "stepping",
    [COURANT, {"tolerance": 1e-6}, {"tolerance": 1e-6, "scheme": "imex3"}],
    ids=["imex", "dirk", "imex with a tolerance"],
)
def test_the_derivative_by_a_switching_time_is_the_exact_one(stepping):
    """With the source sin(πx) until t = c, du/dc is sin(πx) exp(-νπ²(t - c)) after c."""
    data = {"initial": 0, "flux": ["0*u"], "source": "(t < c)*sin(pi*x)"}
    times = np.array([0.1, 0.3, 0.6])
    with mapped(stepping, times=times, **data) as f:
        c = np.array([0.2, 0.45, 0.3 + 1e-3, 0.9])
        found = f.vjp(c=c)[1](1)["c"]
        assert f.check(c=0.2) == pytest.approx(2, abs=0.15)
    after = times - c[:, None]
    expected = np.sin(np.pi * X).sum() * (np.exp(-0.05 * np.pi**2 * after) * (after > 0)).sum(1)
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    "data",
    [
        {"boundary": {"xmin": Flux("-(t < c)"), "xmax": Neumann(0)}},
        {"boundary": {"xmin": Dirichlet("c*heaviside(t - c^2)")}},
        {"source": "mod(t, c) < c/2", "c": 0.23},
        {"reaction": "-u*if(t > 2*c, 0, 3)", "c": 0.2},
        {"viscosity": "0.05 + 0.1*(t > c)"},
    ],
    ids=["flux", "dirichlet", "periodic", "reaction", "viscosity"],
)
def test_a_switch_in_any_datum_agrees_with_differences(data):
    c = data.get("c", 0.3)
    with mapped(COURANT | {"max_dt": 2e-3}, **data) as f:
        expected = (f(c=c + 1e-3) - f(c=c - 1e-3)).sum() / 2e-3
        assert abs(expected) > 0.05
        assert f.vjp(c=c)[1](1)["c"] == pytest.approx(expected, rel=3e-3)


def test_a_switching_time_far_from_the_origin():
    def gradient(start):
        stepping = COURANT | {"start_time": start}
        with mapped(stepping, c=start + 0.3, end=start + 0.6, source="t < c") as f:
            return f.vjp(c=start + 0.3)[1](1)["c"]

    assert gradient(1e6) == pytest.approx(gradient(0), rel=1e-2)


@pytest.mark.parametrize(("start", "delay"), [(0, 1e-5), (1, 4e-6), (1e9, 0.3), (0, 0.6 - 4e-6)])
def test_a_switching_time_near_an_end_or_coarsely_rounded(start, delay):
    data = {"initial": 0, "flux": ["0*u"], "source": "(t < c)*sin(pi*x)"}
    with mapped(COURANT | {"start_time": start}, end=start + 0.6, **data) as f:
        found = f.vjp(c=start + delay)[1](1)["c"]
    expected = np.sin(np.pi * X).sum() * np.exp(-0.05 * np.pi**2 * (0.6 - delay))
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"source": "t < c", "c": 2e-8}, "within .* of the start"),
        ({"source": "t < 0.3 + c", "c": 1e-8}, "rounded too coarsely"),
        ({"initial": "x < c"}, "c cannot .* jump in initial = 'x < c'.*tanh"),
        ({"initial": "abs(x - c) < 1e-4"}, "jump in initial"),
        ({"source": "floor(x/c)"}, "jump in source"),
        ({"source": "x < c*t"}, "jump in source"),
        ({"initial": None, "exact": "1 + abs(x - c)"}, "jump in the source that follows"),
        ({"viscosity": "0.05 + 0.1*(x > c)"}, "jump in viscosity"),
        ({"reaction": "-c*(u > 0.5)"}, "reaction = .* jumps at a value that u takes"),
        ({"viscosity": "0.05 + c*h^2*slope*(slope > 1)"}, "viscosity = .* jumps"),
        ({"source": "t < c", "stepping": {"steps": 50}}, "fixed steps do not follow"),
        ({"source": "c > 1", "c": Table([0, 3], t=[0, 0.6])}, "a formula of numbers"),
    ],
    ids=str,
)
def test_other_jumps_give_values_and_no_gradient(data, message):
    c = data.get("c", 0.3)
    c = getattr(c, "values", c)
    with mapped(**data) as f:
        assert np.isfinite(f(c=c)).all()
        with pytest.raises(InputError, match=message):
            f.vjp(c=c)


@pytest.mark.parametrize(
    "data",
    [
        {"initial": "if(x < c, x/c, (1 - x)/(1 - c))", "c": 0.31},
        {"initial": "(x < c)*x*(1 - c) + (x >= c)*c*(1 - x)", "c": 0.31},
        {"initial": "c*(x < 0.4)"},
        {"source": "if(t > c, t - c, 0)", "c": 0.313},
        {"source": "c*(x < 5*c)"},
        {"reaction": "-if(u > c, u - c, 0)"},
        {"reaction": "-c*u + (u > 5)"},
    ],
    ids=str,
)
def test_a_formula_that_is_continuous_where_it_is_used_keeps_its_gradient(data):
    c = data.get("c", 0.3)
    with mapped({"steps": 100, "scheme": "imex3"}, **data) as f:
        expected = (f(c=c + 1e-6) - f(c=c - 1e-6)).sum() / 2e-6
        assert f.vjp(c=c)[1](1)["c"] == pytest.approx(expected, rel=1e-4)


def test_a_small_disc_on_quadrilaterals():
    disc = "(x - c)^2 + (y - 0.5)^2 < 0.01^2"
    with mapped(end=0.01, mesh=box(3, "quadrilateral"), initial=disc) as f:
        with pytest.raises(InputError, match="jump in initial"):
            gradient_of(f, c=0.3)
        assert gradient_of(f, c=2.0)["c"] == 0


def test_a_jump_in_u_is_seen_in_ufl_with_a_dolfinx_function():
    mesh = box(8, "interval")
    threshold = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    threshold.x.array[:] = 0.5

    def reaction(u, x, t):
        return ufl.conditional(u > threshold, -1, 0)

    with mapped(mesh=mesh, reaction=reaction) as f, pytest.raises(InputError, match="jumps"):
        f.vjp(nu=0.05)
