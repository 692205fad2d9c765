"""A wave breaks on a periodic square, into shocks on x + y - t = 1/2 mod 1."""

from mpi4py import MPI

from dolfinx.mesh import create_unit_square

from hdg_burgers import HDG, Problem, plot, solve

mesh = create_unit_square(MPI.COMM_WORLD, 32, 32)
problem = Problem(mesh, viscosity=1e-6, initial="0.5 + sin(2*pi*(x + y))", periodic=["x", "y"])
solution = solve(
    problem, HDG(degree=2, shock_capturing=True), end_time=0.2, steps=60, progress=True
)
behind, ahead = solution.at([[0.4, 0.25], [0.4, 0.35]])

plot(solution, "results/periodic_shock.png")
if mesh.comm.rank == 0:
    print(f"change in mass {solution.mass - solution.initial_mass:.1e}")
    print(f"u falls from {behind:.4f} to {ahead:.4f} across the shock")
