"""The paper's Example 3: the unit cube, with HDG-II (Table 9)."""

from mpi4py import MPI

import ufl
from dolfinx.mesh import create_unit_cube

from hdg_burgers import HDG, Problem, converge, plot


def exact(x, t):
    return ufl.exp(-t) * x[0] * (1 - x[0]) * x[1] * (1 - x[1]) * x[2] * (1 - x[2])


meshes = (create_unit_cube(MPI.COMM_WORLD, n, n, n) for n in (2, 4, 8))
problems = (Problem(mesh, viscosity=1.0, exact=exact) for mesh in meshes)
method = HDG(degree=2, trace_degree=1)
study = converge(problems, method, end_time=1.0, steps=200, step_factor=1, progress=True)

plot(study.finest, "results/example3.png")
if MPI.COMM_WORLD.rank == 0:
    print(study)
