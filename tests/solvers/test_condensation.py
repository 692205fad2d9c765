"""The condensed solution against the full system, which DOLFINx assembles from the same forms."""

from mpi4py import MPI

import basix.ufl
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from helpers import scrambled

from hdg_burgers import HDG, Dirichlet, Problem, Simulation
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.meshes.geometry import Geometry

NU, DT, TAU = 0.05, 0.3, 3.0


def boundary_value(x):
    return 1 + x[0] * x[1] + 2 * x[1] ** 2


class Loose:
    """The mesh with its cells pulled apart, so that DOLFINx's `ds` covers every facet."""

    def __init__(self, mesh, method):
        dim, name = mesh.geometry.dim, mesh.topology.cell_name()
        self.corners = mesh.geometry.x[mesh.geometry.dofmaps[0], :dim]
        points = self.corners.reshape(-1, dim)
        cells = np.arange(len(points)).reshape(len(self.corners), -1)
        domain = ufl.Mesh(basix.ufl.element("Lagrange", name, 1, shape=(dim,)))
        self.mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, domain, points)
        self.mesh.topology.create_entities(dim - 1)
        facets = np.arange(self.mesh.topology.index_map(dim - 1).size_local, dtype=np.int32)
        self.facets, self.facet_map, *_ = dolfinx.mesh.create_submesh(self.mesh, dim - 1, facets)
        self.Q = fem.functionspace(self.mesh, ("DG", method.flux_degree, (dim,)))
        self.V = fem.functionspace(self.mesh, ("DG", method.degree))
        self.M = fem.functionspace(self.facets, ("DG", method.trace_degree))
        self.forms = Forms(self.mesh.ufl_domain(), Geometry.of(self.mesh), method.degree)

    def matrix(self, form):
        assembled = assemble_matrix(fem.form(form, entity_maps=[self.facet_map]))
        assembled.assemble()
        return assembled[:, :]

    def vector(self, form):
        return fem.assemble_vector(fem.form(form, entity_maps=[self.facet_map])).array


def labels(space):
    """Each dof's place and its cell's centre, which identify it on any copy of the mesh."""
    places = space.tabulate_dof_coordinates()
    centres = np.empty_like(places)
    centres[space.dofmap.list] = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0]].mean(1)[
        :, None
    ]
    return np.hstack([places, centres])


def matching(loose_space, space):
    """The 0-1 matrix that copies a function onto the loose cells."""
    same = np.abs(labels(loose_space)[:, None] - labels(space)).max(2) < 1e-9
    assert (same.sum(1) == 1).all()
    return np.kron(same, np.eye(space.dofmap.bs))


@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
@pytest.mark.parametrize(
    ("cell_type", "n", "k", "trace_degree", "flux_degree"),
    [
        ("triangle", 1, 2, 2, 1),
        ("triangle", 3, 2, 2, 1),
        ("triangle", 3, 2, 1, 1),
        ("triangle", 3, 2, 2, 2),
        ("tetrahedron", 2, 2, 2, 1),
        ("tetrahedron", 2, 2, 1, 1),
    ],
)
def test_a_step_solves_the_three_field_system(cell_type, n, k, trace_degree, flux_degree):
    mesh = scrambled(n, cell_type)
    method = HDG(k, trace_degree, flux_degree, tau=TAU)
    conditions = {"default": Dirichlet(boundary_value)}
    problem = Problem(mesh, NU, initial="sin(3*x) + y", source="x - y", boundary=conditions)
    simulation = Simulation(problem, method, DT, 1, "euler")
    before, after = simulation.solution, simulation.step()

    loose = Loose(mesh, method)
    forms, matrix, x = loose.forms, loose.matrix, ufl.SpatialCoordinate(loose.mesh)
    q, u, u_hat = map(ufl.TrialFunction, (loose.Q, loose.V, loose.M))
    r, w, mu = map(ufl.TestFunction, (loose.Q, loose.V, loose.M))
    v = fem.Function(loose.V)
    v.x.array[:] = matching(loose.V, before.u.function_space) @ before.u.x.array
    zero = 0 * v
    glue = matching(loose.M, after.trace.function_space)

    C = np.hstack([matrix(forms.C_h(u, zero, r)), matrix(forms.C_h(zero, u_hat, r)) @ glue])
    facet_mass = matrix(forms.projection(zero, u_hat, mu))
    jump = np.hstack([np.linalg.solve(facet_mass, -matrix(forms.projection(u, zero, mu))), -glue])
    S = NU * jump.T @ matrix(forms.S_h(TAU, u_hat, mu)) @ jump
    both = ufl.MixedFunctionSpace(loose.V, loose.M)
    blocks = ufl.extract_blocks(
        forms.B_h(ufl.as_vector([v] * len(x)), *ufl.TrialFunctions(both), *ufl.TestFunctions(both))
    )
    B = np.block(
        [
            [matrix(blocks[0][0]), matrix(blocks[0][1]) @ glue],
            [glue.T @ matrix(blocks[1][0]), np.zeros((glue.shape[1],) * 2)],
        ]
    )
    np.testing.assert_allclose(B, -B.T, atol=1e-15)

    mass = matrix(forms.mass(u, w))
    B[: len(mass), : len(mass)] += mass / DT
    system = np.block([[matrix(forms.A_h(q, r)), -C], [NU * C.T, S + B]])
    load = np.zeros(len(system))
    first_trace = len(C) + len(mass)
    load[len(C) : first_trace] = mass @ v.x.array / DT + loose.vector((x[0] - x[1]) * w * forms.dx)
    data = glue.T @ np.linalg.solve(facet_mass, loose.vector(boundary_value(x) * mu * forms.ds))
    for dof in np.flatnonzero(glue.sum(0) == 1):
        system[first_trace + dof] = np.arange(len(system)) == first_trace + dof
        load[first_trace + dof] = data[dof]

    ours = [
        matching(loose.Q, after.q.function_space) @ after.q.x.array,
        matching(loose.V, after.u.function_space) @ after.u.x.array,
        after.trace.x.array,
    ]
    np.testing.assert_allclose(np.concatenate(ours), np.linalg.solve(system, load), atol=1e-8)
