"""hdg-burgers fit."""

import json
from argparse import Namespace
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hdg_burgers.case.case import Case, within
from hdg_burgers.case.reading import as_toml
from hdg_burgers.cli.console import listing, say
from hdg_burgers.model.table import Table
from hdg_burgers.output import files
from hdg_burgers.output.overwriting import NamedFiles, files_read_by, require_distinct
from hdg_burgers.studies.datasets.store import claimed
from hdg_burgers.studies.fitting.fit import Fit, fit
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root


def execute(options: Namespace) -> None:
    """Fit the case's unknowns, write the fitted case and its picture, and print a summary."""
    world = MPI.COMM_WORLD
    case = Case(options.case, options.set, world)
    problem, arguments = case.fitting()
    # Beside the case, so that its relative paths still hold.
    fitted_case = options.case.with_name("fitted.toml")
    picture = options.case.with_name("fitted.png")
    files_read = [
        ("the case file", options.case),
        ("fit.data", arguments["data"]),
        *files_read_by(problem),
    ]
    outputs = [fitted_case, picture]
    with ExitStack() as lock:
        on_root(world, lambda: lock.enter_context(claimed(fitted_case)))
        on_root(world, partial(_require_writable, outputs, files_read, options.overwrite))
        with within("fit", keys_only=True):
            found = fit(
                problem,
                case.method,
                **case.schedule.arguments,
                **arguments,
                solver=case.solver,
                progress=not (options.quiet or options.json),
            )
        on_root(world, partial(_write_case, fitted_case, case.tables, found))
        found.plot(picture)

    summary = {
        name: getattr(found, name) for name in ("misfit", "evaluations", "converged", "seconds")
    }
    summary |= {"case": str(fitted_case), "picture": str(picture)}
    if options.json:
        by_name = {
            "values": _for_json(found.values),
            "standard_errors": _for_json(found.standard_errors),
        }
        say(json.dumps(by_name | summary))
        return
    say(listing({name: _shown(v, found.standard_errors[name]) for name, v in found.values.items()}))
    say("\n" + listing(summary))


def _require_writable(outputs: list[Path], files_read: NamedFiles, overwrite: bool) -> None:
    """Find out before the work whether its results can be written."""
    require_distinct(outputs, files_read)
    for path in outputs:
        if path.exists() and not overwrite:
            raise InputError(f"{path} holds an earlier fit. Add --overwrite to replace it.")
        try:
            files.draft_of(path).touch()
            files.draft_of(path).unlink()
        except OSError as error:
            raise InputError(f"{path} cannot be written: {error.strerror}") from None


def _write_case(path: Path, original: dict[str, Any], found: Fit) -> None:
    tables = deepcopy(original)
    del tables["fit"]
    for name, value in found.values.items():
        table = found.problem.parameters.get(name)
        if name == "nu":
            tables["problem"]["viscosity"] = value
        elif isinstance(table, Table):
            arrays = {
                key: array.tolist() for key, array in (table.axes | {"values": value}).items()
            }
            tables["parameters"][name] = arrays | {"interpolation": table.interpolation}
        else:
            tables.setdefault("parameters", {})[name] = value
    with files.replacing(path) as file:
        file.write(as_toml(tables).encode())


def _for_json(named: dict[str, Any]) -> dict[str, Any]:
    """Numbers and arrays as JSON can hold them: as lists, with null for infinity."""
    return {
        name: np.where(np.isfinite(each), np.array(each, object), np.array(None)).tolist()
        for name, each in named.items()
    }


def _shown(value: Any, error: Any) -> str:
    if np.ndim(value) == 0:
        return f"{value:.8g} ± {error:.2g}"
    span = f"from {value.min():.4g} to {value.max():.4g}"
    return f"{value.size} values {span}, ± {error.max():.2g} at most"
