"""A problem of your own: a pulsing inflow into a channel with insulated walls."""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_rectangle

from hdg_burgers import HDG, Dirichlet, Neumann, Output, Problem, solve


def inflow(x, t):
    return np.sin(np.pi * x[1]) ** 2 * np.sin(np.pi * t) ** 2


mesh = create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [32, 16])
boundary = {"default": Neumann(0), "xmin": Dirichlet(inflow)}
problem = Problem(mesh, viscosity=0.02, initial=0, boundary=boundary)
output = Output("results/own_problem", interval=0.25, probes=[[0.5, 0.5]], overwrite=True)
solution = solve(problem, HDG(degree=2), end_time=2.5, tolerance=1e-4, output=output, progress=True)

if mesh.comm.rank == 0:
    print(f"{solution.steps} steps, mass {solution.mass:.6f}")
    print("Open results/own_problem/solution.pvd in ParaView.")
