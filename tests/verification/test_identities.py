"""What holds exactly: the energy identity, the mass balance, polynomial solutions."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import CELL_DIMENSIONS, CELL_TYPES, WORLD, box, front, scrambled

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, Simulation, Solver, solve
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.equations import Burgers
from hdg_burgers.spaces.spaces import Layout, spaces_for

TIGHT = Solver(tolerance=1e-13)


def noise(mesh, degree, seed):
    function = fem.Function(fem.functionspace(mesh, ("DG", degree)))
    function.x.array[:] = np.random.default_rng([seed, WORLD.rank]).normal(
        size=len(function.x.array)
    )
    return function


def spaces_of(problem, method):
    spaces = spaces_for(problem.mesh, Layout.of(problem, method))
    return spaces, Forms(spaces.domain, spaces.geometry, method.degree)


def total(spaces, form):
    return WORLD.allreduce(lanes.to_cells(spaces.kernel(form)(), spaces.cells).sum())


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
@pytest.mark.parametrize(
    ("cell_type", "trace_degree"), [("triangle", 2), ("triangle", 1), ("tetrahedron", 2)]
)
@pytest.mark.parametrize(("seed", "dt"), [(0, 1e-3), (1, 1.0), (2, 1e6)])
def test_energy_identity_of_backward_euler(cell_type, trace_degree, seed, dt):
    mesh, nu, tau = scrambled(3, cell_type), 0.02, 4.0
    problem = Problem(mesh, nu, initial=noise(mesh, 2, seed))
    method = HDG(2, trace_degree, tau=tau)
    simulation = Simulation(problem, method, dt, 1, "euler", solver=TIGHT)
    old, new = simulation.solution, simulation.step()

    spaces, forms = spaces_of(problem, method)
    q = Field(spaces.Q, new._q)
    projected = new._context.workspace().local_problems.projected_on_facets(new._u)
    jump = Field(spaces.M, projected - new._local[:, spaces.cell_size :])
    change = Field(spaces.V, new._u - old._u)
    dissipation = nu * total(spaces, forms.A_h(q, q) + forms.S_h(tau, jump, jump))
    balance = 2 * (new.energy - old.energy) + total(spaces, forms.mass(change, change))
    assert dissipation > 0
    assert balance + 2 * dt * dissipation == pytest.approx(0, abs=1e-11 * old.energy)


@pytest.mark.parallel
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_linear_solution_is_reproduced(cell_type):
    exact = ["x", "x + 2*y", "x + 2*y - z"][CELL_DIMENSIONS[cell_type] - 1] + " + t"
    problem = Problem(scrambled(2, cell_type), 0.3, exact=exact, boundary={"xmax": Neumann(None)})
    solution = solve(problem, HDG(2), 0.5, 2, solver=TIGHT)
    assert max(solution.errors()) < 1e-11
    space = solution.trace.function_space
    expected = space.tabulate_dof_coordinates() @ [1, 2, -1] + 0.5
    np.testing.assert_allclose(solution.trace.x.array, expected, atol=1e-11)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_shuffled_vertices_change_nothing(cell_type):
    results = []
    for shuffle in (False, True):
        mesh = scrambled(2, cell_type, shuffle=shuffle)
        problem = Problem(mesh, 0.5, exact="x^3 - x*y^2 + t*y^3")
        results.append(solve(problem, HDG(2, quadrature_degree=7), 0.2, 2).errors())
    assert results[0].u > 1e-5
    assert results[1] == pytest.approx(results[0], rel=1e-7)


@pytest.mark.parallel
@pytest.mark.parametrize("trace_degree", [2, 1])
@pytest.mark.parametrize("dt", [0.01, 100.0])
@pytest.mark.filterwarnings("ignore:.*it rings")  # The identity holds however rough u is.
def test_conservative_energy_never_grows(trace_degree, dt):
    mesh = scrambled(4, "triangle")
    problem = Problem(mesh, 1e-3, initial=noise(mesh, 2, 1))
    simulation = Simulation(
        problem, HDG(2, trace_degree, convection="conservative"), 3 * dt, 3, "euler"
    )
    energies = [simulation.solution.energy, *(solution.energy for solution in simulation)]
    assert (np.diff(energies) < 0).all()


@pytest.mark.parallel
@pytest.mark.parametrize("trace_degree", [2, 1])
@pytest.mark.filterwarnings("ignore:.*it rings")  # The identity holds however rough u is.
def test_mass_changes_by_the_boundary_flux(trace_degree):
    nu, tau, dt = 0.02, 6.0, 0.05
    conditions = {"default": Dirichlet(front(2)), "xmax": Neumann(0.01)}
    problem = Problem(box(6), nu, initial=front(2), source="x", boundary=conditions)
    method = HDG(2, trace_degree, tau=tau, convection="conservative")
    simulation = Simulation(problem, method, 12 * dt, 12, "euler")
    old, new = list(simulation)[-2:]

    spaces, forms = spaces_of(problem, method)
    u = Field(spaces.V, new._u)
    u_hat = Field(spaces.M, new._local[:, spaces.cell_size :])
    outer = spaces.piecewise_constant(spaces.trace.neighbours[spaces.trace.facets.slots] == 1)
    smoothing = simulation._stepper.scheme.solver.equations.smoothing
    diffusive = (
        nu * (ufl.dot(Field(spaces.Q, new._q), forms.n) + tau * (u - u_hat)) * outer * forms.ds
    )
    constant = spaces.piecewise_constant(np.zeros(spaces.cells))
    outflow = total(
        spaces, diffusive + forms.hybridised(Burgers(2), u, u_hat, constant, -outer, smoothing)
    )
    assert abs(outflow) > 0.1
    assert (new.mass - old.mass) / dt == pytest.approx(0.5 - outflow, abs=1e-8)
