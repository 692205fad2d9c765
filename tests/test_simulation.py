"""The Python interface: data of every kind, boundary conditions, steps and point values."""

import math

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CELL_DIMENSIONS, CELL_TYPES, SMOOTH, WORLD, box, front, scrambled

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Neumann,
    Problem,
    Simulation,
    Solver,
    Tableau,
    solve,
)

pytestmark = pytest.mark.parallel


def same(first, second):
    np.testing.assert_allclose(first.u.x.array, second.u.x.array, atol=1e-9)


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "tetrahedron"])
def test_formulas_ufl_and_numpy_agree(cell_type):
    mesh = scrambled(3, cell_type)

    def run(initial, timed):
        boundary = {"default": Dirichlet(timed), "xmax": Neumann(timed)}
        return solve(
            Problem(mesh, 0.3, initial=initial, source=timed, boundary=boundary), HDG(2), 0.2, 2
        )

    expected = run("sin(x)", "cos(x + t)")
    same(expected, run(lambda x: ufl.sin(x[0]), lambda x, t: ufl.cos(x[0] + t)))
    same(expected, run(lambda x: np.sin(x[0]), lambda x, t: np.cos(x[0] + t)))


@pytest.mark.parametrize(
    "initial",
    [lambda x: x[0] < 0.5, lambda x: 1.0 * (x[0] < 0.5), lambda x: (x[0] < 0.5) & (x[0] > -1)],
)
def test_a_condition_is_data(initial):
    with Simulation(Problem(box(4, "interval"), 1, initial=initial), HDG(2), 1, 1) as simulation:
        assert simulation.solution.mass == pytest.approx(0.5)


def test_a_broken_function_gets_a_short_message():
    def source(x, t):
        return ufl.sin(x[0]) * heigth  # noqa: F821

    with pytest.raises(InputError, match="heigth") as failure:
        solve(Problem(box(40, "interval"), 1, initial=0, source=source), HDG(2), 1, 1)
    assert len(str(failure.value)) < 200


def test_functions_and_constants_are_read_again_at_each_step():
    mesh = box(3)
    function, constant = fem.Function(fem.functionspace(mesh, ("P", 3))), fem.Constant(mesh, 1.0)
    function.interpolate(lambda x: x[0] ** 2 * x[1])

    def switch_off(solution):
        constant.value = 0.0

    problem = Problem(mesh, 0.3, initial=function, source=constant * function)
    formulas = Problem(mesh, 0.3, initial="x^2*y", source="if(t < 0.15, x^2*y, 0)")
    same(
        solve(problem, HDG(2), 0.2, 2, "euler", callbacks=[switch_off]),
        solve(formulas, HDG(2), 0.2, 2, "euler"),
    )


@pytest.mark.parametrize(
    "source", [lambda x, t: math.exp(t), lambda x, t: math.exp(t) if t < 9 else 0]
)
def test_python_arithmetic_on_time_does_not_freeze_it(source):
    mesh = box(4, "interval")
    same(
        *(solve(Problem(mesh, 0.3, initial=0, source=f), HDG(2), 1, 3) for f in (source, "exp(t)"))
    )


@pytest.mark.parametrize("exact", [2.0, "2 + t", lambda x, t: 2 + t])
def test_exact_solutions_need_not_depend_on_x(exact):
    assert max(solve(Problem(box(4, "interval"), 0.3, exact=exact), HDG(2), 1, 2).errors()) < 1e-9


@pytest.mark.parametrize("exact", [front(1), "(1 - tanh((x - t/2) / (4*nu))) / 2"])
@pytest.mark.filterwarnings("ignore:.*it rings")  # The front is far thinner than a cell.
def test_steep_fronts_do_not_overflow(exact):
    problem = Problem(box(8, "interval"), 1e-6, exact=exact)
    solution = solve(problem, HDG(2, convection="conservative"), 1e-3, 1, "euler")
    assert np.isfinite([*solution.errors(), solution.mass]).all()


def test_names_tags_and_markers_select_the_same_facets():
    mesh = box(4)

    def right(x):
        return np.isclose(x[0], 1)

    facets = dolfinx.mesh.locate_entities_boundary(mesh, 1, right)
    tags = dolfinx.mesh.meshtags(mesh, 1, np.sort(facets), 7)

    def run(part, groups=None):
        boundary = {part: Dirichlet(1.0)}
        return solve(
            Problem(mesh, 0.3, initial=0, boundary=boundary, groups=groups), HDG(2), 0.1, 1
        )

    expected = run("xmax")
    assert expected.at([[0.99, 0.5]]) > 0.5 > expected.at([[0.5, 0.99]])
    for other in (run(right), run(7, tags), run("7", tags), run("outlet", {"outlet": facets})):
        same(expected, other)


def test_tau_can_be_a_number_or_the_diameter():
    problem = Problem(box(4), 0.5, exact=SMOOTH[2])
    default, four, diameter, its_value = (
        solve(problem, HDG(2, tau=tau), 0.1, 1) for tau in (None, 4, "diameter", 4 / 2**0.5)
    )
    same(default, four)
    same(diameter, its_value)
    assert default.errors().u != pytest.approx(diameter.errors().u, rel=0.01)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_point_values_and_measures(cell_type):
    dim = CELL_DIMENSIONS[cell_type]
    with Simulation(Problem(scrambled(2, cell_type), 1, initial="x^2"), HDG(2), 1, 1) as simulation:
        solution = simulation.solution
    points = np.vstack([np.random.default_rng(0).random((50, dim)), np.zeros(dim), np.ones(dim)])
    np.testing.assert_allclose(solution.at(points), points[:, 0] ** 2, atol=1e-11)
    measures = solution.mass, solution.energy, solution.min, solution.max
    assert measures == pytest.approx((1 / 3, 1 / 10, 0, 1), abs=1e-11)
    assert np.isnan(solution.at([[2] * dim], allow_outside=True)).all()
    with pytest.raises(InputError, match="outside the mesh"):
        solution.at([[1.001] * dim])


