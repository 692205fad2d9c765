"""Tables, walls, noise, spectra, and sources that are sums of products."""

import math
import pickle

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, GROWING, WORLD, box, orders, scrambled, summary, write
from scipy.interpolate import RegularGridInterpolator

from hdg_burgers import (
    HDG,
    Flux,
    InputError,
    Neumann,
    Output,
    Problem,
    Simulation,
    Table,
    dataset,
    solve,
)
from hdg_burgers.kernels import compiler

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)
LIMITED = HDG(2, shock_capturing=True)
X = (np.arange(50) + 0.5) / 50


def ring(n, nu, comm=WORLD, **data):
    return Problem(box(n, "interval", comm), nu, periodic=["x"], **{"initial": 0} | data)


def start(problem, method=None):
    with Simulation(problem, method or HDG(3), 1, 1) as simulation:
        return simulation.solution


# Tables


@parallel
def test_a_table_interpolates_and_keeps_its_ends():
    values = np.random.default_rng(0).random((3, 2))
    axes = {"x": [0.75, 0.25, 0.5], "y": {"linspace": [0, 1, 2]}}
    problem = Problem(box(4), 1, initial="bed", parameters={"bed": {"values": values, **axes}})
    points = np.random.default_rng(1).random((20, 2))
    judge = RegularGridInterpolator(([0.25, 0.5, 0.75], [0, 1]), values[[1, 2, 0]])
    expected = judge(points.clip([0.25, 0], [0.75, 1]))
    np.testing.assert_allclose(start(problem, HDG(2)).at(points), expected, atol=1e-13)


@WAYS
def test_a_cubic_table_is_exact_for_cubics_and_has_their_derivatives(time):
    t = np.array([0, 0.3, 0.4, 0.8, 1])
    x = np.array([-0.1, 0.1, 0.5, 0.6, 1.2])
    table = Table(np.outer(1 + t, x**3 - x), t=t, x=x, interpolation="cubic")
    problem = Problem(box(4, "interval"), 1, exact="f", parameters={"f": table})
    solution = solve(problem, HDG(3, quadrature_degree=10), 0.5, **time)
    np.testing.assert_allclose(solution.at(X), 1.5 * (X**3 - X), atol=1e-4)
    assert pickle.loads(pickle.dumps(solution)).errors().u < 1e-3


def test_new_values_compile_nothing(monkeypatch):
    def mass(values):
        table = Table(values, x=np.linspace(0, 1, len(values)))
        return start(ring(4, 1, initial="a", parameters={"a": table})).mass

    assert mass([1, 3]) == pytest.approx(2)
    monkeypatch.setattr(compiler, "_compile", None)
    assert mass([0, 4, 0, 0, 0]) == pytest.approx(1)


@parallel
@WAYS
def test_a_pulse_in_a_long_record_is_never_missed(time):
    t = np.append(np.linspace(0, 10, 5001), [6.0001, 6.0001 + 1e-7, 6.0001 + 2e-7])
    gauge = Table(np.where(t == 6.0001 + 1e-7, 1e7, 0.0), t=t)
    solution = solve(ring(4, 1, source="gauge", parameters={"gauge": gauge}), HDG(2), 10, **time)
    assert solution.mass == pytest.approx(1, rel=1e-3) and solution.steps < 200


def test_a_smooth_record_has_few_stops():
    t = np.linspace(0, 10, 20001)
    problem = ring(4, 1, source="gauge", parameters={"gauge": Table(np.cos(t), t=t)})
    solution = solve(problem, HDG(2), 10, courant=0.8)
    assert solution.mass == pytest.approx(math.sin(10), abs=1e-4)
    assert solution.steps < len(t) / 50


@pytest.mark.parametrize(
    "header", ["Time (s);Level;Flow", "Time\uff08s\uff09;Level;Flow\uff08m3/s\uff09"]
)
def test_a_case_reads_a_spreadsheets_gauge(tmp_path, header):
    write(
        tmp_path / "gauge.csv",
        f"\ufeffStation 4\n{header}\n0,2;9;0\n0;9;0\n0,3;9;0,5\n0,4;9;0\n",
    )
    text = '[parameters]\ngauge = { file = "gauge.csv", column = "flow" }\n'
    text += "[problem]\nviscosity = 0\ninitial = 0\n[mesh]\nbox = [[0], [1]]\ncells = 32\n"
    text += '[boundary]\nxmin = { flux = "-gauge" }\nxmax = { flux = 0 }\n'
    text += "[method]\nshock_capturing = true\n[time]\nend = 1\ncourant = 0.8"
    assert summary(write(tmp_path / "case.toml", text))["mass"] == pytest.approx(0.05, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": [0, 1], "values": [1, 2, 3]}, r"shape \(3,\), and x need \(2,\)"),
        ({"x": [0, 0, 1], "values": 1}, "point 0 twice"),
        ({"y": [0, 1], "values": 1}, "axis y, which the mesh lacks"),
        ({"x": [0, 1], "values": [1, "a"]}, "finite numbers"),
        ({"file": "nowhere.csv"}, "does not exist"),
        ({"x": [0, 1], "value": 1}, "Did you mean 'values'"),
    ],
)
def test_a_bad_table_is_named(table, message):
    with pytest.raises(InputError, match=f"parameters.a.*{message}"):
        start(ring(4, 1, initial="a", parameters={"a": table}))


