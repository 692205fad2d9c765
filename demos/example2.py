"""The paper's Example 2: two boundary layers, by the third-order DIRK (Table 7)."""

from mpi4py import MPI

import ufl
from dolfinx.mesh import DiagonalType, create_unit_square

from hdg_burgers import HDG, Problem, converge, plot

nu = 0.1


def exact(x, t):
    return (ufl.exp(t) - 1) * x[0] * x[1] * ufl.tanh((1 - x[0]) / nu) * ufl.tanh((1 - x[1]) / nu)


meshes = (create_unit_square(MPI.COMM_WORLD, n, n, diagonal=DiagonalType.left) for n in (8, 16, 32))
problems = (Problem(mesh, viscosity=nu, exact=exact) for mesh in meshes)
study = converge(problems, HDG(degree=2), end_time=1.0, steps=200, step_factor=1, progress=True)

plot(study.finest, "results/example2.png")
if MPI.COMM_WORLD.rank == 0:
    print(study)
    print("The picture is results/example2.png")
