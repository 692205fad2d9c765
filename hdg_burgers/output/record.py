"""The record of what was run, and with which versions."""

import json
import os
from dataclasses import asdict, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.model.method import HDG
from hdg_burgers.model.piecewise import Piecewise
from hdg_burgers.model.problem import EQUATION_KEYS, Problem, Robin
from hdg_burgers.model.table import Table
from hdg_burgers.output import files
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.support import environment

FORMAT_VERSION = 1


def of_run(problem: Problem, method: HDG, schedule: Schedule, solver: Solver) -> dict[str, Any]:
    """A run in the tables of a case file, with the defaults filled in."""
    mesh = problem.mesh
    return {
        "problem": {name: getattr(problem, name) for name in EQUATION_KEYS},
        "parameters": dict(problem.parameters),
        "mesh": {
            "name": mesh.name,
            "cell_type": mesh.topology.cell_name(),
            "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
            "periodic": list(problem.periodic),
        },
        "boundary": {
            str(getattr(part, "__name__", part)): {
                type(condition).__name__.lower(): (
                    [condition.a, condition.g] if isinstance(condition, Robin) else condition.value
                )
            }
            for part, condition in problem.boundary.items()
        },
        "method": asdict(method),
        "time": schedule.settings,
        "solver": asdict(solver),
    }


def as_json(settings: dict[str, Any]) -> str:
    """Settings of any kind, as text."""
    return json.dumps(settings, indent=2, default=_described)


def write(path: Path, settings: dict[str, Any]) -> None:
    """Write the settings, with the versions."""
    record = {"format_version": FORMAT_VERSION, **settings, "versions": environment.versions()}
    with files.replacing(path) as file:
        file.write(as_json(record).encode() + b"\n")


def output_settings(path: Path) -> dict[str, Any]:
    """The output's settings in an earlier run's record. Empty if there is no such record."""
    try:
        return dict(json.loads(path.read_bytes())["output"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _described(value: Any) -> Any:
    if isinstance(value, Table):
        return value.description()
    if isinstance(value, Piecewise):
        return dict(value.table) if value.table else value.name
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    if isinstance(value, os.PathLike) or not hasattr(value, "__qualname__"):
        return str(value)
    return f"Python function {value.__qualname__}"
