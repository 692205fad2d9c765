"""The energy by wave number."""

import math

import numpy as np
import pytest
from helpers import (
    CELL_DIMENSIONS,
    box,
    ring,
    start,
)

from hdg_burgers import (
    HDG,
    InputError,
    Output,
    Problem,
    solve,
)

parallel = pytest.mark.parallel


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
