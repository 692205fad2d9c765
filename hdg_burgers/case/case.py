"""A case file's tables, checked and turned into the arguments of the Python API."""

import inspect
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

from mpi4py import MPI

from hdg_burgers.case.reading import as_toml, read_tables
from hdg_burgers.files.options import READ_KEYS
from hdg_burgers.meshes.box import Box
from hdg_burgers.meshes.files import read_mesh
from hdg_burgers.model import formula
from hdg_burgers.model.fields import with_defaults
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import (
    EQUATION_KEYS,
    Dirichlet,
    Flux,
    Neumann,
    Problem,
    Robin,
    viscosity_of,
    viscosity_varies,
)
from hdg_burgers.model.table import numbers_among, parameter_of
from hdg_burgers.output.settings import Output
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces import memory
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.studies.datasets.hierarchy.choices import stepping_for_accuracy
from hdg_burgers.studies.datasets.variation import Variation
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root


def _arguments(function: Callable) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)


# The keys of each table. None lets the user choose them.
KEYS: dict[str, tuple[str, ...] | None] = {
    "problem": EQUATION_KEYS,
    "parameters": None,
    "mesh": ("file", *_arguments(Box.checked)),
    "boundary": None,
    "method": _arguments(HDG),
    "time": ("start", "end", "scheme", "steps", "dt", "tolerance", "courant", "max_dt", "steady"),
    "solver": _arguments(Solver),
    "output": tuple(key for key in _arguments(Output) if key != "overwrite"),
    "dataset": (
        *("file", "format", "name", "samples", "seed", "grid", "points", "frames", "vary"),
        *("mass_matrix", "accuracy", "check", "picture"),
    ),
    "fit": ("data", "unknowns", "bounds", "smoothing", "memory", "sensors", *READ_KEYS),
}
_CONDITIONS = {"dirichlet": Dirichlet, "neumann": Neumann, "robin": Robin, "flux": Flux}


