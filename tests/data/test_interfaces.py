"""Fluxes that jump across facets, against exact solutions."""

from functools import partial

import numpy as np
import pytest
from dolfinx import fem
from helpers import CELL_DIMENSIONS, WORLD, box, caught, made, ring, scrambled, slow

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Neumann,
    Problem,
    SolutionMap,
    SolveError,
    Table,
    UnderResolvedWarning,
    solve,
)
from hdg_burgers.data.interfaces import Interfaces
from hdg_burgers.data.laws import Term
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.spaces.spaces import Layout, spaces_for

STEPS = [pytest.param({"courant": 0.8}, id="imex"), pytest.param({"steps": 60}, id="implicit")]
SPEED = "if(x < 0.5, 1, slow)"
# The flux V u travels unchanged, and takes the time 1.5 round the ring.
WAVE = f"(2 + sin(2*pi*(if(x < 0.5, x, 2*x - 0.5) - t)/1.5)) / {SPEED}"
STEEP = Table([1, 1, 0.5, 0.5], x=[0, 0.5, 0.5 + 1e-7, 1])


def interpolated(mesh, element, values):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(lambda x: values(x[0]))
    return function


def flux_of(kind, mesh):
    if kind == "function":
        speed = interpolated(mesh, ("DG", 0), lambda x: np.where(x < 0.5, 1, 0.5))
    elif kind == "gradient":
        speed = interpolated(mesh, ("P", 1), lambda x: np.minimum(x, x / 2 + 0.25)).dx(0)
    else:
        return {"formula": f"{SPEED}*u", "table": "steep*u"}[kind]
    return lambda u, x, t: speed * u


@pytest.mark.parallel
@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize(
    ("kind", "cell_type"),
    [
        ("formula", "interval"),
        ("table", "interval"),
        ("gradient", "triangle"),
        slow("function", "quadrilateral"),
        slow("formula", "tetrahedron"),
        slow("gradient", "hexahedron"),
    ],
)
def test_a_wave_crosses_jumps_of_the_velocity_with_full_accuracy(kind, cell_type, steps):
    dim = CELL_DIMENSIONS[cell_type]
    n = {1: 16, 2: 8, 3: 6}[dim]
    mesh = scrambled(n, cell_type, distortion=0)
    problem = Problem(
        mesh,
        0,
        exact=WAVE,
        source=0,
        flux=[flux_of(kind, mesh), *["0.3*u"] * (dim - 1)],
        parameters={"slow": 0.5, "steep": STEEP},
        periodic=list("xyz"[:dim]),
    )
    solution = solve(problem, HDG(2), 0.3, **steps)
    assert solution.errors().u < 1 / n**3
    assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-10)


@pytest.mark.parametrize(
    ("steps", "order"), [({"courant": 0.8}, 1), ({"steps": 20}, 3)], ids=["imex", "implicit"]
)
def test_a_resolved_layer_before_a_jump_converges(steps, order):
    data = {"exact": "1 + exp(min(x - 0.5, 0)/nu)", "source": 0, "parameters": {"slow": 0.5}}
    problems = (Problem(box(n, "interval"), 0.1, flux=[f"{SPEED}*u"], **data) for n in (16, 32))
    method = HDG(2, tau="36/h")  # The default of IMEX steps, for both kinds
    coarse, fine = (solve(problem, method, 0.5, **steps).errors().u for problem in problems)
    assert fine < 1e-3
    assert np.log2(coarse / fine) > order - 0.2


def traffic(x):
    """The queue carries the capacity 1/8 of the slow road, and a fan leaves it."""
    queue = (1 + np.sqrt(0.5)) / 2
    before = np.where(x < 0.5 + 0.7 - queue, 0.3, queue)
    return np.where(x < 0.5, before, np.maximum(1 - x, 0.3))


def triangular(x):
    """The slow road's capacity is 0.1, at the critical density 0.2."""
    before = np.where(x < 0.5 + (0.1 - 0.15) / (0.6 - 0.15), 0.15, 0.6)
    return np.where(x < 0.5, before, np.where(x < 1, 0.2, 0.15))


