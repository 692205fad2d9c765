"""A POD–Galerkin model: the semi-discrete equation, projected onto a few modes of snapshots.

The snapshots come from two viscosities, and the model predicts a third. Each mode has a u and a
trace. The modes are orthonormal in the mass, so the model is a' = -modesᵀ residual(t, modes a).
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_unit_interval
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

from hdg_burgers import HDG, Problem, SemiDiscrete, Simulation, solve

END = 1.0
COUNTS = [2, 4, 6, 8, 10, 12]
POINTS = np.linspace(0, 1, 400)

mesh = create_unit_interval(MPI.COMM_SELF, 64)
method = HDG(degree=3)


def wave(nu):
    return Problem(mesh, nu, initial="sin(pi*x)")


system = SemiDiscrete(wave(0.02), method)
mass = system.mass()
runs = (Simulation(wave(nu), method, END, 50, "esdirk4") for nu in (0.01, 0.04))
snapshots = np.array([system.initial(), *(system.state(each) for run in runs for each in run)]).T

# The method of snapshots gives the modes of the proper orthogonal decomposition, POD.
energies, weights = np.linalg.eigh(snapshots.T @ (mass @ snapshots))
leading = np.argsort(-energies)[: COUNTS[-1]]
all_modes = snapshots @ weights[:, leading] / np.sqrt(energies[leading])


def predicted(modes):
    def rate(t, amplitudes):
        return -modes.T @ system.residual(t, modes @ amplitudes)

    first = modes.T @ (mass @ system.initial())
    last = solve_ivp(rate, (0, END), first, rtol=1e-7, atol=1e-9).y[:, -1]
    return system.solution(END, modes @ last)


full = solve(wave(0.02), method, END, 200, "esdirk4")
models = {count: predicted(all_modes[:, :count]) for count in COUNTS}
errors = [model.distance_from(full).u for model in models.values()]
for count, error in zip(COUNTS, errors, strict=True):
    print(f"{count:>2} modes of {len(snapshots)} unknowns: error {error:.1e}")

figure = Figure(figsize=(9, 3.4), layout="constrained")
profiles, convergence = figure.subplots(1, 2)
profiles.plot(POINTS, full.at(POINTS), "k", linewidth=3, label="the full model")
for count in (2, 6):
    profiles.plot(POINTS, models[count].at(POINTS), label=f"{count} modes")
profiles.set(xlabel="x", ylabel="u", title="ν = 0.02, t = 1")
profiles.legend()
convergence.semilogy(COUNTS, errors, "o-")
convergence.set(xlabel="modes", ylabel="relative L² error")
Path("results").mkdir(exist_ok=True)
figure.savefig("results/pod_galerkin.png", dpi=110)
