"""Data assimilation: find the initial state of a 2D flow from 49 noisy sensors that see it later.

The unknown is a table of 11 x 11 values. SciPy's L-BFGS-B gets its gradient from the adjoint.
"""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import create_unit_square
from matplotlib.figure import Figure
from scipy.optimize import minimize

from hdg_burgers import HDG, Problem, SolutionMap, Table

NOISE = 0.005
SMOOTHING = 1e-3
mesh = create_unit_square(MPI.COMM_WORLD, 12, 12)
knots = np.linspace(0, 1, 11)
guess = Table(0, x=knots, y=knots, interpolation="cubic")
humps = "exp(-40*((x - 0.3)^2 + (y - 0.35)^2)) - 0.6*exp(-40*((x - 0.65)^2 + (y - 0.7)^2))"
truth = Problem(mesh, 0.02, initial=humps)
model = Problem(mesh, 0.02, initial="u0", parameters={"u0": guess})


def grid(points):
    return np.stack(np.meshgrid(points, points), axis=-1).reshape(-1, 2)


sensors = grid(np.linspace(0.14, 0.86, 7))
settings = {"courant": 0.8, "times": np.linspace(0.05, 0.3, 6), "points": sensors}
measured = SolutionMap(truth, HDG(3), 0.3, **settings)()
measured += NOISE * np.random.default_rng(0).standard_normal(measured.shape)
f = SolutionMap(model, HDG(2), 0.3, **settings)
second_differences = np.diff(np.eye(len(knots)), 2, axis=0)
bending = SMOOTHING * second_differences.T @ second_differences


def cost(flat):
    """Half the squared misses and the roughness, and the gradient of that."""
    u0 = flat.reshape(guess.values.shape)
    u, pullback = f.vjp(u0=u0)
    by_roughness = bending @ u0 + u0 @ bending
    value = np.sum((u - measured) ** 2) / 2 + np.sum(u0 * by_roughness) / 2
    return value, (pullback(u - measured)["u0"] + by_roughness).ravel()


best = minimize(cost, guess.values.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 60})
pixels = {"times": [0], "points": grid(np.linspace(0, 1, 80))}
true = SolutionMap(truth, HDG(3), 0.3, 1, **pixels)()
found = SolutionMap(model, HDG(2), 0.3, 1, **pixels)(u0=best.x.reshape(guess.values.shape))

if mesh.comm.rank == 0:
    error = np.linalg.norm(found - true) / np.linalg.norm(true)
    print(f"error {error:.3f} in the initial state, after {best.nfev} gradients")
    figure = Figure((8, 3.5), dpi=110, layout="constrained")
    panels = {"the true initial state": true, "as found from the sensors": found}
    for axes, (title, u) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        image = axes.imshow(
            u.reshape(80, 80), "RdBu_r", vmin=-1, vmax=1, origin="lower", extent=(0, 1, 0, 1)
        )
        axes.plot(*sensors.T, "k.", markersize=3)
        axes.set(title=title, xlabel="x", ylabel="y")
    figure.colorbar(image, ax=figure.axes)
    Path("results").mkdir(exist_ok=True)
    figure.savefig("results/assimilation.png")
