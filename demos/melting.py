"""A bar melts from its hot end, against Neumann's exact solution of that Stefan problem.

u is the enthalpy. Heat flows only where u exceeds the latent heat, so ν jumps from 0 to 1 there.
"""

from pathlib import Path

from mpi4py import MPI

import matplotlib.pyplot as plt
import numpy as np
from dolfinx.mesh import create_unit_interval
from scipy.optimize import brentq
from scipy.special import erf

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, solve

LATENT = 3.0
HOT = 4.0


def exact(x, t):
    stefan = (HOT - LATENT) / LATENT
    root = brentq(lambda s: np.sqrt(np.pi) * s * np.exp(s**2) * erf(s) - stefan, 0.01, 2)
    u = HOT - (HOT - LATENT) * erf(x / np.sqrt(4 * t)) / erf(root)
    return np.where(u > LATENT, u, 0.0)


mesh = create_unit_interval(MPI.COMM_WORLD, 80)
sides = {"xmin": Dirichlet(HOT), "xmax": Neumann(0)}
problem = Problem(mesh, f"u > {LATENT}", direction=[0], initial=0, boundary=sides)
x = (np.arange(800) + 0.5) / 800
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for end in (0.2, 1.0):
    solution = solve(problem, HDG(degree=2, shock_capturing=True), end, courant=0.8)
    u = solution.at(x)
    error = np.abs(u - exact(x, end)).mean() / exact(x, end).mean()
    axes.plot(x, u, linewidth=2.5, label=f"t = {end}")
    (dashed,) = axes.plot(x, exact(x, end), "k--", linewidth=1)
    if mesh.comm.rank == 0:
        print(f"t = {end}: {solution.steps} steps, relative L1 error {error:.2e}")

if mesh.comm.rank == 0:
    dashed.set_label("Neumann's solution")
    axes.set(xlabel="x", ylabel="enthalpy u")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/melting.png", dpi=130)
