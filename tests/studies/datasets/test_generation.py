"""Data sets: their samples, their files, their error, and what may happen while they are made."""

import json
import os
import shutil
import signal
import time
import tomllib

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import ROOT, box, caught, cole_hopf, command, complaint, launched, summary, write

from hdg_burgers import (
    HDG,
    Dirichlet,
    FailedSampleWarning,
    InputError,
    Problem,
    Robin,
    Simulation,
    UnderResolvedWarning,
    dataset,
    read_mesh,
    solve,
)
from hdg_burgers.studies.datasets.variation import Variation

WAVE = "a*sin(2*pi*n*x + phase)"
VARY = {
    "a": {"uniform": [0.2, 1]},
    "n": {"integers": [1, 2]},
    "phase": {"values": [0, 1.5, 3]},
    "Nu": {"loguniform": [0.05, 0.2]},
}
CASE = f"""
[parameters]
fixed = 2.5
[problem]
viscosity = "Nu/pi"
initial = "{WAVE}"
[mesh]
box = [[0], [1]]
cells = 16
[boundary]
periodic = ["x"]
[time]
end = 0.5
courant = 0.8
[dataset]
samples = 10
grid = 32
frames = 6
picture = false
[dataset.vary]
a = {{ uniform = [0.2, 1] }}
n = {{ integers = [1, 2] }}
phase = {{ values = [0, 1.5, 3] }}
Nu = {{ loguniform = [0.05, 0.2] }}
"""


@pytest.fixture
def case(tmp_path):
    return write(tmp_path / "case.toml", CASE)


@pytest.fixture
def make(tmp_path):
    """Makes a data set, and returns all its arrays and attributes."""

    def run(problem, method=None, end=0.5, **settings):
        usual = {"samples": 6, "frames": 6, "check": 0, "picture": False, "overwrite": True}
        usual |= {} if {"steps", "tolerance"} & settings.keys() else {"courant": 0.8}
        dataset(problem, method or HDG(2), end, **{"file": tmp_path / "set.h5"} | usual | settings)
        return contents(tmp_path / "set.h5")

    return run


def contents(path):
    with h5py.File(path) as file:
        found = dict(file.attrs)
        file.visititems(
            lambda name, item: (
                found.update({name: item[()]}) if isinstance(item, h5py.Dataset) else None
            )
        )
    return found


def waves(n=16, viscosity="Nu/pi", initial=WAVE, **data):
    return Problem(box(n, "interval"), viscosity, initial=initial, **data or {"periodic": ["x"]})


def parameters_of(found, sample):
    return {
        key.partition("/")[2]: float(v[sample])
        for key, v in found.items()
        if key.startswith("parameters/")
    }


@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 20}], ids=["together", "one by one"])
def test_samples_are_right_and_their_error_is_known(make, time):
    found = make(waves(24), vary=VARY, samples=12, grid=50, check=4, **time)
    x, errors = found["x-coordinate"].astype(float), []
    for sample, frames in enumerate(found["tensor"]):
        p = parameters_of(found, sample)
        true = [p["a"] * np.sin(2 * np.pi * p["n"] * x + p["phase"])]
        true += [cole_hopf(x, t, **p) for t in (0.1, 0.2, 0.3, 0.4, 0.5)]
        errors.append(np.linalg.norm(frames - true) / np.linalg.norm(true))
    assert max(errors) < 0.03 and 1 / 2 < found["estimated_error"] / max(errors) < 2


def test_the_check_finds_an_error_in_time(make):
    """Weak waves take the longest steps, and the most viscous of them decay within one."""
    vary = {"a": {"values": [0.01] * 7 + [0.3]}, "Nu": {"values": [0.01] * 6 + [0.3, 0.01]}}
    initial = "a*sin(2*pi*x)"
    found = make(waves(8, "Nu", initial), HDG(6), vary=vary, samples=8, grid=50, check=2)
    decay = np.exp(-0.3 * 4 * np.pi**2 * np.linspace(0, 0.5, 6))
    true = 0.01 * np.outer(decay, np.sin(2 * np.pi * found["x-coordinate"]))
    error = np.linalg.norm(found["tensor"][6] - true) / np.linalg.norm(true)
    assert error > 3e-3 and 1 / 2 < found["estimated_error"] / error < 2


