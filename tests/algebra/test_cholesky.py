"""The direct trace solver gives what PETSc gives."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import scrambled

from hdg_burgers import HDG, Problem, Solver, solve

WAVE = "1 + 0.3*sin(2*x + y - t)"
POINTS = np.random.default_rng(0).random((20, 3))


@pytest.mark.parametrize(("cell", "equation"), [("triangle", "vector"), ("tetrahedron", "scalar")])
def test_the_direct_trace_solver_agrees_with_petsc(cell, equation):
    mesh = scrambled(3, cell, comm=MPI.COMM_SELF)
    problem = Problem(mesh, 0.1, exact=WAVE, equation=equation)
    by_petsc = Solver(tolerance=1e-12, petsc_options={"pc_type": "lu"})
    results = [
        solve(problem, HDG(2), 0.02, courant=0.8, solver=solver).at(POINTS[:, : mesh.topology.dim])
        for solver in (None, by_petsc)
    ]
    np.testing.assert_allclose(*results, atol=1e-9)
