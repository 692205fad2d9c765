"""Solves a draw by finite volumes, with no code from the package.

The scheme, in reference.c, is explicit, keeps the maximum principle, and is of second order where u
is smooth. This module tabulates the laws in u, and the data in x and t.
"""

import ctypes
import hashlib
import os
import shlex
import shutil
import struct
import subprocess
import sysconfig
import tempfile
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path

import numpy as np

from judge.draws import FRAMES
from judge.formulas import evaluate

HERE = Path(__file__).parent
STATES = np.linspace(-4, 4, 2**15 + 1)
INSTANTS = FRAMES * 2**12
# The cells times the steps that one solve may take, which is about a second's work.
MOST_WORK = 1.5e7
SIDES = ("xmin", "xmax", "ymin", "ymax")
KINDS = {"periodic": 0, "Dirichlet": 1, "Robin": 2, "Neumann": 2, "Flux": 3}


@dataclass
class Reference:
    """A finite-volume solution.

    Attributes:
        means: The cells' means at the start and at each frame, in the shape (times, nx[, ny]).
        bounds: The least and the greatest u of the whole run, Dirichlet data included.
    """

    means: np.ndarray
    bounds: np.ndarray

    def at(self, axes):
        """u on a grid of points, by linear interpolation, in the shape (times, points)."""
        u = self.means
        cells = u.shape[1]
        for axis, points in enumerate(axes, start=1):
            places = np.clip(points * cells - 0.5, 0, cells - 1)
            left = np.minimum(places.astype(int), cells - 2)
            share = (places - left).reshape(-1, *[1] * (u.ndim - 1 - axis))
            u = (1 - share) * u.take(left, axis) + share * u.take(left + 1, axis)
        return u.reshape(len(u), -1)


def reference_of(draw, cells, more_sources=(), folder=None):
    """The solution on so many cells along a side, or None if it costs too much or leaves STATES.

    Args:
        more_sources: Terms besides the draw's own source, as pairs of formulas in x and in t.
        folder: Where solutions are kept from one campaign to the next.
    """
    if folder is None:
        return solve(draw, cells, more_sources)
    key = repr((source_code(), draw, cells, more_sources))
    path = Path(folder, hashlib.sha256(key.encode()).hexdigest()[:32] + ".npz")
    if path.exists():
        with np.load(path) as stored:
            return Reference(**stored)
    if reference := solve(draw, cells, more_sources):
        unfinished = path.with_suffix(f".{os.getpid()}.npz")
        np.savez(unfinished, **vars(reference))
        unfinished.replace(path)
    return reference


def solve(draw, cells, more_sources):
    values = partial(evaluate, parameters=draw.parameters)
    sources = [*([draw.source] if draw.source else []), *more_sources]
    sides = [draw.sides.get(side, ("periodic", "0")) for side in SIDES]
    formulas = [side[-1] for side in sides] + [draw.law.viscosity_in_t]
    formulas += [signal for _, signal in sources]
    instants = draw.duration * midpoints(INSTANTS)
    signals = np.array([values(formula, t=instants) for formula in formulas])

    u = np.zeros((FRAMES + 1, *[cells] * draw.dim))
    u[0] = cell_means(draw, draw.initial, cells)
    dirichlet = signals[[i for i, side in enumerate(sides) if side[0] == "Dirichlet"]]
    data = np.append(u[0], dirichlet)
    bounds = np.array([data.min(), data.max()])

    flux, potential, reaction, extreme_states = law_tables(draw)
    coefficients = coefficients_in_x(draw, cells)
    face_velocity, face_viscosity = coefficients[:2]
    integers = {
        "nx": cells,
        "ny": cells if draw.dim == 2 else 1,
        "states": len(STATES),
        "extrema": len(extreme_states),
        "terms": len(sources),
        "instants": INSTANTS + 1,
        "frames": FRAMES,
        "most_steps": int(MOST_WORK / cells**draw.dim),
    }
    numbers = {
        "least_state": STATES[0],
        "state_spacing": STATES[1] - STATES[0],
        "duration": draw.duration,
        "greatest_velocity": np.abs(face_velocity).max(),
        "greatest_viscosity": face_viscosity.max() * signals[len(SIDES)].max(),
    }
    arrays = [flux, potential, reaction, extreme_states, *coefficients]
    arrays += [
        [KINDS[side[0]] for side in sides],
        [values(side[1]) if side[0] == "Robin" else 0 for side in sides],
        [cell_means(draw, shape, cells) for shape, _ in sources],
        running_sums(signals) * draw.duration / INSTANTS,
        bounds,
        u,
    ]
    is_sound = call(integers.values(), numbers.values(), arrays)
    return Reference(u, bounds) if is_sound and np.isfinite(u).all() else None


