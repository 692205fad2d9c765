"""A bump that breaks into a shock, solved in each of three ways."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import DiagonalType, create_unit_square
from matplotlib.figure import Figure

from hdg_burgers import HDG, Problem, solve

METHODS = {
    "skew": HDG(degree=2),
    "conservative": HDG(degree=2, convection="conservative"),
    "shock capturing": HDG(degree=2, shock_capturing=True),
}


def bump(x):
    radius = np.hypot(x[0] - 0.3, x[1] - 0.3)
    return np.where(radius < 0.25, np.cos(2 * np.pi * radius) ** 2, 0)


mesh = create_unit_square(MPI.COMM_WORLD, 24, 24, diagonal=DiagonalType.left)
line = np.linspace(0.001, 0.799, 300)
grid = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
figure = Figure((10, 5.6), dpi=90, layout="constrained")
columns = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(3, 2)).T

for (name, method), (above, below) in zip(METHODS.items(), columns, strict=True):
    solution = solve(Problem(mesh, 1e-4, initial=bump), method, 0.45, steps=60, scheme="euler")
    u = solution.at(grid).reshape(len(line), -1)
    above.imshow(
        u, origin="lower", extent=(0, 0.8, 0, 0.8), cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto"
    )
    above.set_title(name)
    below.plot(line, u.diagonal())
    below.set_xlabel("x, along the diagonal")
    if mesh.comm.rank == 0:
        kept = solution.mass / solution.initial_mass
        print(f"{name:<16} mass kept {kept:9.4%}, u in [{solution.min:.3f}, {solution.max:.3f}]")

if mesh.comm.rank == 0:
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/bump.png")
