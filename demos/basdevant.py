"""Basdevant et al. (1986): a sine wave steepens to a slope of 152.00516, at t = 1.6037/π."""

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_interval

from hdg_burgers import HDG, Problem, plot, solve

mesh = create_interval(MPI.COMM_WORLD, 192, [-1, 1])
x = mesh.geometry.x[:, 0]
x[:] = np.sinh(5 * x) / np.sinh(5)  # Fine cells where the layer forms.

problem = Problem(mesh, viscosity=0.01 / np.pi, initial="-sin(pi*x)")
method = HDG(degree=4, flux_degree=4, convection="conservative")
solution = solve(problem, method, end_time=1.6037 / np.pi, tolerance=1e-8, progress=True)
slope = mesh.comm.allreduce(solution.q.x.array.max(), MPI.MAX)

plot(solution, "results/basdevant.png")
if mesh.comm.rank == 0:
    print(f"steepest slope {slope:.5f}, published 152.00516")