# Walls


@parallel
@pytest.mark.parametrize("nu", [0, 1e-3])
@pytest.mark.parametrize("time", [{"steps": 200}, {"courant": 0.8}], ids=str)
def test_settling_in_a_closed_column(nu, time):
    data = {"flux": ["u*(1 - u)^4"], "initial": 0.15, "boundary": {"default": Flux(0)}}
    solution = solve(Problem(box(50, "interval"), nu, **data), LIMITED, 1, **time)
    assert solution.mass == pytest.approx(0.15, abs=1e-14 if "courant" in time else 1e-9)
    top, bottom = solution.at([0.05, 0.995])
    assert abs(top) < 1e-3 and 0.6 < bottom < 1


@pytest.mark.parametrize("time", [{"steps": 8}, {"courant": 0.3}], ids=str)
@pytest.mark.parametrize(
    ("cell_type", "nu", "equation"),
    [
        ("interval", 0, "scalar"),
        pytest.param("triangle", 0.5, "scalar", marks=parallel),
        ("triangle", 0.5, "vector"),
    ],
)
def test_a_given_flux_keeps_the_order(cell_type, nu, equation, time):
    data = {"exact": f"2 + {GROWING[CELL_DIMENSIONS[cell_type]]}", "equation": equation}
    data["boundary"] = (
        {"default": Flux(None)} if nu else {"xmin": Flux(None), "xmax": Neumann(None)}
    )
    meshes = (scrambled(n, cell_type) for n in (12, 24))
    errors = [solve(Problem(mesh, nu, **data), HDG(2), 0.05, **time).errors() for mesh in meshes]
    u, q = orders(*errors)
    assert u > 2.7 and q > 1.7


# Noise

NOISE = {
    "gaussian": {"scale": 0.02, "shift": 0, "power": 0.5, "modes": 4, "mean": 0},
    "interval": 0.01,
}
VARIANCES = 0.02 / (2 * np.pi * np.arange(1, 5))


def frames_of(path, problem, end, samples, **settings):
    usual = {"frames": 2, "grid": 32, "check": 0, "picture": False, "courant": 0.8}
    dataset(problem, HDG(3), end, file=path, samples=samples, **usual | settings)
    with h5py.File(path) as file:
        return file["tensor"][:]


def test_the_variance_of_each_mode(tmp_path):
    problem = ring(16, 0.01, noise=NOISE, direction=[0])
    u = frames_of(tmp_path / "u.h5", problem, 0.5, 1500)[:, -1]
    found = np.mean(np.abs(np.fft.rfft(u, norm="forward")) ** 2, axis=0)
    decay = 0.01 * (2 * np.pi * np.arange(1, 5)) ** 2
    np.testing.assert_allclose(found[1:5], VARIANCES * (1 - np.exp(-decay)) / (2 * decay), rtol=0.1)
    assert found[0] < 1e-15 and found[5:].max() < 1e-4 * found[4]


def test_the_energy_gains_what_the_noise_puts_in_and_loses_what_diffuses(tmp_path):
    u = frames_of(tmp_path / "u.h5", ring(16, 0.02, noise=NOISE), 0.5, 1500, frames=51)
    squares = np.mean(np.abs(np.fft.fft(u, norm="forward")) ** 2, axis=0)
    dissipation = 0.02 * squares @ (2 * np.pi * np.fft.fftfreq(32, 1 / 32)) ** 2
    lost = 0.01 * (dissipation.sum() - dissipation[-1] / 2)
    assert squares[-1].sum() / 2 + lost == pytest.approx(0.5 * VARIANCES.sum(), rel=0.05)


@parallel
def test_noise_is_the_same_on_any_mesh_with_any_steps_and_after_a_restart(folder):
    noise = NOISE | {"seed": 5}
    first = solve(ring(24, 0.02, MPI.COMM_SELF, noise=noise), HDG(4), 0.1, courant=0.8).at(X)
    implicit = solve(ring(31, 0.02, noise=noise), HDG(4), 0.1, 7, "esdirk4").at(X)
    output = Output(folder, picture=False)
    solve(ring(24, 0.02, noise=noise), HDG(4), 0.055, courant=0.3, output=output)
    resumed = solve(
        ring(24, 0.02, noise=noise), HDG(4), 0.1, courant=0.3, output=output, restart=True
    )
    np.testing.assert_allclose([implicit, resumed.at(X)], [first, first], atol=2e-5)
    other = solve(ring(24, 0.02, noise=NOISE), HDG(4), 0.1, courant=0.8).at(X)
    assert np.abs(other - first).max() > 0.01