@pytest.mark.parametrize(
    ("method", "time", "data"),
    [
        (HDG(2), {"courant": 0.8, "scheme": "imex4"}, {"periodic": ["x"]}),
        (
            HDG(2),
            {"steps": 100, "scheme": "imex2"},
            {"periodic": ["x"], "source": lambda x, t: np.sin(t + x[0])},
        ),
        (
            HDG(2),
            {"courant": 0.2},
            {
                "boundary": {"xmin": Dirichlet("a*sin(9*t)"), "xmax": Robin("a", "t")},
                "reaction": "-a*u",
            },
        ),
        (
            HDG(2, shock_capturing=True),
            {"steps": 100, "scheme": "imex3"},
            {"viscosity": "Nu*(n - 1)/pi", "boundary": {"xmin": Dirichlet("a")}},
        ),
    ],
)
def test_a_sample_equals_its_single_run(make, method, time, data):
    found = make(waves(**data), method, vary=VARY, grid=37, **time)
    for sample in (0, 3, 5):
        problem = waves(**data, parameters=parameters_of(found, sample))
        single = solve(problem, method, 0.5, **time, times=[0.1, 0.2, 0.3, 0.4])
        tolerance = 2e-5 if "courant" in time else 1e-6
        np.testing.assert_allclose(
            found["tensor"][sample, -1], single.at(found["x-coordinate"]), atol=tolerance
        )


def test_axes_and_components_are_in_order(make):
    data = {"exact": ["a*(y + 1)", "a*2*x"], "equation": "vector"}
    found = make(
        Problem(box(3), 0.05, **data),
        end=0.1,
        vary={"a": {"values": [1, -2]}},
        grid=[4, 7],
        points="nodes",
        samples=2,
    )
    x, y = np.meshgrid(found["x-coordinate"], found["y-coordinate"], indexing="ij")
    assert found["tensor"].shape == (2, 6, 4, 7, 2) and x[-1, 0] == 1
    np.testing.assert_allclose(found["tensor"][1, -1], -2 * np.stack([y + 1, 2 * x], -1), atol=1e-6)


def test_a_periodic_side_has_one_value(make):
    found = make(waves(initial="x", viscosity=1), grid=16, points="nodes", samples=1)
    np.testing.assert_allclose(found["tensor"][0, 0], [0.5, *np.arange(1, 16) / 16], atol=1e-7)


@pytest.mark.parametrize("method", [HDG(2), HDG(2, shock_capturing=True)], ids=["plain", "limited"])
def test_one_failure_spoils_no_other_sample(make, method):
    def amplitudes(*values):
        return make(waves(), method, vary=VARY | {"a": {"values": values}}, grid=16)

    with pytest.warns(FailedSampleWarning, match="2 of 6 samples failed.*: 1, 4. In sample 1"):
        spoilt = amplitudes(0.5, 1e200, 0.3, 1, 1e9, 0.1)
    sound, others = amplitudes(0.5, 0.01, 0.3, 1, 2, 0.1), [0, 2, 3, 5]
    assert (
        spoilt["status"].tolist() == [1, 2, 1, 1, 2, 1] and np.isnan(spoilt["tensor"][[1, 4]]).all()
    )
    np.testing.assert_array_equal(spoilt["tensor"][others], sound["tensor"][others])


@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 5}], ids=["together", "one by one"])
def test_a_meaningless_value_fails_its_own_sample(make, time):
    with pytest.warns(FailedSampleWarning, match="viscosity"):
        found = make(
            waves(initial="sqrt(a)*sin(2*pi*x)"),
            vary={"Nu": {"values": [-1, 1, 1]}, "a": {"values": [1, -1, 1]}},
            samples=3,
            **time,
        )
    assert found["status"].tolist() == [2, 2, 1]


