"""`SemiDiscrete`: its Jacobian is its residual's, and its equation is the one that runs solve."""

from mpi4py import MPI

import numpy as np
import pytest
from helpers import SMOOTH, WORLD, box, scrambled
from scipy.sparse import vstack
from scipy.sparse.linalg import spsolve

from hdg_burgers import (
    HDG,
    Dirichlet,
    Flux,
    InputError,
    Neumann,
    Problem,
    Robin,
    SemiDiscrete,
    Tableau,
    solve,
)

pytestmark = pytest.mark.parallel
OPEN = {"xmin": Neumann("0.1*t"), "ymin": Robin(0.5, "x"), "xmax": Dirichlet("1 + t*y")}
WAVE = "1 + 0.4*sin(3*x + 1)*cos(2*y)"
NOISE = {
    "gaussian": {"scale": 0.1, "shift": 0, "power": 1, "modes": 3, "mean": 0},
    "interval": 0.25,
}
CASES = {
    "tetrahedra": ("tetrahedron", 2, HDG(2, 1), 0.1, {"exact": SMOOTH[3]}),
    "paper": ("triangle", 3, HDG(2), 0.1, {"exact": SMOOTH[2]}),
    "open": ("triangle", 3, HDG(2), 0.002, {"initial": WAVE, "boundary": OPEN}),
    "periodic": ("quadrilateral", 3, HDG(2), 0.05, {"initial": WAVE, "periodic": ["x", "y"]}),
    "vector": (
        "triangle",
        2,
        HDG(1),
        0.002,
        {"initial": [WAVE, "0.5 + x*y"], "equation": "vector", "boundary": OPEN},
    ),
    "viscosity of u": ("triangle", 2, HDG(2), "0.01 + 0.02*u^2", {"initial": WAVE}),
    "viscosity with a kink": (
        "triangle",
        2,
        HDG(2),
        "(1 + x)*max(u - 0.3, 0)^1.5",
        {"initial": WAVE},
    ),
    "law": (
        "interval",
        5,
        HDG(3),
        "0.05 + 0.1*x*t",
        {"initial": "x", "flux": "u^3", "reaction": "u*(1 - u)", "boundary": {"xmin": Flux(-0.1)}},
    ),
    "rough law": (
        "interval",
        6,
        HDG(2),
        0.05,
        {
            "initial": "0.4 + 0.3*sin(2*pi*x + 1)",
            "flux": "if(x < 0.5, 1, 0.5)*min(u, 0.83 - u)",
            "reaction": "-u/(u + 0.1)",
            "periodic": ["x"],
        },
    ),
    "inviscid": ("interval", 5, HDG(2), 0, {"exact": "2 + sin(x - t)"}),
    "noise": ("interval", 5, HDG(2), 0.1, {"initial": 1, "periodic": ["x"], "noise": NOISE}),
}


def made(name):
    cell_type, n, method, viscosity, data = CASES[name]
    mesh = box(n, cell_type) if "periodic" in data else scrambled(n, cell_type)
    return Problem(mesh, viscosity, **data), method


def whole(part):
    return np.concatenate(WORLD.allgather(part))


def own(vector, size):
    first = sum(WORLD.allgather(size)[: WORLD.rank])
    return vector[first : first + size]


@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_the_residuals_derivative(name):
    system = SemiDiscrete(*made(name))
    random = np.random.default_rng(WORLD.rank)
    x = system.initial()
    x += 0.05 * random.standard_normal(len(x))
    direction = random.standard_normal(len(x))
    step = 1e-6
    ahead, behind = (system.residual(0.3, x + s * direction) for s in (step, -step))
    ours = whole(system.jacobian(0.3, x) @ whole(direction))
    np.testing.assert_allclose(
        ours, whole(ahead - behind) / (2 * step), atol=1e-8 * abs(ours).max()
    )


@pytest.mark.parametrize(
    "name", [name for name in CASES if name not in ("open", "vector") and "viscosity" not in name]
)
def test_backward_euler_by_hand_gives_what_solve_gives(name):
    """The other cases have coefficients that a stage takes from its start."""
    problem, method = made(name)
    system = SemiDiscrete(problem, method, time_scale=0.1)
    start = x = system.initial()
    mass = system.mass()
    for _ in range(8):
        residual = mass @ whole(x - start) / 0.1 + system.residual(0.1, x)
        matrix = vstack(WORLD.allgather(mass / 0.1 + system.jacobian(0.1, x)))
        x = x - own(spsolve(matrix.tocsc(), whole(residual)), len(x))
    solution = solve(problem, method, 0.1, 1, Tableau([[1.0]], [1.0]))
    np.testing.assert_allclose(x, system.state(solution), atol=1e-8)
    ours = system.solution(0.1, x)
    for function in ("u", "q", "trace"):
        arrays = (getattr(each, function).x.array for each in (ours, solution))
        np.testing.assert_allclose(*arrays, atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_first_trace_is_consistent_and_the_mass_gives_the_energy(name):
    system = SemiDiscrete(*made(name))
    x = system.initial()
    is_trace = np.arange(len(x)) >= len(x) - len(system.trace_dofs)
    residual = system.residual(0, x)
    size = max(abs(whole(residual)).max(), 1e-3)
    assert abs(whole(residual[is_trace])).max() < 1e-6 * size
    solution = system.solution(0, x)
    energy = WORLD.allreduce(x @ (system.mass() @ whole(x))) / 2
    assert energy == pytest.approx(solution.energy, rel=1e-12)
    np.testing.assert_allclose(system.state(solution), x, rtol=1e-14)


def test_a_call_does_not_depend_on_earlier_ones():
    system = SemiDiscrete(*made("open"))
    x = system.initial()
    first = system.residual(0.2, x)
    system.jacobian(0.9, 3 * x)
    system.solution(0.5, -x)
    np.testing.assert_array_equal(system.residual(0.2, x), first)
    np.testing.assert_array_equal(system.initial(), x)


def test_what_cannot_be_used_is_named():
    problem, method = made("paper")
    system = SemiDiscrete(problem, method)
    x = system.initial()
    with pytest.raises(InputError, match="x must hold this rank's"):
        system.residual(0, np.append(x, 0) if WORLD.rank == 0 else x)
    with pytest.raises(InputError, match="real numbers"):
        system.residual(0, x + 1j)
    with pytest.raises(InputError, match="other degrees"):
        system.state(solve(problem, HDG(2, 1), 0.1, 1))
    with pytest.raises(InputError, match="shock_capturing"):
        SemiDiscrete(problem, HDG(2, shock_capturing=True))
    with pytest.raises(InputError, match="no time scale"):
        SemiDiscrete(Problem(box(4, "interval", MPI.COMM_SELF), 0, initial=0, source=1), HDG(2))
