"""Shocks against PyClaw, as time for equal L1 error. Name some parts, or none for all.

Our times include making the mesh and all the set-up, but not compiling.
"""

import json
import sys
import time
from functools import cache, partial

from mpi4py import MPI

import numpy as np
import solutions
from dolfinx.mesh import CellType, create_unit_square
from measure import RESULTS, one_rank_against_two, ours, run_parts, under_mpi, warm_up
from unstructured import unstructured

from hdg_burgers import HDG, Dirichlet, Problem, Simulation, read_mesh

X = (np.arange(1500) + 0.5) / 1500
# Off the diagonal, where the four quadrants have a shock.
POINTS = np.stack(np.meshgrid(X, X + 1e-9, indexing="ij"), axis=-1).reshape(-1, 2)
SHARP = HDG(1, shock_capturing=True, lumped_mass=True), "imex2", 1.0
SMOOTH = HDG(6), "imex4", 0.8
DATA = {
    solutions.quadrants: {
        "initial": solutions.quadrants_in_ufl,
        "boundary": {"default": Dirichlet(solutions.quadrants_in_ufl)},
    },
    solutions.wave: {"initial": "0.5 + sin(2*pi*(x + y))", "periodic": ["x", "y"]},
}


def squares(n):
    return create_unit_square(MPI.COMM_WORLD, n, n, CellType.quadrilateral)


def solved(exact, make_mesh, end, settings=SHARP):
    """Our seconds, and our solution."""
    method, scheme, courant = settings
    started = time.perf_counter()
    problem = Problem(make_mesh(), 0, **DATA[exact])
    solution = Simulation(problem, method, end, None, scheme, courant=courant).run()
    return time.perf_counter() - started, solution


@cache
def values_of(exact, t):
    return exact(*POINTS.T, t)


def our_curve(exact, meshes, end, settings=SHARP):
    """Rows of seconds and error. A first, short run compiles."""
    solved(exact, meshes[0], end / 100, settings)
    runs = (solved(exact, mesh, end, settings) for mesh in meshes)
    return [(seconds, np.abs(u.at(POINTS) - values_of(exact, end)).mean()) for seconds, u in runs]


def their_curve(exact, sizes, end):
    import peer_pyclaw

    runs = (peer_pyclaw.run(exact, n, end) for n in sizes)
    true = values_of(exact, end).reshape(len(X), -1)
    return [(s, np.abs(peer_pyclaw.reconstructed(means, X) - true).mean()) for s, means in runs]


def seconds_at(error, curve):
    """On the straight line, in logarithms, through the two runs that come closest."""
    seconds, errors = np.log(sorted(curve, key=lambda row: abs(np.log(row[1] / error)))[:2]).T
    return np.exp(np.polyval(np.polyfit(errors, seconds, 1), np.log(error)))


def report(error, curves):
    first = seconds_at(error, next(iter(curves.values())))
    for name, curve in curves.items():
        rows = ", ".join(f"{e:.2e} in {s:.2f} s" for s, e in curve)
        seconds = seconds_at(error, curve)
        print(f"{name}: {seconds:.3g} s for {error:g}, {seconds / first:.3g} times ours ({rows})")


def quadrants():
    """Four quadrants to t = 0.5, on squares, in PyClaw, and on unstructured triangles."""
    import matplotlib.pyplot as plt

    exact, sizes = solutions.quadrants, (64, 128, 256, 512)
    files = [unstructured(f"square{n}", 2, 1 / n) for n in (48, 96, 192, 384)]
    curves = {
        "hdg-burgers, squares": our_curve(exact, [partial(squares, n) for n in sizes], 0.5),
        "PyClaw": their_curve(exact, sizes, 0.5),
        "hdg-burgers, triangles": our_curve(
            exact, [lambda f=f: read_mesh(f)[0] for f in files], 0.5
        ),
    }
    report(1.3e-3, curves)
    _, axes = plt.subplots(figsize=(5, 3.6), layout="constrained")
    for name, curve in curves.items():
        axes.loglog(*np.transpose(curve), "o-", label=name)
    axes.set(xlabel="seconds on one core", ylabel="L1 error", title="Four quadrants")
    axes.legend()
    plt.savefig(RESULTS / "work_precision.png", dpi=110)


def breaking():
    """A periodic wave to t = 0.25, long after it breaks."""
    exact, sizes = solutions.wave, (256, 512)
    we = our_curve(exact, [partial(squares, n) for n in sizes], 0.25)
    report(1.3e-3, {"hdg-burgers": we, "PyClaw": their_curve(exact, sizes, 0.25)})


def smooth():
    """The wave to t = 0.04. PyClaw's error is that of its means, and its time is extrapolated."""
    import peer_pyclaw

    exact, end = solutions.wave, 0.04
    curves = {
        "hdg-burgers": our_curve(exact, [partial(squares, n) for n in (12, 16, 24)], end, SMOOTH)
    }
    for name, is_sharp, sizes in (("classic", False, (256, 512)), ("SharpClaw", True, (128, 256))):
        runs = (peer_pyclaw.run(exact, n, end, is_sharp) for n in sizes)
        curves[name] = [
            (s, np.abs(q - peer_pyclaw.averages(exact, len(q), end)).mean()) for s, q in runs
        ]
    report(1e-7, curves)


def ranks():
    """Four quadrants on 512² squares: one rank against two, in three pairs."""
    one_rank_against_two(lambda n: under_mpi(n, __file__, "--once")["seconds"])


def hump_run(steps, *overrides):
    """hump2d on one rank, already compiled: by imex3 with a Courant number, or else by dirk23."""
    scheme = "time.scheme=" + ("imex3" if "courant" in steps else "dirk23")
    warm_up("hump2d", *overrides, scheme, "time.end=1e-4")
    return ours("hump2d", *overrides, scheme, f"time.{steps}", ranks=1)


def hump():
    """hump2d on one rank: seconds, and the energy's error in time."""
    for nu in (0.1, 0.005):
        common = f"problem.viscosity={nu}", "method.convection=conservative", "method.tau=2304"
        true = ours("hump2d", *common, "time.scheme=esdirk4", "time.steps=200", ranks=1)["energy"]
        for steps in ("steps=25", "steps=100", "courant=0.8"):
            run = hump_run(steps, *common)
            error = abs(run["energy"] / true - 1)
            print(
                f"ν = {nu}, {steps}: {run['steps']} steps, {run['seconds']:.1f} s, {error:.0e}",
                flush=True,
            )


def hump_shock():
    """hump2d with shock capturing, on one rank."""
    for nu in (1e-4, 0):
        common = f"problem.viscosity={nu}", "method.shock_capturing=true", "time.end=0.5"
        for steps in ("steps=128", "courant=0.8"):
            run = hump_run(steps, *common)
            print(f"ν = {nu}, {steps}: {run['seconds']:.1f} s, min {run['min']:.0e}", flush=True)


if sys.argv[1:] == ["--once"]:
    solved(solutions.quadrants, partial(squares, 16), 0.01)
    seconds, _ = solved(solutions.quadrants, partial(squares, 512), 0.5)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"seconds": seconds}))
else:
    run_parts(quadrants, breaking, smooth, ranks, hump, hump_shock)