@pytest.mark.parametrize("time", [{"courant": 0.8}, {"steps": 25}], ids=["together", "one by one"])
@pytest.mark.parametrize("steep", [[], [1, 4]])
def test_unresolved_samples_are_named_in_one_warning(make, time, steep):
    vary = {"a": {"values": [1 if sample in steep else 0.02 for sample in range(6)]}}
    problem = waves(16, 1e-3, "a*sin(2*pi*x)")
    _, messages = caught(UnderResolvedWarning, lambda: make(problem, end=0.25, vary=vary, **time))
    assert len(messages) == bool(steep)
    assert all("in sample 1, " in text and "2 samples: 1, 4." in text for text in messages)


def test_a_warning_names_the_samples_of_all_ranks(case):
    steep = ("--set=dataset.vary.Nu={values=[1, 1e-3, 1e-3, 1]}", "--set=dataset.samples=4")
    _, err = command("dataset", case, *steep, "--set=dataset.vary.a={values=[1]}", ranks=2)
    assert err.count("under-resolved") == 1 and "2 samples: 1, 2." in err


def test_the_laws():
    laws = {
        "u": {"uniform": [2, 4]},
        "l": {"loguniform": [1e-3, 10]},
        "n": {"normal": [5, 2]},
        "i": {"integers": [1, 4]},
    }
    drawn = Variation(laws, 7).values(np.arange(100_000))
    assert [
        drawn["u"].mean(),
        np.log10(drawn["l"]).mean(),
        drawn["n"].mean(),
        drawn["n"].std(),
    ] == pytest.approx([3, -1, 5, 2], abs=0.02)
    assert np.bincount(drawn["i"].astype(int)) / 100_000 == pytest.approx(
        [0, 0.25, 0.25, 0.25, 0.25], abs=0.01
    )
    assert np.abs(np.corrcoef(list(drawn.values())) - np.eye(4)).max() < 0.015
    assert (
        Variation({"u": laws["u"]}, 7).parameters(5)["u"]
        == drawn["u"][5]
        != Variation(laws, 8).parameters(5)["u"]
    )


def test_a_gaussian_field_has_its_covariance(make):
    initial = {"gaussian": {"scale": 625, "shift": 25, "power": 2, "modes": 16}}
    problem = waves(32, 0.1, initial)
    found = make(problem, end=1e-3, samples=1500, frames=2, grid=32, points="nodes", seed=3)
    spectrum = np.mean(np.abs(np.fft.rfft(found["tensor"][:, 0], norm="forward")) ** 2, axis=0)
    np.testing.assert_allclose(
        spectrum[:4], 625 / ((2 * np.pi * np.arange(4)) ** 2 + 25) ** 2, rtol=0.12
    )
    with Simulation(waves(32, 0.1, initial | {"seed": 3, "sample": 9}), HDG(2), 1, 1) as simulation:
        np.testing.assert_allclose(
            simulation.solution.at(found["x-coordinate"]), found["tensor"][9, 0], atol=1e-6
        )


@pytest.mark.parallel
def test_a_gaussian_field_does_not_depend_on_the_mesh():
    points, initial = (
        np.random.default_rng(0).random((30, 2)),
        {"gaussian": {"scale": 1e3, "shift": 9, "power": 2, "modes": 1}},
    )
    values = []
    for mesh in (box(12), box(16, "quadrilateral", MPI.COMM_SELF)):
        with Simulation(Problem(mesh, 1, initial=initial), HDG(2), 1, 1) as simulation:
            values.append(simulation.solution.at([*points, [0, 0.4]]))
    np.testing.assert_allclose(*values, atol=0.01)
    assert abs(values[1][-1]) < 0.01 < 0.3 < values[1].std()


