"""Initial data from files, as people save them."""

import h5py
import numpy as np
import pytest
import scipy.io
from helpers import WORLD, box, scrambled, write

from hdg_burgers import HDG, FailedSampleWarning, InputError, Problem, Simulation, dataset
from hdg_burgers.support.parallel import on_root

X = np.linspace(0, 1, 33)
T = np.linspace(0, 1, 5)
AT = np.array([0.03, 0.4, 0.77])


def start(file, mesh=None, method=None, periodic=(), **table):
    problem = Problem(
        mesh or box(8, "interval"), 1, initial={"file": file, **table}, periodic=periodic
    )
    with Simulation(problem, method or HDG(2), 1, 1) as simulation:
        return simulation.solution


def save(path, **arrays):
    if path.name.endswith("73.mat"):
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, array in arrays.items():
                file[name] = np.atleast_2d(array).T
                file[name].attrs["MATLAB_class"] = np.bytes_("double")
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays, do_compression=True)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["u.npz", "u.mat", "u73.mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"x": X, "t": T, "u": np.outer(X**2, np.exp(-T))},
        {"x": X, "t": T, "u": np.outer(np.exp(-T), X**2)},
        {"x": X[::-1] ** 1.5, "u": X[::-1] ** 3},
        {"x": X[:, None], "u": X[:, None] ** 2},
        {"u": np.outer([1, 5, 7], ((np.arange(16) + 0.5) / 16) ** 2)},
    ],
    ids=["x by t", "t by x", "graded", "column", "bare"],
)
def test_axes_and_coordinates_are_the_files(tmp_path, name, arrays):
    np.testing.assert_allclose(start(save(tmp_path / name, **arrays)).at(AT), AT**2, atol=1e-12)


def test_axes_that_cannot_be_told_apart_must_be_named(tmp_path):
    file = save(tmp_path / "u.npz", x=X, t=X, u=np.outer(X**2, np.exp(-X)))
    with pytest.raises(InputError, match=r"axes = \['x', 't'\]"):
        start(file)
    np.testing.assert_allclose(start(file, axes=["x", "t"]).at(AT), AT**2, atol=1e-12)


def test_a_mesh_grid_shows_the_order(tmp_path):
    x, y = np.meshgrid(X, X)
    solution = start(save(tmp_path / "u.mat", X=x, Y=y, U=x * x - y), box(2))
    assert solution.at([[0.3, 0.8]]) == pytest.approx(0.09 - 0.8)


def test_coordinates_of_another_box_are_refused_or_ignored(tmp_path):
    file = save(tmp_path / "u.npz", x=X / 2, u=X**2)
    with pytest.raises(InputError, match=r"x spans \[0, 0.5\].*coordinates = false"):
        start(file)
    assert start(file, coordinates=False, points="nodes").at([0.4]) == pytest.approx(0.16)


@pytest.mark.parametrize(
    ("settings", "dim", "tolerance"),
    [
        ({"grid": 9, "points": "nodes"}, 1, 1e-6),
        ({"grid": [7, 9], "points": "nodes", "format": "well"}, 2, 1e-6),
        ({"points": np.random.default_rng(0).permutation(X**2)[:, None]}, 1, 1e-4),
        ({"points": np.random.default_rng(0).random((2000, 2))}, 2, 1e-2),
        ({"points": "coefficients"}, 2, 1e-6),
    ],
    ids=["nodes", "well", "listed", "scattered", "coefficients"],
)
def test_our_own_sets_are_read_as_what_they_are(tmp_path, settings, dim, tolerance):
    kind = "interval" if dim == 1 else "triangle"
    problem = Problem(scrambled(3, kind), 1, exact="x^2" if dim == 1 else "x^2 + x*y")
    usual = {"samples": 1, "frames": 2, "check": 0, "picture": False}
    dataset(problem, HDG(2), 0.1, 1, file=tmp_path / "u.h5", **usual, **settings)
    points = np.column_stack([AT, AT[::-1]])[:, :dim]
    expected = AT**2 + (dim - 1) * AT * AT[::-1]
    found = start(tmp_path / "u.h5", box(5, kind)).at(points)
    np.testing.assert_allclose(found, expected, atol=tolerance)


def test_unfinished_samples_fail_alone(tmp_path):
    mesh = box(8, "interval")
    usual = {"courant": 0.8, "samples": 3, "frames": 2, "check": 0, "picture": False}
    first = Problem(mesh, 1, initial="sin(2*pi*x)", periodic=["x"])
    dataset(first, HDG(3), 0.01, file=tmp_path / "u.h5", **usual)
    with h5py.File(tmp_path / "u.h5", "r+") as file:
        file["status"][1] = 0
    with pytest.raises(InputError, match="sample 1 of initial.file.*status"):
        start(tmp_path / "u.h5", sample=1)
    second = Problem(mesh, 1, initial={"file": tmp_path / "u.h5"}, periodic=["x"])
    with pytest.warns(FailedSampleWarning, match="1 of 3.*In sample 1.*initial.file"):
        dataset(second, HDG(3), 0.01, file=tmp_path / "next.h5", **usual)


@pytest.mark.parallel
def test_a_jump_stays_in_range_and_a_wave_keeps_its_crest(folder):
    x = (np.arange(64) + 0.5) / 64
    rows = [(x > 0.25) & (x < 0.5), np.sin(8 * np.pi * x)]
    on_root(WORLD, lambda: np.save(folder / "u.npy", rows))
    settings = {"mesh": box(256, "interval"), "method": HDG(2, shock_capturing=True)}
    square = start(folder / "u.npy", periodic=["x"], **settings)
    assert square.min > -1e-3 and square.max < 1.001 and square.mass == pytest.approx(0.25)
    wave = start(folder / "u.npy", periodic=["x"], sample=1, **settings)
    assert wave.max == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,u\n0,1\n0.5,n/a\n1,2", "line 3 has 'n/a' in column 'u'"),
        ("x,u\n0,\n0.5,1\n1,2", "line 2 has nothing"),
        ("x,u\n0,1\n0.5,1\n0.5,3\n1,2", "line 4 has the coordinates of line 3"),
        ("x,u\n0,0,1,5\n0,5,1,5\n1,0,2,5", "line 2 has 4 values"),
        ("x\tu\n0\t1,250\n1\t2,500", "line 2 has '1,250'"),
        ("0,1\n0.5,1\n1,2", "header.*x,u"),
        ("x,a,b\n0,1,2\n1,2,3", "initial.name.*a, b"),
    ],
)
def test_a_doubtful_table_is_refused_by_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        start(write(tmp_path / "u.csv", text))


@pytest.mark.parallel
def test_csv_in_any_order_as_initial_data(folder):
    points = np.random.default_rng(0).permutation(np.indices((5, 4)).reshape(2, -1).T / [4, 3])
    rows = "".join(f"{y},{x * x - y},{x}\n" for x, y in points)
    solution = start(write(folder / "u.csv", f"y,u,x\n{rows}"), box(2))
    assert solution.at([[0.3, 0.8]]) == pytest.approx(0.09 - 0.8)
    column = write(folder / "one.csv", "".join(f"{x * x}\n".replace(".", ",") for x in X))
    assert start(column, points="nodes").at([0.4]) == pytest.approx(0.16)


def test_another_format_is_refused_with_the_known_ones(tmp_path):
    with pytest.raises(InputError, match="NumPy.*MATLAB.*HDF5.*CSV"):
        start(write(tmp_path / "u.bin", "something else"))
