"""A viscosity that varies: with x, t, u, the slope and the cell's size."""

import h5py
import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, GROWING, box, orders, scrambled

from hdg_burgers import (
    HDG,
    Dirichlet,
    FailedSampleWarning,
    InputError,
    Neumann,
    Output,
    Problem,
    SolveError,
    dataset,
    solve,
)

parallel = pytest.mark.parallel
IMPLICIT = {"steps": 8, "scheme": "esdirk4"}
EXPLICIT = {"courant": 0.3}
WAYS = pytest.mark.parametrize("time", [IMPLICIT, EXPLICIT], ids=["implicit", "imex"])
EDDY = "(0.2*h)^2*slope"


def order_of(viscosity, cell_type, time, sizes=(8, 16), **data):
    errors = []
    data = {"exact": GROWING[CELL_DIMENSIONS[cell_type]]} | data
    for n in sizes:
        problem = Problem(scrambled(n, cell_type), viscosity, **data)
        errors.append(solve(problem, HDG(2), 0.05, **time).errors().u)
    return orders(*errors)


# On these fine meshes, longer IMEX steps would add their own error to that of space.
@pytest.mark.parametrize("time", [IMPLICIT, {"courant": 0.05}], ids=["implicit", "imex"])
@pytest.mark.parametrize(
    "viscosity",
    [
        "1 + sin(3*x)/2",
        "1 + 5*t",
        "1 + x*t*5",
        pytest.param("0.5 + u^2", marks=parallel),
        "1 + slope^2/9",
    ],
)
def test_full_order_in_1d(viscosity, time):
    assert order_of(viscosity, "interval", time, (16, 32), boundary={"xmax": Neumann(None)}) > 2.8


@parallel
@WAYS
def test_full_order_in_2d(time):
    assert order_of("1 + x*y", "triangle", time) > 2.8


@WAYS
def test_full_order_for_a_vector(time):
    data = {"equation": "vector", "exact": [GROWING[2], "(1 + t)*cos(x + 2*y)"]}
    assert order_of("1 + u*v/2 + slope^2/50", "triangle", time, (4, 8), **data) > 2.7


def test_full_order_in_3d():
    assert order_of("1 + x*z", "tetrahedron", IMPLICIT, (3, 6)) > 2.7


@WAYS
def test_layers_in_series(time):
    """The flux ν u_x is the same in both layers."""
    data = {"initial": "x", "direction": [0], "boundary": {"xmax": Dirichlet(1)}}
    problem = Problem(box(8, "interval"), "if(x < 0.5, 1, 1e4)", **data)
    solution = solve(
        problem, HDG(2), 3, **time | ({"steps": 40} if "steps" in time else {"max_dt": 0.05})
    )
    middle = 1e4 / (1e4 + 1)
    expected = [middle / 2, middle, (1 + middle) / 2]
    np.testing.assert_allclose(solution.at([0.25, 0.5, 0.75]), expected, atol=1e-8)


@parallel
@pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)
def test_barenblatt(time):
    exact = "t^(-1/3) * max(0, 0.25 - x^2/(6*t^(2/3)))"
    problem = Problem(box(64, "interval", ends=(-3, 3)), "u", exact=exact, source=0, direction=[0])
    solution = solve(problem, HDG(2), 5, start_time=1, **time)
    assert solution.errors().u < 5e-3
    assert solution.mass == pytest.approx(solution.initial_mass, rel=1e-6)


@pytest.mark.parametrize("time", [{"steps": 50}, {"courant": 0.2}], ids=str)
def test_a_front_enters_a_dry_medium(time):
    data = {"exact": "max(0, 0.5*(0.5*t - x))", "source": 0, "direction": [0]}
    assert solve(Problem(box(32, "interval"), "u", **data), HDG(2), 1, **time).errors().u < 0.01


@WAYS
def test_it_may_vanish_in_a_part(time):
    data = {"initial": "sin(2*pi*x)", "direction": [0]}
    solution = solve(Problem(box(16, "interval"), "x > 0.5", **data), HDG(3), 0.05, **time)
    assert solution.at([0.25]) == pytest.approx(1, abs=1e-4)
    # The right half is a rod that is insulated at x = 0.5. These are its first two modes.
    first = -8 / (3 * np.pi) * np.cos(np.pi / 4) * np.exp(-0.05 * np.pi**2)
    second = 8 / (5 * np.pi) * np.cos(3 * np.pi / 4) * np.exp(-0.45 * np.pi**2)
    assert solution.at([0.75]) == pytest.approx(first + second, abs=0.005)


