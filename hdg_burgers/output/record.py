"""The record of what was run, and with which versions."""

import json
import os
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.model.problem import Problem
from hdg_burgers.output import files
from hdg_burgers.support import environment


def write(path: Path, problem: Problem, settings: dict[str, Any]) -> None:
    """Write the problem, the settings with their defaults filled in, and the versions."""
    mesh = problem.mesh
    resolved = {
        "problem": {
            name: getattr(problem, name) for name in ("viscosity", "initial", "source", "exact")
        },
        "parameters": dict(problem.parameters),
        "mesh": {
            "name": mesh.name,
            "cell_type": mesh.topology.cell_name(),
            "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
            "periodic": list(problem.periodic),
        },
        "boundary": {
            str(getattr(part, "__name__", part)): {
                type(condition).__name__.lower(): condition.value
            }
            for part, condition in problem.boundary.items()
        },
        **settings,
        "ranks": mesh.comm.size,
        "versions": environment.versions(),
    }
    with files.replacing(path) as file:
        file.write(json.dumps(resolved, indent=2, default=_described).encode() + b"\n")


def _described(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, os.PathLike) or not hasattr(value, "__qualname__"):
        return str(value)
    return f"Python function {value.__qualname__}"
