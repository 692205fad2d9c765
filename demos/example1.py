"""The paper's Example 1: a decaying polynomial, by linearised backward Euler (Table 1)."""

from mpi4py import MPI

import ufl
from dolfinx.mesh import DiagonalType, create_unit_square

from hdg_burgers import HDG, Problem, converge


def exact(x, t):
    return ufl.exp(-t) * x[0] * (x[0] - 1) * x[1] * (x[1] - 1)


meshes = (
    create_unit_square(MPI.COMM_WORLD, n, n, diagonal=DiagonalType.left) for n in (4, 8, 16, 32)
)
problems = (Problem(mesh, viscosity=1.0, exact=exact) for mesh in meshes)
study = converge(problems, HDG(degree=1), end_time=1.0, steps=16, scheme="euler", progress=True)

study.plot("results/example1.png")
if MPI.COMM_WORLD.rank == 0:
    print(study)