@pytest.mark.parametrize("steps", [STEPS[0], pytest.param({"steps": 200}, id="implicit")])
@pytest.mark.parametrize(
    ("flux", "density", "exact", "shock"),
    [("u*(1 - u)", 0.3, traffic, 0.346), ("min(u, (1 - u)/4)", 0.15, triangular, 0.389)],
)
def test_a_queue_forms_at_a_bottleneck(flux, density, exact, shock, steps):
    problem = Problem(
        box(75, "interval", ends=(0, 1.25)),
        0,
        initial=density,
        flux=[f"{SPEED}*{flux}"],
        parameters={"slow": 0.5},
        boundary={"xmin": Dirichlet(density), "xmax": Neumann(0)},
    )
    solution = solve(problem, HDG(2, shock_capturing=True), 1, **steps)
    x = (np.arange(500) + 0.5) / 400
    errors = solution.at(x[:, None]) - exact(x)
    assert np.abs(errors).mean() < 1.25 / 75, "shock capturing is of first order"
    in_queue = (x > shock + 0.054) & (x < 0.4875)
    assert np.abs(errors[in_queue]).max() < 0.005, "the queue carries the capacity"


def narrowing(cells, lanes=1, speed=1, before=0.3, after=0.3):
    """A road of one lane, with a given speed, follows one of several lanes."""
    return Problem(
        box(cells, "interval"),
        0,
        initial="if(x < 0.5, before, after)",
        flux=[f"{SPEED}*u*(1 - u/if(x < 0.5, lanes, 1))"],
        parameters={"slow": speed, "lanes": lanes, "before": before, "after": after},
        boundary={"xmin": Dirichlet("before"), "xmax": Neumann(0)},
    )


@pytest.mark.parallel
def test_no_artificial_viscosity_drives_a_flux_through_an_interface():
    """A jam leaves a narrow road at that road's capacity, which is 1/12."""
    problem = narrowing(80, lanes=1 / 3, before=1 / 3, after=0)
    solution = solve(problem, HDG(2, shock_capturing=True), 0.4, steps=80)
    assert solution.integral("u*(x > 0.5)") == pytest.approx(0.4 / 12, rel=0.01)


@pytest.mark.parallel
def test_implicit_steps_warn_of_a_bottleneck_that_the_mesh_cannot_hold():
    problem = narrowing(40, lanes=3, before=3, after=0)
    method = HDG(2, shock_capturing=True)
    _, (message,) = caught(UnderResolvedWarning, lambda: solve(problem, method, 0.4, steps=40))
    assert "wrong amount pass there. Set courant" in message


@pytest.mark.parallel
def test_implicit_steps_fill_a_closed_road():
    method = HDG(2, shock_capturing=True)
    run = partial(solve, narrowing(40, speed=0), method, 0.4, steps=40)
    solution, _ = caught(UnderResolvedWarning, run)
    assert solution.at([[0.3], [0.45], [0.55]]) == pytest.approx([0.3, 1, 0.3], abs=0.005)
    assert solution.integral("u*(x > 0.5)") == pytest.approx(0.15, abs=1e-3)


def test_implicit_steps_that_fail_at_an_interface_name_the_steps_that_do_not():
    with pytest.raises(SolveError, match="nearly stops there: set courant"):
        solve(narrowing(40, speed=1e-4), HDG(2, shock_capturing=True), 0.4, steps=40)


