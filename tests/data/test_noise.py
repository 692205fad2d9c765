"""The random source has its stated statistics, on any mesh and with any steps."""

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from helpers import box, ring

from hdg_burgers import (
    HDG,
    Output,
    Problem,
    dataset,
    solve,
)

parallel = pytest.mark.parallel
X = (np.arange(50) + 0.5) / 50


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
