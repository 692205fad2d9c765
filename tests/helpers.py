"""Meshes, problems and processes that several test modules use."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx.mesh
import h5py
import numpy as np
import pytest
import ufl
from dolfinx.mesh import GhostMode

from hdg_burgers import HDG, Problem, Simulation, dataset
from hdg_burgers.meshes.box import Box
from hdg_burgers.meshes.geometry import CELL_DIMENSIONS, Geometry
from hdg_burgers.meshes.partition import partitioner_for
from hdg_burgers.support.parallel import on_root

ROOT = Path(__file__).parents[1]
WORLD = MPI.COMM_WORLD
CELL_TYPES = list(CELL_DIMENSIONS)
BUMP = "if((x-.3)^2 + (y-.3)^2 < 1/16, cos(2*pi*sqrt((x-.3)^2 + (y-.3)^2))^2, 0)"
SMOOTH = {
    1: "exp(-t) * sin(2*x + 1)",
    2: "exp(-t) * sin(2*x + 1) * cos(y)",
    3: "exp(-t) * sin(2*x + 1) * cos(y - z/2)",
}
# Linear in time, so that a few long steps add no error of their own.
GROWING = {dim: text.replace("exp(-t)", "(1 + t)") for dim, text in SMOOTH.items()}


def slow(*values):
    """A case of a parametrised test that is left to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def front(dim):
    return f"1 / (1 + exp(({' + '.join('xyz'[:dim])} - {dim}*t/2) / (2*nu)))"


def box(n, cell_type="triangle", comm=WORLD, ends=(0, 1)):
    dim = CELL_DIMENSIONS[cell_type]
    return Box.checked([[end] * dim for end in ends], n, cell_type).build(comm)


def raw_box(n, cell_type):
    """The points and cells of a unit box."""
    mesh = box(n, cell_type, MPI.COMM_SELF)
    return mesh.geometry.x[:, : mesh.geometry.dim].copy(), mesh.geometry.dofmaps[0].astype(np.int64)


def scrambled(n, cell_type, distortion=0.15, shuffle=True, ghost_mode=GhostMode.none, comm=WORLD):
    """A unit box with its inner vertices displaced, and each cell turned or mirrored at random."""
    points, cells = raw_box(n, cell_type)
    random, dim = np.random.default_rng(n), points.shape[1]
    inner = (points > 1e-9) & (points < 1 - 1e-9)
    points += inner * random.uniform(-1, 1, points.shape) * distortion / n
    for cell in cells if shuffle else ():
        if len(cell) == dim + 1:
            random.shuffle(cell)
        else:
            corners = basix.geometry(basix.CellType[cell_type]).astype(int)
            turned = corners[:, random.permutation(dim)] ^ random.integers(2, size=dim)
            cell[:] = cell[turned @ 2 ** np.arange(dim)]
    domain = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(dim,)))
    keep = slice(None if comm.rank == 0 else 0)
    partitioner = partitioner_for(comm, ghost_mode)
    return dolfinx.mesh.create_mesh(comm, cells[keep], domain, points[keep], partitioner)


def ring(n, nu, comm=WORLD, **data):
    return Problem(box(n, "interval", comm), nu, periodic=["x"], **{"initial": 0} | data)


def start(problem, method=None):
    """The solution at the start."""
    with Simulation(problem, method or HDG(3), 1, 1) as simulation:
        return simulation.solution


def bent(n, cell_type):
    """A unit square of curved cells."""
    flat = Geometry.of(box(n, cell_type, MPI.COMM_SELF))
    element = basix.ufl.element("Lagrange", cell_type, 2, shape=(2,))
    nodes = flat.mapped(element.basix_element.points).reshape(-1, 2)
    points, cells = np.unique(nodes.round(12), axis=0, return_inverse=True)
    points += 0.06 * np.sin(2 * np.pi * points) * np.sin(np.pi * points[:, ::-1])
    keep = slice(None if WORLD.rank == 0 else 0)
    cells = cells.reshape(flat.cells, -1)[keep]
    partitioner = partitioner_for(WORLD, GhostMode.none)
    return dolfinx.mesh.create_mesh(WORLD, cells, ufl.Mesh(element), points[keep], partitioner)


def orders(coarse, fine, refinement=2):
    return np.log(np.divide(coarse, fine)) / np.log(refinement)


def cole_hopf(x, t, a, n, phase, Nu):
    """The solution from a sin(2πnx + phase), with ν = Nu/π."""
    distance = np.linspace(-2.5, 2.5, 4001)
    potential = -a * np.cos(2 * np.pi * n * (x[:, None] - distance) + phase) / (2 * np.pi * n)
    action = distance**2 / (2 * t) + potential
    weights = np.exp((action.min(1, keepdims=True) - action) / (2 * Nu / np.pi))
    return weights @ distance / (t * weights.sum(1))


def caught(category, action):
    """The result, and the messages of the warnings, which only rank 0 gets."""
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = action()
    return result, WORLD.bcast([str(each.message) for each in seen if each.category is category])


def made(path, problem, method, end, **settings):
    """A data set's values, and the parameters that it drew."""
    dataset(problem, method, end, file=path, check=0, picture=False, **settings)
    with h5py.File(path) as file:
        return file["tensor"][:], {name: each[:] for name, each in file["parameters"].items()}


def write(path, text):
    on_root(WORLD, lambda: path.write_text(text, encoding="utf-8"))
    return path


def read_history(directory):
    return np.atleast_1d(np.genfromtxt(directory / "history.csv", delimiter=",", names=True))


def frames(directory):
    entries = ElementTree.parse(directory / "solution.pvd").iter("DataSet")
    return [(float(entry.get("timestep")), directory / entry.get("file")) for entry in entries]


@contextmanager
def launched(*arguments, ranks=1, env=None, **options):
    """A Python process, or several under mpirun. None of them outlives the block."""
    tools = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpirun", path=tools), "-n", str(ranks)] if ranks > 1 else []
    # os.environ lacks what this process's own MPI has set, which would mislead another.
    env = {**os.environ, "PATH": tools, **(env or {})}
    command = [*launcher, sys.executable, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=env, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)


def python(*arguments, status=0, timeout=300, **options):
    """Run to the end, check the exit status, and return standard output and standard error."""
    with launched(*arguments, **options) as process:
        out, err = process.communicate(timeout=timeout)
    assert process.returncode == status, out + err
    return out, err


def command(*arguments, **options):
    return python("-m", "hdg_burgers", *arguments, **options)


def summary(case, *arguments, **options):
    return json.loads(command("run", case, "--json", *arguments, **options)[0])


def complaint(*arguments, status=2, **options):
    """The one message of a command that fails."""
    _, err = command(*arguments, status=status, **options)
    messages = [line for line in err.splitlines() if line.startswith("hdg-burgers: ")]
    assert len(messages) == 1 and "Traceback" not in err, err
    return messages[0]