class Case:
    """A case file. All but its mesh is checked at once, so that mistakes show before slow work.

    Attributes:
        mesh: A Box, or the path of a mesh file.
        dataset: The arguments of `dataset` that [dataset] gives.
        tables, text: The case with its overrides, as dictionaries and as TOML.
        schedule: The times, the scheme and the steps that [time] sets.
    """

    def __init__(
        self, path: Path, overrides: Sequence[str], comm: MPI.Comm, is_dataset: bool = False
    ) -> None:
        self._comm = comm
        self._folder = path.parent
        tables = on_root(comm, lambda: read_tables(path, overrides))
        _require_keys("", tables, KEYS, required=("problem", "mesh", "time"))
        for name, table in tables.items():
            _require_keys(name, table, KEYS[name])
        self._parameters = {
            name: self._read_parameter(f"parameters.{name}", value)
            for name, value in tables.get("parameters", {}).items()
        }
        self.dataset = self._read_dataset(tables, is_dataset)
        self._has_accuracy = is_dataset and "accuracy" in self.dataset
        self.tables = tables
        self.text = as_toml(tables)
        self._problem = self._read_problem(tables["problem"])
        nu = self._problem["viscosity"]
        # In a data set it may be a formula of the varied parameters.
        if not is_dataset and not viscosity_varies(nu, self._parameters):
            nu = viscosity_of(nu, self._parameters, "problem.viscosity")
        boundary = _read_boundary(tables.get("boundary", {}), "exact" in self._problem)
        self._problem = self._problem | boundary | {"viscosity": nu}
        self.mesh = self._read_mesh(tables["mesh"])
        self.schedule = self._read_time(tables["time"])
        if is_dataset:
            self._require_time("a data set")
        with within("method"):
            self.method = HDG(**tables.get("method", {}))
        with within("solver"):
            self.solver = Solver(**tables.get("solver", {}))
        with within("output"):
            self.output = Output(**tables["output"]) if "output" in tables else None
        if self.output:
            directory = self._path("output.directory", self.output.directory)
            self.output = replace(self.output, directory=directory)

    def problem(self, mesh: Box | Path | None = None) -> Problem:
        """The problem, on the case's own mesh or on another."""
        mesh = mesh or self.mesh
        if isinstance(mesh, Box):
            self.require_room(mesh)
            built = mesh.build(self._comm)
            groups = None
        else:
            built, groups = read_mesh(mesh, self._comm)
        return Problem(built, groups=groups, parameters=self._parameters, **self._problem)

    def fitting(self) -> tuple[Problem, dict[str, Any]]:
        """The problem, whose viscosity is still a formula, and the arguments that [fit] gives."""
        _require_keys("", self.tables, None, required=["fit"])
        self._require_time("a fit")
        table = self.tables["fit"]
        _require_keys("fit", table, None, required=["data", "unknowns"])
        unknowns = table["unknowns"] if isinstance(table["unknowns"], list) else [table["unknowns"]]
        for key, name in product(("start", "end"), unknowns):
            if formula.mentions(self.tables["time"].get(key), name):
                raise InputError(f"{name} cannot be fitted, as time.{key} depends on it")
        problem = replace(self.problem(), viscosity=self.tables["problem"]["viscosity"])
        return problem, table | {"data": self._path("fit.data", table["data"])}

    def require_room(self, box: Box) -> None:
        """Refuse a box that is too large, before it is built."""
        is_implicit = not self.schedule.is_explicit
        memory.require_room(self._comm, box.cell_type, box.cells, self.method, is_implicit)

    def _require_time(self, job: str) -> None:
        if self.schedule.is_steady:
            raise InputError(f"time.steady cannot go with {job}. Give an end time and the steps.")

    def _read_parameter(self, name: str, value: Any) -> Any:
        if isinstance(value, dict) and "file" in value:
            value = value | {"file": self._path(f"{name}.file", value["file"])}
        return parameter_of(name, value)

    def _read_problem(self, table: dict[str, Any]) -> dict[str, Any]:
        _require_keys("problem", table, None, required=["viscosity"])
        initial = table.get("initial")
        for key, value in table.items():
            if not (key in ("initial", "noise") and isinstance(value, dict)):
                _require_data(f"problem.{key}", value)
        seed = self.dataset.get("seed", 0)
        if isinstance(table.get("noise"), dict):
            table = table | {"noise": {"seed": seed, **table["noise"]}}
        if isinstance(initial, dict) and "checkpoint" in initial:
            files = [key for key in ("checkpoint", "mesh") if isinstance(initial.get(key), str)]
            paths = {key: self._path(f"problem.initial.{key}", initial[key]) for key in files}
            return table | {"initial": initial | paths}
        if isinstance(initial, dict):
            initial = with_defaults(initial, seed, self.dataset.get("points"))
            if "file" in initial:
                initial["file"] = self._path("problem.initial.file", initial["file"])
            return table | {"initial": initial}
        return table

    def _read_dataset(self, tables: dict[str, Any], is_dataset: bool) -> dict[str, Any]:
        """The arguments in [dataset]. The first sample supplies any parameters that are missing."""
        if is_dataset:
            _require_keys("", tables, None, required=["dataset"])
            _require_keys("dataset", tables["dataset"], None, required=["samples"])
        if (table := tables.get("dataset")) is None:
            return {}
        with within("dataset"):
            variation = Variation(table.get("vary", {}), table.get("seed", 0))
        self._parameters = variation.parameters(0) | self._parameters
        for key, name in product(("start", "end") if is_dataset else (), variation.names):
            if formula.mentions(tables["time"].get(key), name):
                raise InputError(
                    f"time.{key} cannot depend on the varied {name}: samples share their times"
                )
        return table | {"file": self._path("dataset.file", table.get("file", "dataset.h5"))}

    def _read_mesh(self, table: dict[str, Any]) -> Box | Path:
        if "file" not in table:
            if self._has_accuracy and "box" in table and "cells" not in table:
                table = _one_cell(table)
            _require_keys("mesh", table, None, required=("box", "cells"))
            with within("mesh"):
                return Box.checked(**table)
        if others := table.keys() - {"file"}:
            raise InputError(f"mesh.file cannot be combined with mesh.{min(others)}")
        return self._path("mesh.file", table["file"])

    def _read_time(self, table: dict[str, Any]) -> Schedule:
        if checks.flag("time.steady", table.get("steady", False)):
            if others := table.keys() - {"steady"}:
                raise InputError(f"time.steady takes the place of time.{min(others)}")
            return Schedule(None, steady=True)
        _require_keys("time", table, None, required=["end"])
        time = {key: value for key, value in table.items() if key not in ("start", "end")}
        numbers = numbers_among(self._parameters)
        time["start_time"] = formula.number("time.start", table.get("start", 0), numbers)
        time["end_time"] = formula.number("time.end", table["end"], numbers)
        if not time["start_time"]:
            checks.positive("time.end", time["end_time"])
        with within("time"):
            if isinstance(time.get("scheme"), dict):
                _require_keys("time.scheme", time["scheme"], _arguments(Tableau), required="Ab")
                time["scheme"] = Tableau(**time["scheme"])
            return Schedule(**stepping_for_accuracy(time) if self._has_accuracy else time)

    def _path(self, name: str, written: Any) -> Path:
        if not isinstance(written, str) or "\0" in written:
            raise InputError(f"{name} must be a path, not {checks.shown(written)}")
        return self._folder / written.replace("\\", "/")


