"""hdg-burgers doctor. Like every command, it starts by checking MPI and DOLFINx."""

import subprocess
from argparse import Namespace

from mpi4py import MPI

from hdg_burgers.cli.console import say
from hdg_burgers.kernels.compiler import LANES
from hdg_burgers.kernels.folders import writable_folder
from hdg_burgers.meshes.box import Box
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.simulation import solve
from hdg_burgers.support import environment
from hdg_burgers.support.errors import SolveError


def execute(options: Namespace) -> None:
    """Report each part of the installation, and stop at the first that does not work."""
    for name, version in environment.versions().items():
        _report(name, version)
    _report("ranks", MPI.COMM_WORLD.size)
    compiler = environment.compiler()
    banner = subprocess.run([*compiler, "--version"], capture_output=True, text=True).stdout
    _report("compiler", " ".join([*compiler, *banner.splitlines()[:1]]))
    _report("kernels", f"{LANES} cells at a time, cached in {writable_folder()}")
    mesh = Box.checked([[0, 0], [1, 1]], 4).build(MPI.COMM_WORLD)
    error = solve(Problem(mesh, 1.0, exact="x + 2*y"), HDG(1), end_time=1.0, steps=2).errors().u
    if not error < 1e-8:
        raise SolveError(f"a linear solution was missed by {error:.1e}: suspect the compiler")
    _report("test solve", "correct")


def _report(name: str, value: object) -> None:
    say(f"{name:<12} {value}")