@parallel
@pytest.mark.parametrize("viscosity", [EDDY, f"0.002 + {EDDY}"])
def test_an_explicit_eddy_viscosity_agrees_with_the_implicit_one(viscosity):
    viscosity = viscosity.replace("0.2", "0.8")
    problem = Problem(box(32, "interval"), viscosity, initial="0.3 + sin(2*pi*x)", periodic=["x"])
    explicit, implicit = (
        solve(problem, HDG(3), 0.3, **t) for t in ({"courant": 0.8}, {"steps": 60})
    )
    assert explicit.mass == pytest.approx(0.3, abs=1e-13)
    assert explicit.energy == pytest.approx(implicit.energy, rel=2e-3) and explicit.energy < 0.25


@parallel
def test_an_eddy_viscosity_in_2d_is_consistent():
    """It is the only one, and is large, so an error in it would show."""
    problem = Problem(box(4), "h^2*(slope + 5*u)", exact="(1 + t)*(x + 2*y)")
    assert solve(problem, HDG(2), 0.01, courant=0.8).errors().u < 1e-7


@parallel
@pytest.mark.parametrize("time", [{"dt": 0.01}, {"dt": 0.01, "scheme": "imex3"}], ids=str)
def test_a_restart_changes_nothing(folder, time):
    viscosity = f"0.02*(1 + t + x*u^2) + {EDDY}"
    problem = Problem(box(8, "interval"), viscosity, initial="sin(pi*x)")
    output = Output(folder, picture=False)
    solve(problem, HDG(2), 0.05, output=output, **time)
    resumed = solve(problem, HDG(2), 0.1, output=output, restart=True, **time)
    assert resumed.energy == pytest.approx(solve(problem, HDG(2), 0.1, **time).energy, rel=1e-8)


def test_names_keep_their_meanings():
    def energy(viscosity, **parameters):
        problem = Problem(box(8, "interval"), viscosity, initial="sin(pi*x)", parameters=parameters)
        return solve(problem, HDG(2), 0.1, 4).energy

    assert energy("h*u*slope", h=0.5, u=0.4, slope=0.5) == energy(0.1)
    assert energy("0.8*h") == pytest.approx(energy(0.1), rel=1e-9)
    assert energy(lambda x, u: 0.1 + x[0] * u**2) == pytest.approx(energy("0.1 + x*u^2"))


@parallel
@WAYS
def test_a_negative_viscosity_is_refused_with_its_place(time):
    def run(viscosity):
        solve(Problem(box(8, "interval"), viscosity, initial="-sin(pi*x)"), HDG(2), 0.1, **time)

    with pytest.raises(InputError, match=r"'0.5 - x' is negative: it is -0.5 at \(1\)"):
        run("0.5 - x")
    with pytest.raises(InputError, match="'u' is negative"):
        run("u")
    with pytest.raises(SolveError, match=r"at t = 0.[01].*is negative"):
        run("0.05 - t")


@pytest.mark.parametrize("viscosity", ["a*(1 + x)", "a*(1 + u^2)", f"a + {EDDY}"])
def test_a_sample_equals_its_single_run(tmp_path, viscosity):
    def problem(**parameters):
        data = {"initial": "sin(pi*x)", "parameters": parameters}
        return Problem(box(12, "interval"), viscosity, **data)

    settings = {"samples": 6, "frames": 2, "grid": 10, "check": 0, "picture": False}
    values = [0.05, 0.1, -0.1, 0.3, 0.04, 0.2]
    with pytest.warns(FailedSampleWarning, match="In sample 2.*is negative"):
        path = tmp_path / "u.h5"
        dataset(
            problem(),
            HDG(3),
            0.2,
            courant=0.8,
            file=path,
            vary={"a": {"values": values}},
            **settings,
        )
    with h5py.File(path) as file:
        for sample in (0, 5):
            single = solve(problem(a=values[sample]), HDG(3), 0.2, courant=0.8)
            expected = single.at((np.arange(10) + 0.5) / 10)
            np.testing.assert_allclose(file["tensor"][sample, -1], expected, atol=2e-7)


def test_a_derivative_of_u_is_refused():
    problem = Problem(box(4, "interval"), lambda u: 0.1 + u.dx(0) ** 2, initial="x")
    with pytest.raises(InputError, match="differentiates u. Use slope"):
        solve(problem, HDG(1), 0.1, steps=1)