@pytest.mark.parametrize("name", ["u0.npy", "u0.npz", "u0.h5"])
def test_initial_data_from_a_file(make, tmp_path, name):
    x, y = np.meshgrid((np.arange(8) + 0.5) / 8, (np.arange(5) + 0.5) / 5, indexing="ij")
    rows = np.array([x * x - y, 2 * y * x, x])
    np.save(tmp_path / "u0.npy", np.asfortranarray(rows))
    np.savez_compressed(tmp_path / "u0.npz", start=rows)
    with h5py.File(tmp_path / "u0.h5", "w") as file:
        file["tensor"], file["t-coordinate"] = np.stack([rows, 0 * rows], axis=1), [0, 1]
    problem = Problem(box(3), 0.05, initial={"file": tmp_path / name})
    # The data does not vanish on the boundary, and three cells cannot hold the layer there.
    with pytest.warns(UnderResolvedWarning):
        found = make(problem, end=0.01, samples=3, grid=[8, 5])
    np.testing.assert_allclose(found["tensor"][:, 0], rows, atol=1e-6)
    with Simulation(problem, HDG(2), 1, 1) as simulation:
        assert simulation.solution.mass == pytest.approx(1 / 3 - 1 / 2)
    with pytest.raises(InputError, match="samples is 4, but initial.file has only 3 rows"):
        make(problem, samples=4)
    with pytest.raises(InputError, match=r"its shape is .* and must be \(samples, nx, ny, 2\)"):
        make(Problem(box(3), 0.05, initial={"file": tmp_path / name}, equation="vector"))


def test_a_mesh_that_is_no_box(make):
    mesh, groups = read_mesh(ROOT / "demos/plate.msh")
    problem = Problem(mesh, 0.1, exact="a*(1 + x - y)", groups=groups)
    settings = {
        "end": 1e-3,
        "vary": {"a": {"values": [1, 2]}},
        "samples": 2,
        "frames": 2,
        "steps": 1,
    }
    found = make(problem, **settings, mass_matrix=True, check=1)
    values, (x, y) = found["tensor"][1, -1], found["coordinates"].T
    np.testing.assert_allclose(values, 2 * (1 + x - y), atol=1e-5)
    data, columns, starts = (found[f"mass_matrix/{name}"] for name in ("data", "indices", "indptr"))
    single = solve(Problem(mesh, 0.1, exact="a*(1 + x - y)", parameters={"a": 2}), HDG(2), 1e-3, 1)
    assert values @ np.add.reduceat(data * values[columns], starts[:-1]) / 2 == pytest.approx(
        single.energy, rel=1e-6
    )
    assert found["estimated_error"] < 1e-5
    np.testing.assert_allclose(
        make(problem, **settings, points=[[0.1, 0.2]])["tensor"][:, -1, 0], [0.9, 1.8], rtol=1e-5
    )
    gridded = make(problem, **settings, grid=9)
    assert (np.isnan(gridded["tensor"][0, 0]) != gridded["mask"]).all() and not gridded[
        "mask"
    ].all()


def test_the_wells_layout(make, tmp_path):
    found = make(waves(parameters={"g": 2}, periodic=["x"]), vary=VARY, grid=8, format="well")
    np.testing.assert_array_equal(found["t0_fields/u"], make(waves(), vary=VARY, grid=8)["tensor"])
    assert (
        found["dimensions/time"] == pytest.approx(np.linspace(0, 0.5, 6))
        and found["scalars/g"] == 2
    )
    assert (found["n_trajectories"], found["n_spatial_dims"], found["scalars/a"].shape) == (
        6,
        1,
        (6,),
    )
    assert found["boundary_conditions/x_periodic/mask"].tolist() == [True, *[False] * 6, True]


