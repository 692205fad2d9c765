"""Open sides, fractional powers, and formulas that are right to rounding."""

import math

import numpy as np
import pytest
import ufl
from helpers import CELL_DIMENSIONS, box, caught, scrambled, slow

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Neumann,
    Problem,
    Robin,
    Simulation,
    UnderResolvedWarning,
    solve,
)

parallel = pytest.mark.parallel
OPEN = {"default": Neumann(0)}
FED = {"xmin": Dirichlet(1), "xmax": Neumann(0)}
LIMITED = HDG(2, shock_capturing=True)
WAYS = pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 150}], ids=str)


def line(n, initial, nu=0, **data):
    return Problem(box(n, "interval"), nu, initial=initial, **data)


@pytest.mark.parametrize(
    ("method", "time", "nu"),
    [
        (HDG(1), {"courant": 0.8}, 0),
        (HDG(2), {"courant": 0.8}, 0),
        (HDG(4, lumped_mass=True), {"courant": 0.8}, 0),
        (HDG(2), {"courant": 0.8}, 1e-6),
        (LIMITED, {"courant": 0.8}, 0),
        (HDG(2), {"steps": 300}, 0),
        (HDG(2), {"steps": 300}, 1e-6),
    ],
)
@parallel
def test_an_open_inflow_keeps_its_value(method, time, nu):
    problem = line(64, "exp(-20*(x - 0.3)^2)", nu, flux=["u"], boundary=OPEN)
    solution = solve(problem, method, 3, **time)
    assert [solution.min, solution.max] == pytest.approx([math.exp(-1.8)] * 2, abs=0.005)


@pytest.mark.parametrize("a", [0, 1e-9])
def test_the_skew_form_obeys_an_open_side_with_hardly_any_viscosity(a):
    """At the inflow u_x = a u/ν, so u_t = -a u²/ν there."""
    problem = line(64, "1 + 0.2*x", 1e-7, boundary={"default": Robin(a, 0)})
    assert solve(problem, HDG(2), 3, 150).at([0]) == pytest.approx(1 / (1 + 3e7 * a), abs=1e-3)


@pytest.mark.parametrize(
    ("cell_type", "n", "k", "time"),
    [
        pytest.param("triangle", 8, 3, {"courant": 0.8}, marks=parallel),
        ("triangle", 8, 3, {"dt": 0.05}),
        ("quadrilateral", 8, 2, {"courant": 0.8}),
        ("tetrahedron", 4, 2, {"courant": 0.8}),
    ],
)
def test_open_corners_and_a_turning_flow_keep_the_range(cell_type, n, k, time):
    dim = CELL_DIMENSIONS[cell_type]
    flux = ["u*cos(t)", "u*sin(t)", "u/2"][:dim]
    initial = "0.5 + 0.5*sin(3*x + 2*y + 0.5)"
    problem = Problem(scrambled(n, cell_type), 0, initial=initial, flux=flux, boundary=OPEN)
    simulation = Simulation(problem, HDG(k), 5, times=np.arange(0, 5, 0.5), **time)
    solutions, _ = caught(
        UnderResolvedWarning, lambda: [each for each in simulation if each.time % 0.5 == 0]
    )
    # The meshes are coarse, and nothing limits the polynomials.
    assert min(each.min for each in solutions) > -0.1
    assert max(each.max for each in solutions) < 1.1


def test_a_cut_off_cell_still_follows_the_reaction_and_the_source():
    data = {"flux": ["u", "-u/2"], "reaction": "u", "source": 1, "boundary": OPEN}
    solution = solve(Problem(box(4), 0, initial=0, **data), HDG(1), 1, 20)
    assert [solution.min, solution.max] == pytest.approx([math.e - 1] * 2, rel=1e-4)


@WAYS
def test_an_open_inflow_has_full_accuracy_for_a_solution_that_obeys_it(time):
    data = {"exact": "sin(2*(y - t/2))", "source": 0, "flux": ["u", "u/2"]}
    boundary = {"xmin": Neumann(0), "xmax": Neumann(0)}
    problem = Problem(box(8), 0, boundary=boundary, **data)
    assert solve(problem, HDG(2), 1, **time).errors().u < 1e-3


@parallel
@WAYS
@pytest.mark.parametrize("power", ["2.5", slow("p")])
def test_fractional_powers_where_u_is_zero(time, power):
    flux = f"u^{power}/(u^{power} + 0.5*(1 - u)^{power})"
    problem = line(100, "x < 0.3", flux=[flux], boundary=FED, parameters={"p": 2.5})
    solution = solve(problem, LIMITED, 0.2, **time)
    assert solution.mass == pytest.approx(0.5, abs=1e-4)
    assert solution.min > -0.02 and solution.max < 1.02