@pytest.mark.parametrize("flux", ["u", "u*(1 - u)", "u^3"])
@pytest.mark.parametrize("speed", [-0.5, 0])
def test_nothing_passes_where_the_flow_stops_or_turns_back(flux, speed):
    data = {"flux": [f"{SPEED}*{flux}"], "parameters": {"slow": speed}}
    problem = ring(16, 0, initial="0.3 + 0.1*sin(2*pi*x)", **data)
    solution = solve(problem, HDG(1, shock_capturing=True), 0.2, courant=0.8)
    means = solution.at((np.arange(16)[:, None] + 0.5) / 16).reshape(2, 8).mean(1)
    assert means == pytest.approx([0.3 + 0.2 / np.pi, 0.3 - 0.2 / np.pi], abs=1e-9)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_a_callback_may_change_the_function():
    mesh = box(16, "interval")
    speed = interpolated(mesh, ("DG", 0), np.ones_like)

    def slow_down(solution):
        speed.interpolate(lambda x: np.where(x[0] < 0.5, 1, 0.5))

    problem = Problem(mesh, 0, initial=1, flux=[lambda u, x, t: speed * u], periodic=["x"])
    solution = solve(problem, HDG(2), 0.4, dt=0.005, scheme="imex3", callbacks=[slow_down])
    assert solution.at([[0.15], [0.53]]) == pytest.approx([0.5, 2], abs=0.1)
    assert solution.mass == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("flux", "may_jump"),
    [
        ("a*u*(1 - u)", False),
        ("(2 + a*sin(2*pi*(x - t)))*u", False),
        ("closed*max(u, 0)", False),
        ("(2 + sin(2*pi*a*x))*u", True),
        ("(1 + x)*u", True),
        ("if(abs(x - 0.5) < a, u, 2*u)", True),
    ],
)
def test_a_continuous_flux_is_spared_the_second_side(flux, may_jump):
    parameters = {"a": 1, "closed": Table([1, 2, 1], x=[0, 0.3, 1])}
    problem = ring(8, 0)
    spaces = spaces_for(problem.mesh, Layout.of(problem, HDG(1)))
    symbols = Symbols(spaces, 0, parameters)
    assert Interfaces(Term("flux", [flux], symbols, (1,)), symbols).may_jump == may_jump


def test_each_sample_has_its_own_jump(tmp_path):
    data = {"flux": [f"{SPEED}*u"], "parameters": {"slow": 1}}
    problem = ring(16, 0, WORLD, initial=f"1/{SPEED}", **data)
    vary = {"slow": {"values": [1, 0.5, 0.25]}}
    points = [[0.47], [0.53]]
    settings = {"samples": 3, "vary": vary, "points": points, "frames": 2, "courant": 0.8}
    values, _ = made(tmp_path / "set.h5", problem, HDG(2), 0.5, **settings)
    assert values[:, -1] == pytest.approx(np.array([[1, 1], [1, 2], [1, 4]]), abs=1e-6)


@pytest.mark.parametrize("steps", STEPS)
@pytest.mark.parametrize("flux", ["u*(1 - u)", slow("u^2/(u^2 + (1 - u)^2)")])
def test_gradients_pass_through_a_jump(flux, steps):
    values = np.array([1, 0.9, 0.8])
    parameters = {"slow": 0.8, "road": Table(values, x=[0, 0.4, 1])}
    data = {"flux": [f"road*{SPEED}*{flux}"], "parameters": parameters}
    problem = ring(12, 0.01, initial="0.2 + 0.1*sin(2*pi*x)", **data)
    points = (np.arange(24)[:, None] + 0.5) / 24
    weights = np.cos(5 * points[:, 0])
    change = np.array([1, -0.5, -2])
    steps = {"steps": 30, "scheme": "imex3"} if "courant" in steps else {"steps": 10}
    with SolutionMap(problem, HDG(2), 0.1, points=points, **steps) as f:
        _, pullback = f.vjp(slow=0.8, road=values)
        gradient = pullback(weights)
        ends = [f(slow=0.8 + h, road=values + h * change) for h in (-1e-5, 1e-5)]
    difference = np.sum(weights * (ends[1] - ends[0])) / 2e-5
    assert gradient["slow"] + gradient["road"] @ change == pytest.approx(difference, rel=1e-4)


def test_the_gradient_by_a_table_that_jumps_is_refused():
    problem = ring(8, 0, initial=1, flux=["steep*u"], parameters={"steep": STEEP})
    with (
        SolutionMap(problem, HDG(1), 0.1, courant=0.8) as f,
        pytest.raises(InputError, match="by steep, a table that jumps"),
    ):
        f.vjp(steep=STEEP.values)