def test_the_command_on_any_ranks_and_its_file(case):
    path = case.parent / "dataset.h5"
    result = json.loads(command("dataset", case, "--json", "--set=dataset.picture=true")[0])
    first = contents(path)
    assert (result["samples"], result["failed"], result["estimated_error"]) == (
        10,
        0,
        first["estimated_error"],
    )
    assert first["tensor"].shape == (10, 6, 32) and first["tensor"].dtype == np.float32
    assert first["t-coordinate"] == pytest.approx(np.arange(7) / 10) and first["fixed"] == 2.5
    assert first["format_version"] == 1 and "dolfinx" in json.loads(first["versions"])
    assert tomllib.loads(first["case"]) == tomllib.loads(CASE.replace("false", "true"))
    assert path.with_suffix(".h5.png").stat().st_size > 10_000

    assert "--restart" in complaint("dataset", case, ranks=2)
    assert "dataset.seed = 0" in complaint("dataset", case, "--restart", "--set=dataset.seed=1")
    _, err = command("dataset", case, "--restart", "--set=dataset.samples=75", ranks=3)
    extended = contents(path)
    command("dataset", case, "--overwrite", "--set=dataset.samples=75")
    np.testing.assert_array_equal(extended["tensor"][:10], first["tensor"])
    np.testing.assert_array_equal(extended["tensor"], contents(path)["tensor"])
    assert "100%" in err and extended["estimated_error"] == contents(path)["estimated_error"]
    single = summary(case, "--set=output.probes=[[0.015625]]", "--set=output.picture=false")
    assert single["probes"][0] == pytest.approx(first["tensor"][0, -1, 0], abs=1e-4)


def test_kills_lose_nothing(case):
    path, more = (
        case.parent / "dataset.h5",
        ("--set=dataset.samples=2000", "--set=time.courant=0.2"),
    )
    command("dataset", case, *more, "--set=dataset.file=whole.h5")

    def done():
        if not path.exists():
            return 0
        with h5py.File(path, locking=False) as file:
            return np.count_nonzero(file["status"])

    for mark in (1, 700):
        with launched("-m", "hdg_burgers", "dataset", case, *more, "--restart") as process:
            while done() < mark:
                assert process.poll() is None, process.communicate()
                time.sleep(0.002)
            os.killpg(process.pid, signal.SIGKILL)
        assert mark <= done() < 2000
    command("dataset", case, *more, "--restart", ranks=2)
    ours, whole = contents(path), contents(case.parent / "whole.h5")
    for name in ("tensor", "status", "roughness", "parameters/a", "estimated_error"):
        np.testing.assert_array_equal(ours[name], whole[name])


def test_a_file_of_format_1_can_be_extended(case):
    shutil.copy(ROOT / "tests/fixtures/dataset1.h5", case.parent / "dataset.h5")
    command("dataset", case, "--restart", "--set=dataset.samples=12")
    old, new = contents(ROOT / "tests/fixtures/dataset1.h5"), contents(case.parent / "dataset.h5")
    np.testing.assert_array_equal(new["tensor"][:10], old["tensor"])
    np.testing.assert_array_equal(
        new["parameters/Nu"][:10].astype("f4"), old["parameters/Nu"].astype("f4")
    )
    assert new["status"].tolist() == [1] * 12


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"samples": 10**9, "frames": 10**4, "grid": 1000}, "GB, and the disk has"),
        ({"frames": 1}, "frames must be at least 2"),
        ({"grid": [4, 4]}, "grid must have 1 entries"),
        ({"format": "zarr"}, "pdebench, well"),
        ({"points": [[2.0]]}, "outside the mesh"),
        ({"mass_matrix": True}, 'needs points = "coefficients"'),
        ({"vary": VARY | {"a": {"unifrom": [0, 1]}}}, "Did you mean 'uniform'"),
        ({"vary": VARY | {"a": {"uniform": [1, 0]}}}, "low end first"),
        ({"vary": VARY | {"a": {"loguniform": [0, 1]}}}, "must be positive"),
        ({"vary": VARY | {"x": {"values": [1]}}}, "reserved"),
        ({"vary": {"Nu": VARY["Nu"]}}, "is unknown"),
    ],
)
def test_mistakes_are_named_and_leave_no_file(make, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        make(waves(), **{"vary": VARY} | settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("name", "error"), [("pdebench", 1e-3), ("fno", 1e-4)])
def test_the_shipped_cases(tmp_path, name, error):
    changes = (
        f"--set=dataset.file={tmp_path}/set.h5",
        "--set=dataset.samples=4",
        "--set=dataset.picture=false",
    )
    result = json.loads(command("dataset", ROOT / f"demos/{name}.toml", *changes, "--json")[0])
    assert result["failed"] == 0 and result["estimated_error"] < error
