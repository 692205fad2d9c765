"""A viscous front that crosses the unit square and the unit cube along the diagonal."""

from mpi4py import MPI

import ufl
from dolfinx.mesh import create_unit_cube, create_unit_square

from hdg_burgers import HDG, Problem, plot, solve

nu = 0.01


def front(x, t):
    return 1 / (1 + ufl.exp((sum(x) - len(x) * t / 2) / (2 * nu)))


comm = MPI.COMM_WORLD
for mesh in (create_unit_square(comm, 32, 32), create_unit_cube(comm, 10, 10, 10)):
    problem = Problem(mesh, viscosity=nu, exact=front, source=0)
    method = HDG(degree=2, convection="conservative")
    solution = solve(problem, method, end_time=0.8, steps=80, progress=True)
    error = solution.errors().u
    plot(solution, f"results/travelling_front_{mesh.geometry.dim}d.png")
    if comm.rank == 0:
        print(f"{mesh.geometry.dim}D: {solution.steps} steps, relative error {error:.2e}")
