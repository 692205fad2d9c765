"""Writes a draw as a Python program that uses the public interface alone.

The judge runs this very text, so a printed draw repeats what was judged. A program needs the names
`comm` and `folder`. It leaves `u`, in the shape (samples, frames, points), and may leave `gradient`
and `status`.
"""

import re

import numpy as np

from judge.draws import FRAMES, NOISE_INTERVAL
from judge.formulas import Tabulated
from judge.laws import BURGERS

# The smooth weight w of the functional ∫ w u, summed over the frames, whose gradient is judged.
WEIGHT = "cos(2*pi*x - 1) + x"
# Gauss points for each cell, along x and y. None lies on a square's diagonal.
GAUSS_POINTS = (3, 2)

IMPORTS = """\
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import h5py
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_box, create_interval, create_mesh, create_rectangle
from numpy import cos, pi

from hdg_burgers import *
"""

RECTANGLE = "mesh = create_rectangle({comm}, [[x0, x0], [x0 + 1, x0 + 1]], [n, n], CellType.{cell})"
MESHES = {
    "interval": "mesh = create_interval({comm}, n, [x0, x0 + 1])",
    "triangle": RECTANGLE,
    "quadrilateral": RECTANGLE,
    "hexahedron": """\
corners = [[x0, x0, x0], [x0 + 1, x0 + 0.1, x0 + 0.1]]
mesh = create_box({comm}, corners, [n, 1, 1], CellType.hexahedron)""",
    "curved": """\
element = basix.ufl.element("Lagrange", "quadrilateral", 2, shape=(2,))
corners = np.indices((n, n)).reshape(2, -1).T
indices = 2 * corners[:, None] + np.rint(2 * element.basix_element.points).astype(int)
cells = indices @ [2 * n + 1, 1]
nodes = np.indices((2 * n + 1, 2 * n + 1)).reshape(2, -1).T / (2 * n)
nodes += 0.04 * np.sin(2 * pi * nodes).prod(1, keepdims=True)
on_root = slice(None if {comm}.rank == 0 else 0)
mesh = create_mesh({comm}, cells[on_root], ufl.Mesh(element), x0 + nodes[on_root])""",
}

KEEPING_FRAMES = """\
frames = {{}}


def keep(solution):
    for number in np.flatnonzero(abs(times - solution.time) <= 1e-12 + 4 * np.spacing(times)):
        frames[number] = solution.at(points)


{solves}
u = np.array([[frames[number] for number in range(len(times))]])
"""
SOLVE = "solve(problem, method, times[-1], times=times, callbacks=[keep], **steps)"
RESTART = """\
steps["output"] = Output(folder / "run", every=10**6, picture=False)
keep(solve(problem, method, times[0], **steps))
solve(problem, method, times[-1], times=times, callbacks=[keep], restart=True, **steps)"""
DATASET = """\
dataset(
    problem, method, times[-1], file=folder / "set.h5", samples={samples}, vary={vary}, seed={seed},
    frames=len(times) + 1, points=points, check=0, picture=False, comm=comm, **steps,
)
with h5py.File(folder / "set.h5", locking=False) as file:
    u = file["tensor"][:, 1:]
    status = file["status"][:]
"""
PROGRAMS = {
    "solve": KEEPING_FRAMES.replace("{solves}", SOLVE),
    "restart": KEEPING_FRAMES.replace("{solves}", RESTART),
    "dataset": DATASET,
    "accuracy": DATASET,
    "gradient": """\
with SolutionMap(problem, method, times[-1], times=times, points=points, **steps) as f:
    frames, pullback = f.vjp({varied}=parameters["{varied}"])
    weights = quadrature * (lambda x: {weight})(points[:, 0] - x0)
    if {calls_again}:
        # Neither a call in between nor another thread may change the gradient.
        f({varied}=1.1 * parameters["{varied}"] + 0.001)
        with ThreadPoolExecutor(1) as thread:
            gradient = thread.submit(pullback, weights).result()["{varied}"]
    else:
        gradient = pullback(weights)["{varied}"]
u = frames[None]
""",
}

# With nothing else in the equation, u is the noise's integral in time.
NOISE = """\
mesh = create_interval(MPI.COMM_SELF, 32, [{origin}, {origin} + 1])
problem = Problem(mesh, 0, initial=0, direction=[0], periodic=["x"], noise={noise})
points = {origin} + (np.arange(32) + 0.3) / 32
run = Simulation(problem, HDG(3), {end}, scheme="imex3", dt={interval}, start_time={start})
integrals = np.array([0 * points] + [solution.at(points) for solution in run])
"""


def axes_of(draw):
    """Along each direction, the coordinates of the points at which u is judged."""
    rules = map(np.polynomial.legendre.leggauss, GAUSS_POINTS[: draw.dim])
    return [(np.arange(draw.cells)[:, None] + (1 + x) / 2).ravel() / draw.cells for x, _ in rules]


