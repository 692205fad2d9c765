"""How the cost changes with the mesh, the ranks and the flow. Name some parts, or none for all."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from statistics import median

from measure import HERE, ours, run_parts, under_mpi, warm_up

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


def largest():
    """Five steps of Example 3 on 48³, on 2 ranks."""
    run = ours("smooth3d", "mesh.cells=48", "time.steps=5", "time.end=0.025")
    print(
        f"{run['trace_dofs']} unknowns, {run['wall']:.0f} s, {run['GB']:.1f} GB, "
        f"error {run['error_u']:.2e}"
    )


def speedup():
    """smooth3d on one rank and on two, in five pairs."""
    pairs = [[ours("smooth3d", ranks=ranks)["wall"] for ranks in (1, 2)] for _ in range(5)]
    print(*(f"{one:.1f} s, {two:.1f} s;" for one, two in pairs))
    print(f"Median: {median(one / two for one, two in pairs):.2f} times")
    with ThreadPoolExecutor() as pool:
        both = max(pool.map(lambda _: ours("smooth3d", ranks=1)["wall"], range(2)))
    print(f"Two independent runs at once: {2 * median(one for one, _ in pairs) / both:.2f} times")


def memory():
    """The largest rank's peak in GB, for 24³ with periodic sides and output, and a restart."""
    for ranks in (1, 2, 4):
        with tempfile.TemporaryDirectory() as folder:
            settings = (
                "mesh.cells=24",
                'boundary.periodic=["x"]',
                "time.dt=0.005",
                f"output.directory={folder}",
            )
            first = ours("smooth3d", *settings, "time.end=0.005", ranks=ranks)
            again = ours("smooth3d", *settings, "time.end=0.01", ranks=ranks, flags=["--restart"])
        print(f"{ranks} ranks: {first['largest GB']:.2f}, {again['largest GB']:.2f}", flush=True)


def traffic():
    """What the busiest rank of smooth3d does in a step."""
    for ranks in (2, 4, 8):
        counts = under_mpi(ranks, HERE / "traffic.py")
        print(
            f"{ranks} ranks:",
            *(
                f"{counts[name]:.0f} {name},"
                for name in ("messages", "kB", "iterations", "krylov_iterations")
            ),
        )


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


warm_up("smooth3d", "mesh.cells=4")
run_parts(size, largest, iterations, speedup, memory, traffic, compilation, convection)
