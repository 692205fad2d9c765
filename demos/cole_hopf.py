"""A sine hump on (0, 1), against the values that the Cole–Hopf integral gives at t = 0.4."""

from mpi4py import MPI

from dolfinx.mesh import create_unit_interval

from hdg_burgers import HDG, Problem, plot, solve

POINTS = [0.25, 0.5, 0.75]
EXACT = {0.1: [0.30889, 0.56963, 0.62544], 0.01: [0.34191, 0.66071, 0.91026]}

mesh = create_unit_interval(MPI.COMM_WORLD, 128)
for nu, expected in EXACT.items():
    problem = Problem(mesh, viscosity=nu, initial="sin(pi*x)")
    solution = solve(problem, HDG(degree=4), end_time=0.4, tolerance=1e-7)
    values = solution.at(POINTS)
    plot(solution, f"results/cole_hopf_{nu}.png")
    if mesh.comm.rank == 0:
        for x, ours, theirs in zip(POINTS, values, expected, strict=True):
            print(f"nu = {nu:<4}  x = {x:<4}  u = {ours:.7f}  exact {theirs:.5f}")