def midpoints(count):
    return (np.arange(count) + 0.5) / count


def running_sums(values):
    """The sums of the first 0, 1, 2, ... values along the last axis."""
    return np.insert(np.cumsum(values, axis=-1), 0, 0, axis=-1)


def cell_means(draw, formula, cells):
    """The means of a formula in x and y, from enough points to place a jump within a cell."""
    if draw.dim == 1:
        return evaluate(formula, draw.parameters, x=midpoints(32 * cells)).reshape(-1, 32).mean(1)
    points = midpoints(4 * cells)
    values = evaluate(formula, draw.parameters, x=points[:, None], y=points)
    return values.reshape(cells, 4, cells, 4).mean((1, 3))


def law_tables(draw):
    """At STATES: f, the integral of ν's factor in u, and r. Then the states of f's extrema."""
    law = draw.law
    values = partial(evaluate, parameters=draw.parameters)
    flux = values(law.flux, u=STATES)
    viscosity = np.maximum(values(law.viscosity_in_u, u=(STATES[1:] + STATES[:-1]) / 2), 0)
    potential = running_sums(viscosity) * (STATES[1] - STATES[0])
    # Rounding may take u just below zero, where a root has no value.
    reaction = values(law.reaction, u=STATES if law.states == "any" else np.maximum(STATES, 0))
    turns = np.flatnonzero(np.diff(np.sign(np.diff(flux))))
    return flux, potential, reaction, STATES[turns + 1]


def coefficients_in_x(draw, cells):
    """V and ν's factor in x on the faces across x, and the same for each column's faces across y.

    A face across x takes the mean between the two cells' centres, which for ν is harmonic.
    """
    law = draw.law
    values = partial(evaluate, parameters=draw.parameters)
    in_columns = (np.arange(cells)[:, None] + midpoints(32)) / cells
    around_faces = (np.arange(cells + 1)[:, None] + midpoints(32) - 0.5) / cells
    around_faces = np.clip(around_faces, 0, 1) if draw.sides else around_faces % 1
    with np.errstate(divide="ignore"):
        face_viscosity = 1 / (1 / values(law.viscosity, x=around_faces)).mean(1)
    return (
        values(law.velocity, x=around_faces).mean(1),
        face_viscosity,
        values(law.velocity, x=in_columns).mean(1) / 2,
        values(law.viscosity, x=in_columns).mean(1),
    )


def call(integers, numbers, arrays):
    """Run the C solver on a `Problem` whose members have these values, in this order."""
    arrays = [np.ascontiguousarray(array, float) for array in arrays]
    layout = f"{len(integers)}l{len(numbers)}d{len(arrays)}P"
    problem = struct.pack(layout, *integers, *numbers, *(array.ctypes.data for array in arrays))
    return library().solve(ctypes.create_string_buffer(problem))


@cache
def library():
    """reference.c, compiled once for each process."""
    compiler = os.environ.get("CC") or shutil.which("cc") or sysconfig.get_config_var("CC")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "reference.so")
        flags = ["-O2", "-shared", "-fPIC", "-o", path, HERE / "reference.c", "-lm"]
        subprocess.run([*shlex.split(compiler), *flags], check=True)
        return ctypes.CDLL(str(path))


@cache
def source_code():
    """The text on which a stored solution depends."""
    names = ("reference.c", "reference.py", "formulas.py")
    return [(HERE / name).read_text("utf-8") for name in names]
