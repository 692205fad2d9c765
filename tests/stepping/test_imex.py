"""The IMEX schemes: orders, the stable step, ν = 0 and the limiter."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from helpers import (
    BUMP,
    CELL_DIMENSIONS,
    CELL_TYPES,
    SMOOTH,
    WORLD,
    box,
    orders,
    read_history,
    scrambled,
)

from hdg_burgers import (
    HDG,
    Dirichlet,
    InputError,
    Neumann,
    Output,
    Problem,
    Simulation,
    SolveError,
    UnderResolvedWarning,
    solve,
)
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.spaces.neighbours import places_of
from hdg_burgers.stepping.tableaux import SCHEMES
from hdg_burgers.terms.convection.explicit import Combination

parallel = pytest.mark.parallel
LIMITED, SHARP = HDG(2, shock_capturing=True), HDG(1, shock_capturing=True, lumped_mass=True)
X = (np.arange(2000) + 0.5) / 2000


def line(n, initial, nu=0, **data):
    return Problem(box(n, "interval"), nu, initial=initial, **data)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_orders_in_time(order):
    """Stiff modes, from rough data or a Dirichlet side, would cost imex4 some of its order."""
    problem = line(16, "0.2 + 0.3*sin(2*pi*x)", nu=0.1, periodic=["x"])
    *runs, finest = (solve(problem, HDG(4), 0.2, n, f"imex{order}").at(X) for n in (80, 160, 1280))
    errors = [np.linalg.norm(run - finest) for run in runs]
    assert orders(*errors) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("nu", [0, 0.1])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_orders_in_space(cell_type, nu):
    dim, errors = CELL_DIMENSIONS[cell_type], []
    for n in (3, 6) if dim == 3 else (8, 16):
        data = {"exact": f"1 + {SMOOTH[dim]}", "boundary": {"xmax": Neumann(None)}}
        errors.append(
            solve(Problem(scrambled(n, cell_type), nu, **data), HDG(2), 0.1, courant=0.8).errors()
        )
    u, q = orders(*errors)
    assert u > 2.7 and q > 1.7


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize(
    ("cell_type", "n", "k"),
    [
        ("interval", 8, 1),
        ("interval", 6, 4),
        ("triangle", 4, 1),
        ("triangle", 3, 2),
        ("quadrilateral", 3, 2),
        ("tetrahedron", 2, 1),
        ("tetrahedron", 2, 2),
        ("hexahedron", 2, 1),
    ],
)
def test_the_stable_step_is_stable_by_the_operators_eigenvalues(cell_type, n, k, lumped):
    """About a constant state, differences of one kernel call give the linearised operator."""
    dim = CELL_DIMENSIONS[cell_type]
    for direction in ([1, 0, 0], [1, 1, 1], [1, -1, 0.3]):
        mesh = scrambled(n, cell_type, distortion=0)
        problem = Problem(mesh, 0, initial=1, periodic=list("xyz"[:dim]), direction=direction[:dim])
        for name in ("imex2", "imex3", "imex4"):
            with Simulation(
                problem, HDG(k, lumped_mass=lumped), 1, courant=1, scheme=name
            ) as simulation:
                dt = 1 / simulation._stepper.scheme.rates[0, 0]
                if name == "imex2":
                    eigenvalues = operator_eigenvalues(simulation)
            *A, b = SCHEMES[name].arrays()[1]
            z = dt * eigenvalues[:, None, None]
            growth = 1 + z[:, 0, 0] * (np.linalg.inv(np.eye(len(b)) - z * A).sum(2) @ b)
            assert np.abs(growth).max() < 1 + 1e-4


def operator_eigenvalues(simulation):
    explicit, spaces = simulation._stepper.scheme.explicit, simulation._run.spaces
    places = places_of(np.arange(explicit.spaces.cells), explicit.spaces.cell_size).ravel()
    state, slope, unused = np.zeros((3, spaces.cell_part.stop))
    columns = []
    nothing = Combination(
        ArrayPointer(state), np.ones(spaces.sample_shape), [], [], 0.0, ArrayPointer(unused)
    )
    calls = explicit.actions(ArrayPointer(state), nothing, with_diffusion=False, slope=slope)
    for place in places:
        state[places] = 1.0
        state[place] += 1e-7
        for call in calls:
            call()
        columns.append(slope[places] / 1e-7)
    return np.linalg.eigvals(columns)


def test_one_tiny_cell():
    mesh = box(32, "interval")
    mesh.geometry.x[np.isclose(mesh.geometry.x[:, 0], 0.5), 0] += 0.98 / 32
    problem = Problem(mesh, 0, exact="3 + sin(2*pi*(x - t))", periodic=["x"])
    assert solve(problem, HDG(2), 0.05, courant=0.8).errors().u < 1e-4


def test_steps_that_are_too_long_say_which_would_do():
    problem = line(64, "x < 0.25", boundary={"xmin": Dirichlet(1)})
    with pytest.raises(SolveError, match="at t = 0, a step of 0.05.*too long") as failure:
        solve(problem, LIMITED, 0.5, 10, "imex3")
    steps = int(re.search(r"steps = (\d+)", str(failure.value))[1])
    assert solve(problem, LIMITED, 0.5, steps, "imex3").mass == pytest.approx(0.5, abs=1e-3)


@parallel
@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 100}], ids=["explicit", "implicit"])
def test_a_shock_and_a_fan_without_viscosity(time):
    shock = solve(line(64, "x < 0.25", boundary={"xmin": Dirichlet(1)}), LIMITED, 0.5, **time)
    assert X[shock.at(X) > 0.5].max() == pytest.approx(0.5, abs=0.5 / 64)
    fan = solve(line(64, "sign(x - 0.5)", boundary={"default": Neumann(0)}), LIMITED, 0.25, **time)
    assert np.abs(fan.at(X) - np.clip(4 * (X - 0.5), -1, 1)).mean() < 0.015
    assert WORLD.allreduce(np.sum(np.abs(fan.q.x.array + 4) < 0.5)) > 40, "q = -4 inside the fan"


def test_no_viscosity_needs_no_solver():
    simulation = Simulation(line(16, "sin(2*pi*x)", periodic=["x"]), LIMITED, 0.3, courant=0.8)
    simulation.run()
    assert simulation.statistics()["jacobians"] == 0


@parallel
@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 60}], ids=["explicit", "implicit"])
def test_data_on_an_outflow_side_does_nothing(time):
    def run(value):
        boundary = {"xmin": Dirichlet(2), "xmax": Dirichlet(value)}
        method = LIMITED if "courant" in time else HDG(2)
        return solve(line(32, "1.5 + 0.5*cos(pi*x)", boundary=boundary), method, 0.2, **time)

    agreeing = run(1)
    for value in (50, -0.5):
        np.testing.assert_allclose(run(value).u.x.array, agreeing.u.x.array, atol=1e-8)


def test_steps_follow_what_comes_from_rest():
    late = line(64, 0, boundary={"xmin": Dirichlet("3*(t > 0.3)")})
    seen = list(Simulation(late, LIMITED, 0.6, courant=0.8, times=[0.3]))
    assert 0.3 in [solution.time for solution in seen] and len(seen) < 400
    assert seen[-1].mass == pytest.approx(4.5 * 0.3, rel=0.01) and seen[-1].max < 3.003
    driven = solve(line(16, 0, source="20*t", periodic=["x"]), HDG(2), 1, courant=0.8)
    assert [driven.min, driven.max] == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("data", "message"),
    [({"reaction": "u^2"}, "blow up"), ({"source": "sqrt(0.6 - t)"}, r"t = 0\.[56].*NaN")],
)
def test_failures_are_errors(data, message):
    with pytest.raises(SolveError, match=message):
        solve(line(4, 1, periodic=["x"], direction=[0], **data), HDG(2), 2, courant=0.8)


@pytest.mark.parametrize(
    ("cell_type", "method", "scheme"),
    [
        ("quadrilateral", SHARP, "imex2"),
        ("triangle", SHARP, "imex2"),
        ("quadrilateral", LIMITED, "imex3"),
        ("triangle", LIMITED, "imex3"),
        ("triangle", HDG(3, shock_capturing=True), "imex4"),
    ],
)
def test_an_oblique_shock_is_sharp_and_in_range_everywhere(cell_type, method, scheme):
    step, n = "0.8*x + 0.35*y - 1.15*t/2 < 0.31", 24
    problem = Problem(box(n, cell_type), 0, initial=step, boundary={"default": Dirichlet(step)})
    points = np.random.default_rng(0).random((20000, 2))
    with Simulation(problem, method, 0.5, courant=0.8, scheme=scheme) as simulation:
        first = simulation.solution
        for solution in simulation:
            assert solution.min > -1e-3 and solution.max < 1.001
    assert all(np.abs(each.at(points) - 0.5).max() < 0.501 for each in (first, solution))
    for y in (0.21, 0.5, 0.83):
        values = solution.at(np.c_[X, np.full_like(X, y)])
        assert np.ptp(X[np.abs(values - 0.5) < 0.4], keepdims=True).max(initial=0) < 2 / n
        assert values.mean() == pytest.approx((0.31 + 1.15 / 4 - 0.35 * y) / 0.8, abs=0.2 / n)


@pytest.mark.parametrize(
    ("cell_type", "k"), [("interval", 1), ("interval", 2), ("interval", 3), ("triangle", 2)]
)
def test_the_limiter_keeps_the_order_of_a_smooth_wave(cell_type, k):
    """The flux is linear, so the extremes stay on the bounds."""
    dim, errors = CELL_DIMENSIONS[cell_type], []
    data = {
        "exact": "sin(2*pi*(x - t) + 0.3)",
        "source": 0,
        "flux": ["u", "u"][:dim],
        "periodic": list("xy"[:dim]),
    }
    for n, limited in ((32, True), (64, True), (64, False)):
        method = HDG(k, shock_capturing=limited)
        errors.append(
            solve(Problem(box(n, cell_type), 0, **data), method, 0.1, courant=0.8, scheme="imex4")
            .errors()
            .u
        )
    assert orders(*errors[:2]) > k + 0.9 and errors[1] < 1.1 * errors[2]


@parallel
@pytest.mark.parametrize(
    ("cell_type", "nu"),
    [("triangle", 0), ("triangle", 1e-3), ("quadrilateral", 0), ("tetrahedron", 0)],
)
def test_a_periodic_shock_keeps_its_mass_on_any_partition(cell_type, nu):
    results, dim = [], CELL_DIMENSIONS[cell_type]
    points = np.random.default_rng(0).random((200, dim))
    for comm in (WORLD, MPI.COMM_SELF):
        data = {"initial": "0.5 + sin(2*pi*(x + y))", "periodic": list("xyz"[:dim])}
        solution = solve(
            Problem(box(12 // (dim - 1) ** 2, cell_type, comm), nu, **data),
            LIMITED,
            0.15,
            courant=0.8,
        )
        assert solution.mass == pytest.approx(solution.initial_mass, abs=2e-14)
        assert solution.min > -0.502 and solution.max < 1.502
        results.append([solution.steps, *solution.at(points)])
    np.testing.assert_allclose(*results, atol=1e-8 if nu else 1e-10)


@parallel
def test_a_restart_takes_the_same_steps(folder):
    boundary = {"xmin": Dirichlet("1.5*exp(-100*(t - 0.1)^2)")}
    problem = Problem(box(8), 1e-3, initial=BUMP, boundary=boundary)

    def start(name, restart=False):
        output = Output(folder / name, checkpoint_every=10, every=50, picture=False)
        return Simulation(problem, LIMITED, 0.4, courant=0.8, output=output, restart=restart)

    start("whole").run()
    with start("broken") as simulation:
        for _ in range(33):
            simulation.step()
    start("broken", restart=True).run()
    for name in ("time", "mass", "energy", "min", "max"):
        np.testing.assert_allclose(
            *(read_history(folder / f)[name] for f in ("whole", "broken")), atol=1e-8
        )


def test_a_shock_without_the_limiter_is_warned_of():
    with pytest.warns(UnderResolvedWarning, match="shock_capturing = true, with courant"):
        solve(line(16, "sin(2*pi*x)", periodic=["x"]), HDG(2), 0.25, courant=0.8)


@pytest.mark.parametrize(
    ("method", "time", "message"),
    [
        (HDG(2), {"courant": 0.8, "scheme": "dirk23"}, "courant needs scheme"),
        (HDG(2), {"tolerance": 1e-3, "scheme": "dirk23"}, "embedded error estimate"),
        (HDG(2), {"steps": 10, "max_dt": 0.1}, "max_dt limits steps that adapt"),
        (HDG(2), {"dt": 0.1, "courant": 0.8}, "not dt and courant"),
        (HDG(2, convection="skew"), {"courant": 0.8}, "not defined with an IMEX scheme"),
    ],
)
def test_settings_that_do_not_go_together(method, time, message):
    with pytest.raises(InputError, match=message):
        solve(line(4, 0, nu=1), method, 1, **time)


@pytest.mark.parallel
def test_no_second_is_counted_in_two_phases():
    problem = Problem(box(8), 0.1, initial="sin(pi*x) * sin(pi*y)")
    simulation = Simulation(problem, HDG(2), 0.5, courant=0.8)
    simulation.run()
    assert min(simulation.statistics().values()) >= 0
