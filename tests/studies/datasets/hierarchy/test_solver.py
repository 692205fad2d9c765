"""A data set with an accuracy meets it, by exact solutions, or marks the samples that do not."""

import json

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import ROOT, box, cole_hopf, command, complaint, front, slow, write

from hdg_burgers import (
    HDG,
    Dirichlet,
    FailedSampleWarning,
    Flux,
    InputError,
    Neumann,
    Problem,
    dataset,
    read_mesh,
)

SELF = MPI.COMM_SELF
X = (np.arange(64) + 0.5) / 64
WAVES = {"a": {"uniform": [0.05, 1]}, "n": {"integers": [1, 3]}, "p": {"uniform": [0, 6]}}
CASE = """
[problem]
viscosity = 0.01
initial = "a*sin(2*pi*x)"
[mesh]
box = [[0], [1]]
[boundary]
periodic = ["x"]
[time]
end = 0.5
[dataset]
samples = 5
accuracy = 1e-4
picture = false
vary = { a = { uniform = [0, 1] } }
"""


def free(cell_type="interval"):
    return box(1, cell_type, SELF)


def waves(Nu=0.01, **changes):
    return Problem(free(), Nu / np.pi, initial="a*sin(2*pi*n*x + p)", periodic=["x"], **changes)


@pytest.fixture
def make(tmp_path):
    def run(problem, accuracy, method=None, end=1, **settings):
        settings = {"samples": 1, "frames": 6, "picture": False, "overwrite": True} | settings
        summary = dataset(
            problem, method, end, accuracy=accuracy, file=tmp_path / "a.h5", **settings
        )
        with h5py.File(summary.file) as file:
            found = {name: file[name][:] for name in ("tensor", "error", "status")}
            found["t"] = file["t-coordinate"][:-1].astype(float).round(6)
            return found | {k: v[:] for k, v in file["parameters"].items()} | {"summary": summary}

    return run


def require_met(found, true, accuracy):
    axes = tuple(range(1, found["tensor"].ndim))
    errors = np.sqrt(
        np.nansum((found["tensor"] - true) ** 2, axes)
        / np.nansum(true**2 + 0 * found["tensor"], axes)
    )
    assert (found["status"] == 1).all() and (found["error"] <= accuracy).all()
    assert errors.max() < 2 * accuracy
    assert found["summary"].estimated_error == found["error"].max()


def true_waves(found, Nu):
    def sample(a, n, p):
        later = [cole_hopf(X, t, a, n, p, Nu) for t in found["t"][1:]]
        return [a * np.sin(2 * np.pi * n * X + p), *later]

    return np.array(list(map(sample, found["a"], found["n"], found["p"])))


@pytest.mark.parametrize(
    ("Nu", "accuracy", "frames"),
    [(0.1, 2e-6, 11), (0.01, 1e-4, 11), (0.01, 1e-2, 3), (0.01, 1e-5, 2)],
)
def test_waves_whose_fronts_may_come_and_go_between_frames(make, Nu, accuracy, frames):
    found = make(waves(Nu), accuracy, samples=12, vary=WAVES, grid=64, frames=frames)
    require_met(found, true_waves(found, Nu), accuracy)


def test_a_sample_does_not_depend_on_its_company_or_on_a_restart(make):
    settings = {"vary": WAVES, "grid": 64}
    together = make(waves(), 1e-4, samples=20, **settings)
    alone = make(waves(), 1e-4, samples=1, **settings)
    extended = make(waves(), 1e-4, samples=3, restart=True, **settings)
    for found in (alone, extended):
        for name in ("tensor", "error"):
            np.testing.assert_allclose(found[name], together[name][: len(found[name])], 1e-6, 1e-8)
    for other in (1e-3, None):
        with pytest.raises(InputError, match="was made with"):
            make(waves(), other, samples=4, restart=True, courant=0.95, **settings)


def test_a_jump_in_the_initial_data_and_a_wall(make):
    """Mass that the first mesh gets wrong would stay wrong."""
    problem = Problem(
        free(), 0.05, flux="0*u", initial="if(x < c, 1, 0)", boundary={"default": Flux(0)}
    )
    found = make(problem, 3e-4, samples=6, vary={"c": {"uniform": [0.2, 0.8]}}, grid=64)
    k = np.pi * np.arange(1, 60)[:, None, None, None]
    c = found["c"][:, None, None]
    true = c + (
        2 * np.sin(k * c) / k * np.cos(k * X) * np.exp(-0.05 * k**2 * found["t"][:, None])
    ).sum(0)
    true[:, 0] = c[:, 0] > X
    require_met(found, true, 3e-4)


def test_a_narrow_pulse_of_a_source_from_rest(make):
    exact = "a*exp(-((x - 0.37)/0.03)^2 - ((t - 0.6)/0.08)^2)"
    found = make(
        Problem(free(), 0.01, exact=exact), 1e-4, samples=2, vary={"a": WAVES["a"]}, grid=64
    )
    in_space, in_time = (
        np.exp(-(((X - 0.37) / 0.03) ** 2)),
        np.exp(-(((found["t"] - 0.6) / 0.08) ** 2)),
    )
    require_met(found, found["a"][:, None, None] * np.outer(in_time, in_space), 1e-4)


