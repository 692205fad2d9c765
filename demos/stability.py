"""The stability of a steady layer, from the eigenvalues of the semi-discrete equation.

The layer u = -tanh(x/2ν) on (-1, 1) is stable, but only just. A disturbance that shifts it decays
at a rate of about (2/ν) exp(-1/ν), since only the layer's exponential tails feel the boundary.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_interval
from matplotlib.figure import Figure
from scipy.sparse.linalg import eigs

from hdg_burgers import HDG, Problem, SemiDiscrete, steady

VISCOSITIES = np.array([0.2, 0.15, 0.1, 0.08, 0.06])
POINTS = np.linspace(-1, 1, 400)

mesh = create_interval(MPI.COMM_SELF, 60, [-1, 1])
method = HDG(degree=6)
figure = Figure(figsize=(9, 3.4), layout="constrained")
shapes, rates = figure.subplots(1, 2)

slowest = []
for nu in VISCOSITIES:
    problem = Problem(mesh, nu, exact="-tanh(x/(2*nu))", source=0, initial="-x")
    layer = steady(problem, method)
    system = SemiDiscrete(problem, method)
    x = system.state(layer)
    # A disturbance v exp(-λt) has jacobian @ v = λ mass @ v.
    values, vectors = eigs(system.jacobian(0, x).tocsc(), k=4, M=system.mass(), sigma=0)
    order = np.argsort(values.real)
    first, second = values.real[order[:2]]
    slowest.append(first)
    print(
        f"nu = {nu:<4}  rates {first:.4e} and {second:.3f}  theory {2 / nu * np.exp(-1 / nu):.4e}"
    )

# A mode has no boundary values of its own, so it is drawn as the change that it makes.
mode = system.solution(0, x + vectors[:, order[0]].real).at(POINTS) - layer.at(POINTS)
shapes.plot(POINTS, layer.at(POINTS), label="the steady layer")
shapes.plot(POINTS, mode / mode[np.abs(mode).argmax()], label="its slowest mode")
shapes.set(xlabel="x", xticks=[-1, 0, 1], title=f"ν = {nu}")
shapes.legend()
rates.semilogy(1 / VISCOSITIES, 2 / VISCOSITIES * np.exp(-1 / VISCOSITIES), label="(2/ν) exp(-1/ν)")
rates.semilogy(1 / VISCOSITIES, slowest, "o", label="least eigenvalue")
rates.set(xlabel="1/ν", ylabel="rate of decay")
rates.legend()
Path("results").mkdir(exist_ok=True)
figure.savefig("results/stability.png", dpi=110)
