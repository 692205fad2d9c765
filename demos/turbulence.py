"""Forced Burgers turbulence: a resolved run, and a coarse one under Smagorinsky's closure.

The set-up is that of Basu (2009) and pyBurgers. Give an end time, or take 40.
"""

import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_interval
from matplotlib.figure import Figure

from hdg_burgers import HDG, Output, Problem, UnderResolvedWarning, solve

END = float(sys.argv[1]) if sys.argv[1:] else 40.0
LENGTH = 2 * np.pi
# The name, the cells, the viscosity, and the waves of the noise that the mesh can hold
RUNS = [
    ("resolved", 2048, 1e-5, 4095),
    ("closure", 128, "1e-5 + (0.1*h)^2*slope", 255),
]


def run(name, cells, viscosity, modes):
    """Both runs feel the same long waves, as each mode has its own random numbers."""
    field = {"scale": 2e-6 * LENGTH, "shift": 0, "power": 0.375, "modes": modes, "mean": 0}
    noise = {"gaussian": field, "interval": 0.01}
    mesh = create_interval(MPI.COMM_WORLD, cells, [0, LENGTH])
    problem = Problem(mesh, viscosity, initial=0, noise=noise, periodic=["x"])
    folder = Path("results/turbulence", name)
    output = Output(folder, spectrum={"start": END / 2}, picture=False, overwrite=True)
    solution = solve(problem, HDG(3), END, courant=0.8, output=output)
    numbers, energies = np.loadtxt(folder / "spectrum.csv", delimiter=",", skiprows=1).T
    return solution, numbers[1:], energies[1:]


x = np.linspace(0, LENGTH, 4000)
figure = Figure((10, 3.8), dpi=90, layout="constrained")
field_axes, spectrum_axes = figure.subplots(1, 2, width_ratios=(3, 2))
for name, *settings in RUNS:
    if name == "closure":  # It is coarse on purpose.
        warnings.simplefilter("ignore", UnderResolvedWarning)
    solution, numbers, energies = run(name, *settings)
    field_axes.plot(x, solution.at(x), linewidth=0.8, label=name)
    spectrum_axes.loglog(numbers, energies, linewidth=0.8)
    if MPI.COMM_WORLD.rank == 0:
        print(f"{name}: energy {energies[:32].sum():.4e} in the 32 longest waves")

if MPI.COMM_WORLD.rank == 0:
    field_axes.set(xlabel="x", title=f"u at t = {END:g}")
    field_axes.legend()
    spectrum_axes.set(xlabel="wave number", title=f"mean energy from t = {END / 2:g}")
    figure.savefig("results/turbulence.png")
