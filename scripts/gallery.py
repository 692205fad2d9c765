"""Runs the demos, and remakes docs/gallery.md. Name some of its pictures, or none for all."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parents[1]
WIDEST = 1000
# By job: each picture's name, the command, the file that it draws, and what that shows.
DEMOS = {
    "Smooth problems": [
        (
            "example1",
            "python demos/example1.py",
            "results/example1.png",
            "The errors of the paper's Example 1 fall at the orders that its theory gives.",
        ),
        (
            "example2",
            "mpirun -n 2 python demos/example2.py",
            "results/example2.png",
            "The paper's Example 2 has layers along two sides.",
        ),
        (
            "example3",
            "mpirun -n 2 python demos/example3.py",
            "results/example3.png",
            "The paper's Example 3 is in 3D. This is its middle slice.",
        ),
        (
            "cole_hopf",
            "python demos/cole_hopf.py",
            "results/cole_hopf_0.01.png",
            "A sine hump is compared with the exact values of Cole and Hopf.",
        ),
        (
            "basdevant",
            "python demos/basdevant.py",
            "results/basdevant.png",
            "A sine wave steepens into a thin layer, whose slope is known to eight digits.",
        ),
        (
            "travelling_front",
            "mpirun -n 2 python demos/travelling_front.py",
            "results/travelling_front_2d.png",
            "A viscous front crosses a square and a cube.",
        ),
        (
            "own_problem",
            "python demos/own_problem.py",
            "results/own_problem/solution.png",
            "A short script to start your own from, with output for ParaView.",
        ),
        (
            "plate",
            "hdg-burgers run demos/plate.toml",
            "demos/results/plate/solution.png",
            "A front flows past a hole, on a mesh from Gmsh.",
        ),
        (
            "vector",
            "hdg-burgers run demos/vector.toml",
            "demos/results/vector/solution.png",
            "A vortex flies apart under the vector equation.",
        ),
        (
            "turbulence",
            "python demos/turbulence.py",
            "results/turbulence.png",
            "Random forcing drives turbulence, on a fine mesh and on a coarse one with a closure.",
        ),
    ],
    "Shocks": [
        (
            "kpp",
            "hdg-burgers run demos/kpp.toml",
            "demos/results/kpp/solution.png",
            "A flux that is not convex winds a shock into a spiral.",
        ),
        (
            "periodic_shock",
            "python demos/periodic_shock.py",
            "results/periodic_shock.png",
            "A wave breaks on a periodic square.",
        ),
        (
            "bump",
            "python demos/bump.py",
            "results/bump.png",
            "A bump breaks, and only shock capturing gets it right.",
        ),
        (
            "melting",
            "python demos/melting.py",
            "results/melting.png",
            "A viscosity that switches on drives a melting front, as in Neumann's exact solution.",
        ),
        (
            "bottleneck",
            "python demos/bottleneck.py",
            "results/bottleneck.png",
            "Traffic queues before a slow road, where the flux function jumps.",
        ),
        (
            "flood",
            "hdg-burgers run demos/flood.toml",
            "demos/results/flood/solution.png",
            "A gauge's record in a CSV file drives two flood waves down a river.",
        ),
    ],
    "Data sets": [
        (
            "dataset",
            "hdg-burgers dataset demos/pdebench.toml --set dataset.samples=16",
            "demos/results/1D_Burgers_Sols_Nu0.01.hdf5.png",
            "These samples have the distribution and the layout of PDEBench's.",
        ),
        (
            "fno",
            "hdg-burgers dataset demos/fno.toml --set dataset.samples=16",
            "demos/results/fno.h5.png",
            "These start from the random fields of the Fourier neural operator paper.",
        ),
        (
            "bar_sinai",
            "python demos/bar_sinai.py 16",
            "results/bar_sinai.hdf5.png",
            "Twenty travelling sines force the set of Bar-Sinai et al.",
        ),
        (
            "brandstetter",
            "hdg-burgers dataset demos/brandstetter.toml --set dataset.samples=16",
            "demos/results/brandstetter.hdf5.png",
            "In E2 of Brandstetter et al., each sample has its own viscosity.",
        ),
    ],
    "Gradients and fits": [
        (
            "raissi",
            "hdg-burgers fit demos/raissi/case.toml",
            "demos/raissi/fitted.png",
            "Two coefficients and the initial data are found from 2,000 measurements.",
        ),
        (
            "assimilation",
            "python demos/assimilation.py",
            "results/assimilation.png",
            "The initial state of a 2D flow is found from noisy sensors.",
        ),
        (
            "closure",
            "python demos/closure.py",
            "results/closure.png",
            "A small network, trained through the solver in JAX, corrects a coarse run.",
        ),
    ],
    "With FEniCSx and SciPy": [
        (
            "plain_dolfinx",
            "python demos/plain_dolfinx.py",
            "results/plain_dolfinx.png",
            "DOLFINx assembles the paper's scheme from our forms, and gets what `solve` gets.",
        ),
        (
            "stability",
            "python demos/stability.py",
            "results/stability.png",
            "The slowest disturbance of a steady layer decays ever more slowly as ν falls.",
        ),
        (
            "pod_galerkin",
            "python demos/pod_galerkin.py",
            "results/pod_galerkin.png",
            "A model with a few modes predicts a viscosity that its snapshots did not have.",
        ),
    ],
}
INTRODUCTION = """# Gallery

Each picture is drawn by the command above it, which you run in the project's root with the
environment active. `make gallery` runs them all, and remakes this page.
"""


def remake(name, command, drawn, folder):
    print(command, flush=True)
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command.split(), cwd=folder, env=os.environ | {"PATH": tools}, check=True)
    with Image.open(folder / drawn) as picture:
        picture.thumbnail((WIDEST, WIDEST))
        picture.convert("RGB").quantize().save(ROOT / f"docs/images/{name}.png", optimize=True)


def page():
    parts = [INTRODUCTION]
    for job, demos in DEMOS.items():
        parts.append(f"## {job}\n")
        for name, command, _, caption in demos:
            picture = f'<img src="images/{name}.png" height="240" alt="{caption}">'
            parts.append(f"{caption}\n\n    {command}\n\n{picture}\n")
    return "\n".join(parts)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        earlier = shutil.ignore_patterns("results", "fitted.*")
        shutil.copytree(ROOT / "demos", Path(scratch, "demos"), ignore=earlier)
        for name, command, drawn, _ in (demo for demos in DEMOS.values() for demo in demos):
            if name in sys.argv[1:] or not sys.argv[1:]:
                remake(name, command, drawn, Path(scratch))
    (ROOT / "docs/gallery.md").write_text(page(), encoding="utf-8")
