"""The demos run as a user runs them, and print the published values."""

import re

import numpy as np
import pytest
from helpers import ROOT, python, summary


@pytest.fixture
def demo(tmp_path):
    def run(name, ranks=1):
        out, _ = python(ROOT / "demos" / name, cwd=tmp_path, ranks=ranks)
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