def _one_cell(table: dict[str, Any]) -> dict[str, Any]:
    """The table of a box whose cells are left to `accuracy`."""
    with within("mesh"):
        dim = len(Box.checked(table["box"], 1).divisions)
    return {"cells": 1, "cell_type": ("interval", "quadrilateral", "hexahedron")[dim - 1]} | table


def _read_boundary(table: dict[str, Any], has_exact: bool) -> dict[str, Any]:
    conditions = {}
    for part, entry in table.items():
        if part == "periodic" and not isinstance(entry, dict):
            continue
        if not isinstance(entry, dict) or len(entry) != 1:
            raise InputError(
                f'boundary.{part} must be one condition, like {{ dirichlet = "0" }} or '
                f'{{ neumann = "0" }}, not {checks.shown(entry)}'
            )
        entry = {kind.lower(): value for kind, value in entry.items()}
        _require_keys(f"boundary.{part}", entry, _CONDITIONS)
        ((kind, value),) = entry.items()
        name = f"boundary.{part}.{kind}"
        if kind == "robin" and not (isinstance(value, list) and len(value) == 2):
            raise InputError(
                f"{name} must be [a, g], for ν ∂u/∂n + a u = g, not {checks.shown(value)}"
            )
        *coefficients, value = value if kind == "robin" else [value]
        for datum in (*coefficients, value):
            _require_data(name, datum)
        is_exact = value == "exact" or (has_exact and str(value).lower() == "exact")
        if is_exact and not has_exact:
            raise InputError(f'{name} is "exact", but problem.exact is missing')
        conditions[part] = _CONDITIONS[kind](*coefficients, None if is_exact else value)
    periodic = [] if "periodic" in conditions else table.get("periodic", [])
    return {"boundary": conditions, "periodic": checks.sequence("boundary.periodic", periodic)}


def _require_data(name: str, value: Any) -> None:
    parts = value if isinstance(value, list) and name != "problem.viscosity" else [value]
    if any(isinstance(part, bool) or not isinstance(part, str | int | float) for part in parts):
        raise InputError(
            f"{name} must be a number or a formula in quotes, not {checks.shown(value)}"
        )


def _require_keys(
    name: str, table: Any, known: Collection[str] | None, required: Collection[str] = ()
) -> None:
    prefix = f"{name}." if name else ""
    if not isinstance(table, dict):
        raise InputError(f"{name} must be a table, [{name}], not {checks.shown(table)}")
    for key in table:
        if known is not None and key not in known:
            home = next((other for other, keys in KEYS.items() if key in (keys or ())), None)
            hint = f"It belongs in [{home}]." if home else checks.alternatives(key, known)
            raise InputError(f"{prefix}{key} is an unknown key. {hint}")
    for key in required:
        if key not in table:
            raise InputError(
                f"{prefix}{key} is missing" if name else f"the table [{key}] is missing"
            )


@contextmanager
def within(table: str, keys_only: bool = False) -> Iterator[None]:
    """Turn a message about an argument into one about its key in a table.

    Args:
        table: The table's name.
        keys_only: Whether a message that opens with none of the table's keys is left as it is.
    """
    try:
        yield
    except InputError as error:
        message = str(error)
        names_key = message.split()[0].partition(".")[0].rstrip(":") in (KEYS[table] or ())
        if keys_only and not names_key:
            raise
        raise InputError(
            f"{table}.{message}" if names_key else f"in [{table}], {message}"
        ) from None