@WAYS
def test_a_signed_power_and_a_root(time):
    data = {"flux": ["sign(u)*abs(u)^1.5"], "periodic": ["x"]}
    solution = solve(line(50, "x > 0.2 and x < 0.5", 1e-3, **data), LIMITED, 0.15, **time)
    assert solution.mass == pytest.approx(0.3, abs=1e-9) and solution.max < 1.02
    # u = (|cos| - t/2)^2 dies out, from its zeros on.
    data = {"reaction": "-sqrt(u)", "direction": [0], "periodic": ["x"]}
    solution = solve(line(32, "cos(pi*x)^2", **data), HDG(2), 1, **time)
    assert solution.at([0, 0.5]) == pytest.approx([0.25, 0], abs=2e-3)


def test_a_whole_exponent_works_for_any_sign_and_as_well_as_none():
    def run(flux):
        data = {"flux": [flux], "periodic": ["x"], "parameters": {"p": 1}}
        return solve(line(50, "(x > 0.2 and x < 0.6) - 0.5", **data), LIMITED, 1, courant=0.8)

    x = np.linspace(0, 1, 301)
    np.testing.assert_allclose(run("u^p").at(x), run("u").at(x), atol=1e-6)


def test_formulas_are_right_to_rounding():
    """Each function has a cell to itself, and its argument is a parameter."""
    cases = [
        *((name, 1e-14) for name in ("tanh", "asinh", "atanh", "sinh")),
        *(("tanh", z) for z in (-0.35, 0.36, 3.0, -800.0)),
        ("acosh", 1 + 1e-13),
        ("erfc", 9.0),
        ("asinh", -1e100),
    ]
    pieces = {f"{name}(a{i})": getattr(math, name)(z) for i, (name, z) in enumerate(cases)}
    pieces |= {"1 + floor(n/49 - 1)": 1, "floor(log10(m))": 3, "floor(cbrt(m))": 10, "n/49 >= 1": 1}
    text = " + ".join(f"if(floor(x) == {i}, {piece}, 0)" for i, piece in enumerate(pieces))
    parameters = {f"a{i}": z for i, (_, z) in enumerate(cases)} | {"n": 49, "m": 1000}
    mesh = box(len(pieces), "interval", ends=(0, len(pieces)))
    problem = Problem(mesh, 1, initial=text, parameters=parameters)
    with Simulation(problem, HDG(1), 1, 1) as simulation:
        found = simulation.solution.at(np.arange(len(pieces)) + 0.5)
    np.testing.assert_allclose(found, list(pieces.values()), rtol=1e-14)


def test_special_functions_have_their_derivatives():
    exact = "tanh(x) + asinh(x) + acosh(x + 2) + atanh(x/2) + log2(x + 1) + log10(x + 2)"
    problem = Problem(box(16, "interval"), 1, exact=f"{exact} + cbrt(x + 1) + erfc(x) + t")
    assert max(solve(problem, HDG(4), 0.1, 2).errors()) < 1e-6


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("reaction", lambda u, x, t: -u.dx(0)),
        ("reaction", lambda u, x, t: ufl.div(ufl.grad(ufl.sin(u)))),
        ("flux", lambda u, x, t: ufl.as_vector([u - u.dx(0) / 2])),
    ],
)
def test_a_term_that_differentiates_u_is_refused(name, term):
    with pytest.raises(InputError, match=f"{name} differentiates u"):
        solve(line(4, 1, 0.1, **{name: term}), HDG(1), 1, steps=1)


def test_a_queue_at_a_dirichlet_side_opens_to_the_critical_density():
    boundary = {"xmin": Dirichlet(0.74), "xmax": Dirichlet(0)}
    problem = line(20, 0, 1e-4, flux=["min(u, 0.4*(1 - u))"], boundary=boundary)
    solution = solve(problem, LIMITED, 0.6, steps=70)
    assert solution.at([[0.2], [0.3]]) == pytest.approx([2 / 7, 2 / 7], abs=0.01)


def test_a_kink_far_from_a_tiny_u_does_not_disturb_newton():
    data = {"flux": ["abs(u - 0.3)"], "periodic": ["x"]}
    solution = solve(line(20, "1e-15*sin(2*pi*x)", 0.01, **data), HDG(1), 0.2, steps=18)
    assert max(-solution.min, solution.max) < 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize("nu", [0, 1e-3])
@pytest.mark.parametrize("time", [{"tolerance": 1e-3}, {"steps": 80}], ids=["dirk", "implicit"])
def test_implicit_steps_take_a_flux_with_a_kink(time, nu):
    """A queue leaves a green light at the critical density, between two contacts."""
    problem = line(60, "if(x < 0.5, 1, 0)", nu, flux=["min(u, (1 - u)/4)"], boundary=OPEN)
    solution = solve(problem, HDG(2, shock_capturing=True), 0.35, **time)
    assert solution.at([[0.2], [0.98]]) == pytest.approx([1, 0], abs=0.01)
    # The plateau has ripples, whose phase depends on the steps, so no one point stands for it.
    assert np.abs(solution.at(np.linspace(0.55, 0.75, 101)) - 0.2).mean() < 0.01
    assert solution.mass == pytest.approx(0.5, abs=1e-4)