def test_a_noisy_sample_equals_its_single_run(tmp_path):
    u = frames_of(tmp_path / "u.h5", ring(16, 0.02, noise=NOISE), 0.1, 7, seed=3)
    single = solve(ring(16, 0.02, noise=NOISE | {"seed": 3, "sample": 6}), HDG(3), 0.1, courant=0.8)
    np.testing.assert_allclose(u[6, -1], single.at((np.arange(32) + 0.5) / 32), atol=1e-8)


@parallel
@pytest.mark.parametrize("periodic", [["x"], []])
def test_short_waves_are_not_aliased_and_the_fast_sum_is_right(periodic):
    """With no other term, u is the noise's projection. Only equal cells allow the fast sum."""

    def integrals(mesh):
        noise = {"gaussian": NOISE["gaussian"] | {"modes": 600}, "interval": 1}
        problem = Problem(mesh, 0, initial=0, direction=[0], noise=noise, periodic=periodic)
        cells = mesh.topology.index_map(1).size_global
        x, weights = np.polynomial.legendre.leggauss(2)
        u = solve(problem, HDG(1), 1, 1, "imex2").at(
            ((np.arange(cells)[:, None] + (x + 1) / 2) / cells).ravel()
        )
        return u.reshape(8, -1).mean(1)

    uneven = box(8, "interval")
    uneven.geometry.x[np.isclose(uneven.geometry.x[:, 0], 0.5), 0] += 1e-9
    np.testing.assert_allclose(integrals(box(256, "interval")), integrals(uneven), atol=1e-5)


def test_noise_for_a_vector_in_2d_does_not_depend_on_the_mesh():
    noise = {"gaussian": NOISE["gaussian"] | {"modes": 1}, "interval": 0.05}
    data = {"initial": 0, "equation": "vector", "periodic": ["x", "y"], "noise": noise}
    points = np.random.default_rng(0).random((9, 2))
    first, second = (
        solve(Problem(box(n), 0.05, **data), HDG(2), 0.1, courant=0.8).at(points) for n in (12, 17)
    )
    np.testing.assert_allclose(first, second, atol=0.03 * np.abs(first).max())
    assert np.abs(first[:, 0] - first[:, 1]).max() > 0.3 * np.abs(first).max()


# Spectra


@parallel
@pytest.mark.parametrize("cell_type", ["interval", "triangle"])
def test_the_spectrum_of_some_waves(cell_type):
    dim = CELL_DIMENSIONS[cell_type]
    initial = "0.5 + sin(x) + 0.2*cos(3*x + 1)" + (" + 0.6*sin(x + 2*y)" if dim == 2 else "")
    mesh = box(12, cell_type, ends=(0, 2 * math.pi))
    solution = start(Problem(mesh, 1, initial=initial, periodic=list("xy"[:dim])))
    numbers, energies = solution.spectrum()
    assert numbers.tolist() == list(range(25))
    np.testing.assert_allclose(energies[:5], [0.125, 0.25, 0.09 * (dim - 1), 0.01, 0], atol=1e-5)
    assert energies.sum() == pytest.approx(solution.energy / (2 * math.pi) ** dim, rel=1e-5)
    with pytest.raises(InputError, match="periodic in every direction"):
        start(Problem(mesh, 1, initial=0)).spectrum()


@parallel
def test_the_mean_spectrum_across_a_restart(folder):
    problem = ring(8, 0.05, initial="sin(2*pi*x)", direction=[0])
    output = Output(folder, picture=False, spectrum={"start": 0.1})
    solve(problem, HDG(3), 0.2, dt=0.005, output=output)
    solve(problem, HDG(3), 0.4, dt=0.005, output=output, restart=True)
    table = np.genfromtxt(folder / "spectrum.csv", delimiter=",", names=True)
    rate = 2 * 0.05 * 4 * np.pi**2
    mean = 0.25 * (np.exp(-0.1 * rate) - np.exp(-0.4 * rate)) / (0.3 * rate)
    assert table["energy"][1] == pytest.approx(mean, rel=2e-4) and table["wave_number"][1] == 1


# Products of x and t


@parallel
@WAYS
def test_a_source_of_products_equals_the_same_source_in_numpy(time):
    waves = [(0.1 * j, j % 3 + 1, 0.3 * j - 2) for j in range(1, 9)]
    text = " + ".join(f"{a}*sin({w}*t + 2*pi*{n}*x + {a})" for a, n, w in waves)
    text += " + if(t > 0.1, x/(1 + t), 0) + cos(x*t) - cos(2*pi*(x - t))*t + x"

    def source(x, t):
        x = np.asarray(x[0], float)
        total = sum(a * np.sin(w * t + 2 * np.pi * n * x + a) for a, n, w in waves)
        return total + (t > 0.1) * x / (1 + t) + np.cos(x * t) - np.cos(2 * np.pi * (x - t)) * t + x

    time = {"steps": 40, "scheme": "imex3" if "courant" in time else "dirk23"}
    ours, plain = (solve(ring(9, 0.1, source=f), HDG(2), 0.3, **time).at(X) for f in (text, source))
    np.testing.assert_allclose(ours, plain, atol=1e-9)
