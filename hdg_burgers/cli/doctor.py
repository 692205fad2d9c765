"""hdg-burgers doctor."""

import subprocess
from argparse import Namespace

from hdg_burgers import environment
from hdg_burgers.cli.console import say


def execute(options: Namespace) -> None:
    """Report each part of the installation, and stop at the first that does not work."""
    environment.require_dolfinx()
    for name, version in environment.versions().items():
        _report(name, version)
    environment.require_matching_launcher()
    compiler = environment.compiler()
    banner = subprocess.run([*compiler, "--version"], capture_output=True, text=True).stdout
    _report("compiler", " ".join([*compiler, *banner.splitlines()[:1]]))
    _solve_something()


def _solve_something() -> None:
    from mpi4py import MPI

    from hdg_burgers import HDG, Problem, SolveError, solve
    from hdg_burgers.kernels import compiler
    from hdg_burgers.meshes.box import Box

    _report("ranks", MPI.COMM_WORLD.size)
    _report("kernels", f"{compiler.LANES} cells at a time, cached in {compiler.cache_directory()}")
    mesh = Box.checked([[0, 0], [1, 1]], 4).build(MPI.COMM_WORLD)
    error = solve(Problem(mesh, 1.0, exact="x + 2*y"), HDG(1), end_time=1.0, steps=2).errors().u
    if not error < 1e-8:
        raise SolveError(f"a linear solution was missed by {error:.1e}: suspect the compiler")
    _report("test solve", "correct")


def _report(name: str, value: object) -> None:
    say(f"{name:<12} {value}")
