"""The demos run as a user runs them, and print the published values."""

import re

import h5py
import numpy as np
import pytest
from helpers import ROOT, command, python, summary
from scipy.integrate import solve_ivp


@pytest.fixture
def demo(tmp_path):
    def run(name, ranks=1, arguments=()):
        out, _ = python(ROOT / "demos" / name, *arguments, cwd=tmp_path, ranks=ranks)
        assert list(tmp_path.glob("results/**/*.png"))
        return out

    return run


def numbers(pattern, text):
    return np.array(re.findall(pattern.replace("#", r"([-+.\de]+)"), text), dtype=float)


@pytest.mark.parametrize(
    ("name", "ranks", "first_error"),
    [("example1.py", 1, 0.21984), ("example2.py", 2, 0.028839), ("example3.py", 2, 0.15466)],
)
def test_the_papers_examples(demo, name, ranks, first_error):
    out = demo(name, ranks)
    assert out.count("error_u") == 1
    assert float(out.splitlines()[1].split()[4]) == pytest.approx(first_error, rel=0.01)


def test_own_problem(demo):
    serial, parallel = (numbers("mass #", demo("own_problem.py", ranks)) for ranks in (1, 2))
    assert serial > 0.1 and parallel == pytest.approx(serial, abs=2e-6)


def test_melting(demo):
    errors = numbers("error #", demo("melting.py"))
    assert len(errors) == 2 and errors.max() < 0.015


def test_plate(tmp_path):
    result = summary(ROOT / "demos/plate.toml", "--set", f"output.directory={tmp_path}", ranks=2)
    upstream, in_the_wake = result["probes"]
    assert upstream == pytest.approx(1, abs=0.01) and in_the_wake < 0.5
    assert result["min"] > -0.02 and result["max"] < 1.02


def test_vector(tmp_path):
    changes = ("--set", f"output.directory={tmp_path}", "--set", "mesh.cells=16")
    result = summary(ROOT / "demos/vector.toml", *changes, ranks=2)
    assert result["probes"][0] == pytest.approx([0.2, 0], abs=0.02), "the centre rides the stream"
    assert (tmp_path / "solution.png").exists()


def test_kpp(tmp_path):
    changes = ("--set", f"output.directory={tmp_path}", "--set", "mesh.cells=48")
    result = summary(ROOT / "demos/kpp.toml", *changes)
    assert [result["min"], result["max"]] == pytest.approx([np.pi / 4, 3.5 * np.pi], abs=0.011)
    assert result["mass"] == pytest.approx(result["initial_mass"], rel=1e-4)


def test_basdevant(demo):
    assert numbers("slope #,", demo("basdevant.py", ranks=2)) == pytest.approx(152.00516, abs=1e-3)


def test_cole_hopf(demo):
    expected = [0.30889, 0.56963, 0.62544, 0.34191, 0.66071, 0.91026]
    np.testing.assert_allclose(numbers(" u = #", demo("cole_hopf.py")), expected, atol=1e-5)


@pytest.mark.slow
def test_travelling_front(demo):
    in_2d, in_3d = numbers("error #", demo("travelling_front.py", ranks=2))
    assert in_2d < 5e-3 and in_3d < 5e-2


def test_periodic_shock(demo):
    out = demo("periodic_shock.py", ranks=2)
    assert abs(numbers("mass #", out)) < 1e-9
    # Along a characteristic from s = x + y, u - 1/2 = sin(2πs) reaches s + 2t (u - 1/2) + t.
    start = np.linspace(0, 0.25, 2001)
    wave = np.sin(2 * np.pi * start)
    height = np.interp(0.45, start + 0.4 * wave, wave)
    np.testing.assert_allclose(
        numbers("from # to #", out)[0], [0.5 + height, 0.5 - height], atol=0.03
    )


def test_bump(demo):
    kept = numbers("kept +#%", demo("bump.py"))
    assert kept[0] < 60 and kept[1:] == pytest.approx(100, abs=0.01)


def test_turbulence(demo):
    resolved, coarse = numbers("energy # in", demo("turbulence.py", arguments=["1"]))
    # So early, the long waves still hold what the noise put in, 2e-6 t k^(-3/4) each.
    assert resolved == pytest.approx(0.75 * 2e-6 * (np.arange(1, 33) ** -0.75).sum(), rel=0.5)
    assert coarse == pytest.approx(resolved, rel=0.01)


