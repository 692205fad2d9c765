"""The paper's linearised backward Euler scheme, assembled by DOLFINx from our forms.

It solves for q, u and û at once, with no condensation, and is checked against `solve`.
"""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from dolfinx.mesh import GhostMode, create_unit_square, exterior_facet_indices

from hdg_burgers import HDG, Problem, SemiDiscrete, plot, solve

NU = 0.05
STEPS = 10
DT = 0.03

mesh = create_unit_square(MPI.COMM_WORLD, 12, 12, ghost_mode=GhostMode.shared_facet)
problem = Problem(mesh, NU, initial="sin(pi*x)*sin(pi*y)", source="x*y")
method = HDG(degree=2)
system = SemiDiscrete(problem, method)
forms = system.forms

spaces = ufl.MixedFunctionSpace(system.Q, system.V, system.M)
q, u, u_hat = ufl.TrialFunctions(spaces)
r, w, mu = ufl.TestFunctions(spaces)
previous = system.solution(0, system.initial()).u
x = ufl.SpatialCoordinate(mesh)

# The paper's two equations. The last step's u convects.
left = forms.A_h(q, r) - forms.C_h(u, u_hat, r)
left += u / DT * w * forms.dx + NU * forms.C_h(w, mu, q)
left += forms.S_h(u, u_hat, w, mu) + forms.B_h(previous, u, u_hat, w, mu)
right = (previous / DT + x[0] * x[1]) * w * forms.dx
right += ufl.inner(fem.Constant(mesh, [0.0, 0.0]), r) * forms.dx
right += fem.Constant(mesh, 0.0) * mu * forms.ds

# The facets of the mesh are the cells of the submesh, and û is zero on the outer ones.
mesh.topology.create_connectivity(1, 2)
(facet_map,) = system.entity_maps
outer = facet_map.sub_topology_to_topology(exterior_facet_indices(mesh.topology), inverse=True)
system.facet_mesh.topology.create_connectivity(1, 1)
condition = fem.dirichletbc(0.0, fem.locate_dofs_topological(system.M, 1, outer), system.M)

step = LinearProblem(
    ufl.extract_blocks(left),
    ufl.extract_blocks(right),
    bcs=[condition],
    kind="mpi",
    entity_maps=system.entity_maps,
    petsc_options_prefix="plain_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
)
for _ in range(STEPS):
    _, new_u, new_trace = step.solve()
    previous.x.array[:] = new_u.x.array

solution = solve(problem, method, STEPS * DT, STEPS, scheme="euler")
for name, plain, condensed in ("u", new_u, solution.u), ("trace", new_trace, solution.trace):
    difference = mesh.comm.allreduce(np.abs(plain.x.array - condensed.x.array).max(), MPI.MAX)
    if mesh.comm.rank == 0:
        print(f"greatest difference in {name}: {difference:.1e}")

own_u = new_u.x.array[: system.V.dofmap.index_map.size_local]
unknowns = np.concatenate([own_u, new_trace.x.array[system.trace_dofs]])
plot(system.solution(STEPS * DT, unknowns), "results/plain_dolfinx.png", "Assembled by DOLFINx")
