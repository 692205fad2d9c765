"""This checkout against another: python benchmarks/against.py FOLDER [ROUNDS [NAME...]]

The two take turns, on one rank. Each figure is the least CPU time of a whole process in any round.
"""

import os
import resource
import subprocess
import sys
from pathlib import Path

from measure import HERE, RESULTS

SHOCK = """
from mpi4py import MPI
from dolfinx.mesh import CellType, create_unit_square
from hdg_burgers import *
from solutions import quadrants_in_ufl as quadrants
mesh = create_unit_square(MPI.COMM_WORLD, 384, 384, CellType.quadrilateral)
method = HDG(1, shock_capturing=True, lumped_mass=True)
solve(Problem(mesh, 0, {data}), method, {end}, None, "imex2", courant=1)
"""
QUADRANTS = "initial=quadrants, boundary=dict(default=Dirichlet(quadrants))"
WAVE = "initial='0.5 + sin(2*pi*(x + y))', periodic=['x', 'y']"
GRADIENT = """
import gradients as g
problem = g.Problem({mesh}, 0.01, initial="sin(pi*x)")
with g.SolutionMap(problem, g.HDG(2), 0.1, {steps}) as f:
    for _ in range({calls}):
        g.gradient_of(f, dict(nu=0.01))
"""


def command(name, case, *overrides):
    flags = ["--json", "--overwrite", *(f"--set={override}" for override in overrides)]
    return ["-m", "hdg_burgers", name, HERE / f"cases/{case}.toml", *flags]


def gradient(mesh, steps, calls):
    return ["-c", GRADIENT.format(mesh=mesh, steps=steps, calls=calls)]


JOBS = {
    "smooth2d": command("run", "smooth2d"),
    "layer2d": command("run", "layer2d"),
    "vector2d": command("run", "vector2d"),
    "hump2d": command("run", "hump2d"),
    "smooth3d": command("run", "smooth3d", "mesh.cells=10"),
    "hump_imex": command("run", "hump2d", "time.courant=0.8", "time.scheme=imex3"),
    "quadrants": ["-c", SHOCK.format(data=QUADRANTS, end=0.5)],
    "breaking": ["-c", SHOCK.format(data=WAVE, end=0.25)],
    "sines": command("dataset", "sines"),
    "steep_sines": command("dataset", "sines", "parameters.Nu=0.01", "dataset.samples=256"),
    "flows": command("dataset", "flows", "dataset.samples=8"),
    "gradient_imex": gradient("g.create_unit_interval(g.SELF, 1024)", "courant=0.8", 10),
    "gradient_dirk": gradient("g.create_unit_square(g.SELF, 32, 32)", "steps=40", 4),
}


def cpu_seconds(checkout, arguments):
    env = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{HERE}"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(
        [sys.executable, *arguments], cwd=RESULTS, env=env, check=True, stdout=subprocess.DEVNULL
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    checkouts = HERE.parent.absolute(), Path(sys.argv[1]).absolute()
    rounds = int(sys.argv[2]) if sys.argv[2:] else 4
    RESULTS.mkdir(exist_ok=True)
    for checkout in checkouts:
        subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "hdg_burgers"])
    for name in sys.argv[3:] or JOBS:
        # The first round may compile kernels, and then it is not the least.
        times = [[cpu_seconds(each, JOBS[name]) for each in checkouts] for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        print(f"{name}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.2f} times", flush=True)