def forced_by_sines(file, sample, terms, length, nu, frame, starts_as_source):
    """The sample's frame by a spectral method, on twice the file's points."""
    drawn = {name: values[sample] for name, values in file["parameters"].items()}
    a, w, n, p = (np.array([[drawn[f"{key}{j}"]] for j in terms]) for key in "awlp")
    points = 2 * file["tensor"].shape[2]
    x = np.arange(points) * length / points
    k = 2j * np.pi / length * np.arange(points // 2 + 1)

    def source(t):
        return (a * np.sin(w * t + 2 * np.pi * n * x / length + p)).sum(0)

    def slope(t, u):
        return source(t) + np.fft.irfft(nu * k**2 * np.fft.rfft(u) - k * np.fft.rfft(u * u) / 2)

    span = 0, file["t-coordinate"][frame]
    return solve_ivp(slope, span, starts_as_source * source(0), rtol=1e-7, atol=1e-9).y[1::2, -1]


@pytest.mark.slow
def test_bar_sinai(demo, tmp_path):
    assert numbers("error #", demo("bar_sinai.py", arguments=["2"])) < 1e-3
    with h5py.File(tmp_path / "results/bar_sinai.hdf5") as file:
        expected = forced_by_sines(file, 1, range(20), 2 * np.pi, 0.04, 5, False)
        np.testing.assert_allclose(file["tensor"][1, 5], expected, atol=1e-4)


def test_brandstetter(tmp_path):
    changes = (f"file={tmp_path}/set.hdf5", "samples=4", "check=0", "picture=false")
    command("dataset", ROOT / "demos/brandstetter.toml", *(f"--set=dataset.{c}" for c in changes))
    with h5py.File(tmp_path / "set.hdf5") as file:
        nu = file["parameters/nu"][:]
        expected = forced_by_sines(file, nu.argmax(), range(1, 6), 16, nu.max(), 100, True)
        np.testing.assert_allclose(file["tensor"][nu.argmax(), 100], expected, atol=1e-4)


def test_flood(tmp_path):
    result = summary(ROOT / "demos/flood.toml", "--set", f"output.directory={tmp_path}")
    t, flow = np.loadtxt(ROOT / "demos/flood.csv", delimiter=",", skiprows=2, max_rows=25).T
    # The wave has not reached the end, where 20 m³/s still leave.
    gained = np.trapezoid(flow - 20, t)
    assert result["mass"] - result["initial_mass"] == pytest.approx(gained, rel=1e-5)


@pytest.mark.slow
def test_assimilation(demo):
    assert numbers("error # in the initial state", demo("assimilation.py", 2)).item() < 0.12


@pytest.mark.slow
def test_the_trained_closure_beats_the_plain_run(demo):
    plain, trained = numbers("error # on unseen", demo("closure.py", arguments=[150]))
    assert trained < 0.8 * plain


@pytest.mark.parametrize("ranks", [1, 2])
def test_plain_dolfinx_gets_what_solve_gets(demo, ranks):
    differences = numbers(r"difference in \w+: #", demo("plain_dolfinx.py", ranks))
    assert len(differences) == 2 and differences.max() < 1e-8


def test_the_slowest_mode_of_a_layer_decays_as_theory_says(demo):
    first, second, theory = numbers("rates # and #  theory #", demo("stability.py")).T
    assert first[-2:] == pytest.approx(theory[-2:], rel=1e-3) and second.min() > 2


def test_the_reduced_model_converges(demo):
    errors = numbers("error #", demo("pod_galerkin.py"))
    assert (np.diff(errors) < 0).all() and errors[-1] < 1e-4


def test_bottleneck(demo):
    *found, exact = numbers("queue #, mass #", demo("bottleneck.py"))
    assert exact == pytest.approx([(2 + np.sqrt(2)) / 4, 0.66], abs=1e-5)
    for queue, mass in found:
        assert queue == pytest.approx(exact[0], abs=2e-3)
        assert mass == pytest.approx(exact[1], abs=1e-5)