def script_of(draw):
    """The program that solves a draw through its entry point."""
    is_dataset = draw.entry_point in ("dataset", "accuracy")
    has_accuracy = "accuracy" in draw.steps
    method = f"HDG({draw.degree}, shock_capturing={draw.shock_capturing})"
    values = [sample.parameters[draw.varied] for sample in draw.samples()]
    program = PROGRAMS[draw.entry_point].format(
        samples=len(values),
        vary={draw.varied: {"values": values}},
        seed=draw.seed,
        varied=draw.varied,
        weight=WEIGHT,
        calls_again=draw.seed % 3 == 0,
    )
    lines = [
        f"x0 = {draw.origin}",
        f"t0 = {draw.start}",
        f"n = {1 if has_accuracy else draw.cells}",
        MESHES[draw.cell].format(comm="MPI.COMM_SELF" if is_dataset else "comm", cell=draw.cell),
        *parameter_lines(draw),
        "problem = Problem(",
        "    mesh,",
        *(f"    {key}={value}," for key, value in problem_arguments(draw).items()),
        ")",
        f"method = {None if has_accuracy else method}",
        f"steps = dict({draw.steps}, start_time=t0)",
        f"times = t0 + {draw.duration} * np.arange(1, {FRAMES + 1}) / {FRAMES}",
        *point_lines(draw),
        program,
    ]
    return IMPORTS + "\n" + "\n".join(lines)


def stand_alone(draw):
    """The program, with what it needs to run by itself in an empty folder."""
    names = "\ncomm = MPI.COMM_WORLD\nfolder = Path()\n"
    body = script_of(draw).removeprefix(IMPORTS)
    report = 'print("least, mean and greatest u:", u.min(-1), u.mean(-1), u.max(-1), sep="\\n")\n'
    if draw.entry_point == "gradient":
        report += 'print("gradient:", gradient)\n'
    return f"# Draw {draw.seed}: {draw}\n{IMPORTS}{names}{body}{report}"


def noise_script(origin, start, intervals, noise, sample):
    """A program that leaves the noise's `integrals` from the start to the end of each interval."""
    return IMPORTS + NOISE.format(
        origin=origin,
        start=start,
        end=start + intervals * NOISE_INTERVAL,
        interval=NOISE_INTERVAL,
        noise=noise_table(*noise) | {"sample": sample},
    )


def noise_table(variance, seed):
    gaussian = {"scale": variance, "shift": 1, "power": 0, "modes": 2}
    return {"gaussian": gaussian, "interval": NOISE_INTERVAL, "seed": seed}


def parameter_lines(draw):
    """Statements that set `parameters`, and each DOLFINx function."""
    numbers = {
        name: value for name, value in draw.parameters.items() if not isinstance(value, Tabulated)
    }
    yield f"parameters = dict({numbers}, x0=x0, t0=t0)"
    for name, table in draw.parameters.items():
        if name in numbers:
            continue
        yield f"values = np.array({list(table.values)})"
        yield f"axis = {table.axis}0 + np.linspace(0, 1, len(values))"
        if not table.is_function:
            arguments = f"values, {table.axis}=axis, interpolation={table.interpolation!r}"
            yield f"parameters[{name!r}] = Table({arguments})"
        elif table.interpolation == "constant":
            yield f'{name} = fem.Function(fem.functionspace(mesh, ("DG", 0)))'
            yield f"{name}.interpolate(lambda x: values[((x[0] - x0) * len(values)).astype(int)])"
        else:
            yield f'{name} = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))'
            yield f"{name}.interpolate(lambda x: np.interp(x[0], axis, values))"


def point_lines(draw):
    """Statements that set the `points`, and their weights in a `quadrature`."""
    counts = GAUSS_POINTS[: draw.dim]
    yield f"count = {draw.cells}"
    yield f"rules = [np.polynomial.legendre.leggauss(points) for points in {counts}]"
    yield "axes = [(np.arange(count)[:, None] + (1 + x) / 2) / count for x, _ in rules]"
    if draw.cell == "hexahedron":
        yield "axes += [0.03, 0.06]"
    yield 'points = x0 + np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))'
    yield "factors = [np.tile(w, count) / (2 * count) for _, w in rules]"
    yield 'quadrature = np.prod(np.meshgrid(*factors, indexing="ij"), axis=0).ravel()'


def problem_arguments(draw):
    """The text of each keyword of `Problem`."""
    law = draw.law
    arguments = {
        "viscosity": datum(law.viscosity, law.viscosity_in_u, law.viscosity_in_t),
        "initial": datum(draw.initial),
        "parameters": "parameters",
    }
    direction = [1, 0, 0] if draw.cell == "hexahedron" else [1, 0.5][: draw.dim]
    if law.flux == "0":
        arguments["direction"] = [0] * len(direction)
    elif (law.flux, law.velocity) == (BURGERS, "1"):
        arguments["direction"] = direction
    elif law.velocity.endswith("_function"):
        flux = f"{law.velocity} * {law.flux} * ufl.as_vector({direction})"
        arguments["flux"] = f"lambda u, x, t: {flux}"
    else:
        components = [datum(str(share), law.velocity, law.flux) for share in direction]
        arguments["flux"] = f"[{', '.join(components)}]"
    if law.reaction != "0":
        arguments["reaction"] = datum(law.reaction)
    if draw.source:
        arguments["source"] = datum(*draw.source)
    if draw.noise:
        arguments["noise"] = noise_table(*draw.noise)

    conditions = [
        f"{side!r}: {kind}({', '.join(map(datum, data))})"
        for side, (kind, *data) in draw.sides.items()
    ]
    if draw.cell == "hexahedron":
        conditions.insert(0, "'default': Neumann(0)")
    arguments["boundary"] = f"{{{', '.join(conditions)}}}"
    if not draw.sides:
        arguments["periodic"] = ["x", "y"][: draw.dim]
    return arguments


def datum(*factors):
    """The text of a product of formulas, in the true x, y and t, or a DOLFINx function's name."""
    formula = "*".join(factor for factor in factors if factor != "1")
    if formula == "0" or formula.endswith("_function"):
        return formula
    formula = re.sub(r"\b([xy])\b", r"(\1 - x0)", formula)
    return repr(re.sub(r"\bt\b", "(t - t0)", formula))
