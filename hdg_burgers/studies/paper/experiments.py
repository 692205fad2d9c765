"""The paper's rows, and how each is computed. docs/verification.md explains the conventions."""

import csv
from itertools import permutations
from math import sqrt
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hdg_burgers.analysis.norms import QuadratureChoice
from hdg_burgers.meshes.box import Box
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.simulation import Simulation

Row = dict[str, Any]
EXAMPLES = {
    1: "exp(-t) * x*(x - 1) * y*(y - 1)",
    2: "(exp(t) - 1) * x * y * tanh((1 - x)/nu) * tanh((1 - y)/nu)",
    3: "exp(-t) * x*(1 - x) * y*(1 - y) * z*(1 - z)",
}
SETTINGS = {
    "table": int,
    "example": int,
    "nu": float,
    "k": int,
    "l": int,
    "M": int,
    "scheme": str,
    "steps": int,
}


def printed_rows() -> list[Row]:
    """The 89 printed rows, and the one that Table 9 lacks, which has no printed errors."""
    with (Path(__file__).parent / "printed.csv").open(encoding="ascii") as file:
        rows = [
            {name: kind(line[name]) for name, kind in SETTINGS.items()}
            | {f"printed_{f}": float(line[f"err_{f}"]) if line[f"err_{f}"] else None for f in "uq"}
            for line in csv.DictReader(file)
        ]
    rows.append(rows[-1] | {"l": 2, "printed_u": None, "printed_q": None})
    return sorted(rows, key=lambda row: (row["table"], -row["l"], row["M"], row["steps"]))


def box_of(row: Row) -> Box:
    """A row's mesh of the unit square or cube."""
    dim = 3 if row["example"] == 3 else 2
    return Box.checked([[0] * dim, [1] * dim], row["M"])


def problem_of(row: Row, comm: MPI.Comm) -> Problem:
    """A row's example."""
    return Problem(box_of(row).build(comm), row["nu"], exact=EXAMPLES[row["example"]])


def compute(row: Row, comm: MPI.Comm, progress: bool) -> Row:
    """A row's errors: in the paper's norm, and the true ones."""
    method = HDG(row["k"], row["l"])
    simulation = Simulation(problem_of(row, comm), method, 1.0, row["steps"], row["scheme"])
    solution = simulation.run(progress=progress)
    ours = solution.errors(_papers_rule(row))
    true = solution.errors()
    return {"err_u": ours.u, "err_q": ours.q, "true_u": true.u, "true_q": true.q}


def _papers_rule(row: Row) -> QuadratureChoice:
    """The printed norms are integrated by a rule of degree 2k. In 3D, degree 4 is Keast's."""
    if (row["example"], row["k"]) != (3, 2):
        return 2 * row["k"]
    a = (1 + sqrt(5 / 14)) / 4
    b = (1 - sqrt(5 / 14)) / 4
    orbits = {
        (1 / 4,) * 4: -74 / 5625,
        (11 / 14, *(1 / 14,) * 3): 343 / 45000,
        (a, a, b, b): 56 / 2250,
    }
    rule = [
        (p[:3], weight)
        for orbit, weight in orbits.items()
        for p in sorted(set(permutations(orbit)))
    ]
    return np.array([point for point, _ in rule]), np.array([weight for _, weight in rule])