def test_steps_callbacks_and_snapshots():
    problem, seen = Problem(box(4), 0.5, exact=SMOOTH[2]), []
    final = solve(problem, HDG(2), 1.0, dt=0.3, times=[0.45], callbacks=[seen.append])
    assert [solution.time for solution in seen] == pytest.approx([0.3, 0.45, 0.6, 0.9, 1.0])
    assert max(solution.errors().u for solution in seen) < 0.02
    simulation = Simulation(problem, HDG(2), 1.0, dt=0.3, times=[0.45])
    same(final, list(simulation)[-1])
    with pytest.raises(InputError, match="over"):
        simulation.step()


def test_adaptive_steps_meet_their_tolerance_and_land_on_times():
    problem = Problem(box(4, "interval"), 0.1, exact="tanh(20*(t - 0.5)) * (1 + x^2) + 2")
    counts = []
    for tolerance in (1e-4, 1e-7):
        seen = list(Simulation(problem, HDG(2), 1.0, tolerance=tolerance, times=[0.123]))
        times = [solution.time for solution in seen]
        assert 0.123 in times and times[-1] == 1.0
        assert max(solution.errors().u for solution in seen[::3]) < 20 * tolerance
        assert np.diff(times).max() > 4 * np.diff(times)[np.searchsorted(times, 0.5)]
        counts.append(len(times))
    assert counts[0] < 40 and counts[1] > 2 * counts[0]


def test_a_failed_stage_cuts_the_step():
    problem = Problem(box(16, "interval"), 0.05, initial="sin(pi*x)")
    simulation = Simulation(problem, HDG(2), 1.0, tolerance=0.5, solver=Solver(max_iterations=4))
    solution = simulation.run()
    assert simulation.statistics()["rejected_steps"] > 0
    assert solution.mass == pytest.approx(solve(problem, HDG(2), 1.0, 50).mass, rel=1e-3)


def attempt(method=None, time=None, viscosity=1.0, **data):
    problem = Problem(box(2), viscosity, **{"initial": 0} | data)
    solve(problem, HDG(**method or {}), **{"end_time": 1, "steps": 1} | (time or {}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"viscosity": -1}, "viscosity must be positive"),
        ({"viscosity": math.nan}, "viscosity must be a finite number"),
        ({"initial": None}, "initial data"),
        ({"initial": [1, 2]}, "initial must be"),
        ({"initial": "log(x - 0.3)"}, "NaN"),
        ({"initial": lambda x: x[7]}, "initial gives neither"),
        ({"exact": lambda x, t: np.sin(x[0])}, "exact is differentiated"),
        ({"boundary": {"xmx": Dirichlet()}}, "xmx is unknown. Did you mean 'xmax'.*ymin"),
        ({"boundary": {"xmax": 0}}, "Dirichlet or a Neumann"),
        ({"boundary": {"xmax": Dirichlet()}, "periodic": ["x"]}, "periodic"),
        ({"periodic": ["z"]}, "periodic cannot be 'z'"),
        ({"parameters": {"x": 1}}, "reserved"),
        ({"method": {"degree": 0}}, "degree must be at least 1"),
        ({"method": {"degree": 1.5}}, "whole number"),
        ({"method": {"degree": 3, "trace_degree": 1}}, "trace_degree must be 3 or 2"),
        ({"method": {"tau": -1}}, "tau must be positive"),
        ({"method": {"convection": "upwind"}}, "skew, conservative"),
        ({"time": {"dt": 0.1}}, "exactly one of"),
        ({"time": {"end_time": -1}}, "end time must be positive"),
        ({"time": {"scheme": "dirk32"}}, "Did you mean 'dirk23'"),
        ({"time": {"steps": None, "tolerance": 1e-3, "scheme": "euler"}}, "embedded"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        attempt(**arguments)


@pytest.mark.parametrize(
    ("A", "b", "message"),
    [
        ([[1, 1], [0, 1]], [0.5, 0.5], "lower triangular"),
        ([[0]], [1], "positive diagonal"),
        ([[1]], [2], "add up to 1"),
        ([[1]], [0.5, 0.5], "2 entries"),
    ],
)
def test_bad_tableaux_are_refused(A, b, message):
    with pytest.raises(InputError, match=message):
        Tableau(A, b)


def test_data_that_fails_on_one_rank_fails_on_all():
    def source(x, t):
        if WORLD.rank == WORLD.size - 1:
            raise ZeroDivisionError("here only")
        return np.sin(x[0])

    with pytest.raises(InputError, match="here only"):
        solve(Problem(box(4), 1, initial=0, source=source), HDG(2), 1, 1)


def test_a_mesh_without_twin_sides_cannot_be_periodic():
    with pytest.raises(InputError, match="cannot be periodic in x"):
        solve(Problem(scrambled(3, "triangle"), 1, initial=0, periodic=["x"]), HDG(2), 1, 1)