def test_a_shock_to_a_rough_accuracy_and_not_to_a_fine_one(make):
    boundary = {"xmin": Dirichlet("a"), "xmax": Neumann(0)}
    problem = Problem(free(), 0, initial="a*if(x < 0.25, 1, 0) + (1 - a)*x", boundary=boundary)
    settings = {
        "grid": 1000,
        "samples": 2,
        "vary": {"a": {"values": [1, 0]}},
        "end": 0.4,
        "frames": 4,
    }
    found = make(problem, 2e-2, **settings)
    x = (np.arange(1000) + 0.5) / 1000
    t = found["t"][:, None]
    require_met(found, np.array([x < 0.25 + t / 2, x / (1 + t)]), 2e-2)
    with pytest.warns(FailedSampleWarning, match="In sample 0, the accuracy cannot be had"):
        found = make(problem, 1e-6, **settings)
    assert found["status"].tolist() == [2, 1] and np.isnan(found["tensor"][0]).all()


@pytest.mark.parametrize(
    ("cell_type", "equation", "accuracy"),
    [("quadrilateral", "vector", 1e-4), slow("hexahedron", "scalar", 1e-2)],
)
def test_fronts_in_2d_and_3d(make, cell_type, equation, accuracy):
    mesh = free(cell_type)
    dim = mesh.topology.dim
    problem = Problem(
        mesh, 0.2 if dim == 3 else 0.05, exact=front(dim), source=0, equation=equation
    )
    found = make(problem, accuracy, HDG(2) if dim == 3 else None, end=0.2, grid=8, frames=3)
    sums = sum(np.meshgrid(*dim * [(np.arange(8) + 0.5) / 8]))
    true = np.array(
        [[1 / (1 + np.exp((sums - dim * t / 2) / (2 * problem.viscosity))) for t in found["t"]]]
    )
    require_met(found, true[..., None] if equation == "vector" else true, accuracy)


@pytest.mark.parametrize("method", [None, HDG(2)], ids=["any degree", "degree 2"])
def test_a_mesh_file_is_kept(make, method):
    mesh, groups = read_mesh(
        ROOT / "tests/fixtures/quadrilateral_41_order2.msh"
        if method is None
        else ROOT / "tests/fixtures/interval_41_ascii.msh",
        SELF,
    )
    problem = Problem(mesh, 0.1, exact="exp(-t)*cos(3*x)", groups=groups)
    found = make(problem, 1e-4, method, end=0.2, points="coefficients")
    with h5py.File(found["summary"].file) as file:
        x = file["coordinates"][:, 0]
    assert len(x) % mesh.topology.index_map(mesh.topology.dim).size_local == 0
    require_met(found, np.outer(np.exp(-found["t"]), np.cos(3 * x))[None], 1e-4)


def test_a_sample_that_blows_up_fails_alone(make):
    problem = Problem(free(), 0.1, initial="a", reaction="u^2", periodic=["x"])
    with pytest.warns(FailedSampleWarning, match="blow"):
        found = make(problem, 1e-4, samples=2, vary={"a": {"values": [3, 0.5]}}, grid=4)
    assert found["status"].tolist() == [2, 1]
    np.testing.assert_allclose(found["tensor"][1, :, 0], 1 / (2 - found["t"]), 2e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"accuracy": 1e-9}, "single precision"),
        ({"steps": 10}, "leave steps out"),
        ({"scheme": "dirk23"}, "needs an IMEX scheme"),
        ({"points": "coefficients"}, "give the box its cells"),
    ],
)
def test_refusals(make, settings, message):
    with pytest.raises(InputError, match=message):
        make(waves(), **{"accuracy": 1e-3, "vary": WAVES} | settings)


def test_the_command_on_one_rank_and_on_two(tmp_path):
    case = write(tmp_path / "case.toml", CASE)
    tensors = []
    for ranks in (1, 2):
        found = json.loads(command("dataset", case, "--json", "--overwrite", ranks=ranks)[0])
        assert 0 < found["estimated_error"] <= 1e-4
        with h5py.File(found["file"]) as file:
            tensors.append(file["tensor"][:])
    assert tensors[0].shape == (5, 21, 256)
    np.testing.assert_allclose(*tensors, atol=1e-7)
    assert "dataset.accuracy must lie" in complaint(
        "dataset", case, "--set", "dataset.accuracy=1e-9", ranks=2
    )


def test_forcing_that_starts_after_a_time_at_rest(make):
    problem = Problem(free(), 0.01, initial=0, source="max(0, t - 0.5)", periodic=["x"])
    found = make(problem, 1e-3, grid=4)
    true = np.maximum(0, found["t"] - 0.5) ** 2 / 2
    require_met(found, true[None, :, None], 1e-3)


def test_a_sample_that_stays_at_rest_has_no_estimate(make):
    problem = Problem(free(), 0.1, initial="a*sin(2*pi*x)", periodic=["x"])
    with pytest.warns(FailedSampleWarning, match="error of samples 1 is not known"):
        found = make(problem, 1e-3, samples=2, vary={"a": {"values": [1, 0]}}, grid=4)
    assert found["status"].tolist() == [1, 1] and not found["tensor"][1].any()
    assert np.isnan(found["error"][1]) and found["summary"].estimated_error == found["error"][0]


def test_nor_has_the_check_of_a_set_at_rest(tmp_path):
    problem = Problem(box(4, "interval", SELF), 0.1, initial=0)
    with pytest.warns(FailedSampleWarning, match="error of samples 0 is not known"):
        summary = dataset(problem, HDG(1), 1, 20, samples=1, file=tmp_path / "a.h5", picture=False)
    assert summary.estimated_error is None
