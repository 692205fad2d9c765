"""How the cost changes with the mesh, the ranks and the flow. Name some parts, or none for all."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

from measure import ours, warm_up

ONE_STAGE = (
    "time.end=0.004",
    "time.steps=1",
    "time.scheme=euler",
    "solver.petsc_options.ksp_rtol=1e-8",
)


def krylov(result):
    return result["timings"]["krylov_iterations"] / result["timings"]["iterations"]


def size():
    """Example 3 in full, on 2 ranks."""
    for n in (8, 16, 32):
        run = ours("smooth3d", f"mesh.cells={n}")
        print(
            f"{n}³: {run['trace_dofs']} unknowns, {run['wall']:.1f} s, {run['GB']:.2f} GB, "
            f"{1e6 * run['seconds'] / run['steps'] / run['cells']:.1f} µs a cell and step, "
            f"{krylov(run):.1f} Krylov iterations a solve, error {run['error_u']:.4e}"
        )


def iterations():
    """Krylov iterations to 1e-8, for a step of 0.004."""
    for n, ranks in ((8, 2), (16, 2), (32, 2), (16, 1), (16, 3), (16, 4)):
        run = ours("smooth3d", f"mesh.cells={n}", *ONE_STAGE, ranks=ranks)
        print(f"{n}³, {ranks} ranks: {krylov(run):.1f}")


def speedup():
    """smooth3d on one rank and on two."""
    one, two = (ours("smooth3d", ranks=ranks) for ranks in (1, 2))
    counts = [run["timings"]["krylov_iterations"] for run in (one, two)]
    print(f"{one['wall']:.1f} s, {two['wall']:.1f} s: {one['wall'] / two['wall']:.2f} times")
    print(f"Krylov iterations: {counts}")
    with ThreadPoolExecutor() as pool:
        pair = list(pool.map(lambda _: ours("smooth3d", ranks=1)["wall"], range(2)))
    print(f"Two independent runs at once: {2 * one['wall'] / max(pair):.2f} times the throughput")


def compilation():
    """The extra time of a first run, at k = 2 in 3D."""
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (
            ours("smooth3d", "mesh.cells=4", HDG_BURGERS_CACHE=cache)["wall"] for _ in range(2)
        )
    print(f"{cold - warm:.1f} s")


def convection():
    """Krylov iterations to 1e-8 in the hump's first step, at Courant numbers of 1, 10 and 100."""
    for form in ("skew", "conservative"):
        for nu in (1e-2, 1e-4, 1e-6):
            settings = (*ONE_STAGE, f"method.convection={form}", f"problem.viscosity={nu}")
            runs = [
                ours("hump2d", *settings, f"time.end={courant / 128}") for courant in (1, 10, 100)
            ]
            print(
                form,
                nu,
                *(f"{krylov(run):.0f} ({run['timings']['fallbacks']} fallbacks)" for run in runs),
            )


PARTS = {part.__name__: part for part in (size, iterations, speedup, compilation, convection)}
warm_up("smooth3d")
for name in sys.argv[1:] or PARTS:
    print(f"\n{PARTS[name].__doc__}", flush=True)
    PARTS[name]()
