"""Traffic meets a road with half the speed, and queues. The flux V(x) u (1 - u) jumps at x = 0."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_interval
from matplotlib.figure import Figure

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, solve

ARRIVING = 0.3
# The slow road carries at most 1/8. The queue has the congested density with that flux.
QUEUE = (1 + np.sqrt(0.5)) / 2
END = 2
STEPS = {"IMEX": {"courant": 0.8}, "implicit": {"steps": 400}}


def exact(x):
    """A shock runs back from the bottleneck, and a fan leaves it."""
    shock = (1 - ARRIVING - QUEUE) * END
    fan = np.maximum(0.5 - x / END, ARRIVING)
    return np.select([x < shock, x < 0], [ARRIVING, QUEUE], fan)


mesh = create_interval(MPI.COMM_WORLD, 150, [-0.75, 0.75])
problem = Problem(
    mesh,
    viscosity=0,
    flux=["if(x < 0, 1, 0.5) * u * (1 - u)"],
    initial=ARRIVING,
    boundary={"xmin": Dirichlet(ARRIVING), "xmax": Neumann(0)},
)
x = np.linspace(-0.75, 0.75, 1200)
figure = Figure((8, 3.6), dpi=100, layout="constrained")
axes = figure.subplots()
axes.plot(x, exact(x), color="0.75", linewidth=5, label="exact")

for name, steps in STEPS.items():
    solution = solve(problem, HDG(degree=2, shock_capturing=True), END, **steps)
    u = solution.at(x[:, None])
    axes.plot(x, u, linewidth=1.2, label=f"{name} steps")
    queue = u[np.searchsorted(x, -0.15)]
    error = np.abs(u - exact(x)).mean()
    if mesh.comm.rank == 0:
        print(f"{name:<9} queue {queue:.5f}, mass {solution.mass:.6f}, mean error {error:.4f}")

if mesh.comm.rank == 0:
    print(f"exact     queue {QUEUE:.5f}, mass {ARRIVING * (1.5 + END * (1 - ARRIVING) / 2):.6f}")
    axes.set(xlabel="x", ylabel="density", title=f"A bottleneck at x = 0, at t = {END}")
    axes.legend()
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/bottleneck.png")
