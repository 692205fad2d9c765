"""Computes many rows, and keeps each one as it finishes, so that an interrupted run resumes."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mpi4py import MPI

from hdg_burgers import __version__
from hdg_burgers.errors import InputError
from hdg_burgers.output import files
from hdg_burgers.paper.experiments import SETTINGS, Row, compute
from hdg_burgers.parallel import on_root

# Rows with so many cells times steps take long enough to deserve a progress bar.
_LONG = 10**6


def reproduce(
    rows: list[Row], directory: Path, comm: MPI.Comm, fresh: bool, announce: Callable[[str], None]
) -> list[Row]:
    """The rows, completed with our errors. With `fresh`, stored ones are computed again."""
    store = directory / "rows.json"
    known = on_root(comm, lambda: _load(store))
    for number, row in enumerate(rows, start=1):
        label = _label(row)
        if fresh or label not in known:
            announce(f"[{number}/{len(rows)}] {label}")
            work = row["M"] ** (3 if row["example"] == 3 else 2) * row["steps"] * row["k"] ** 2
            known[label] = compute(row, comm, progress=work > _LONG)
            on_root(comm, partial(_save, store, known))
    return [row | known[_label(row)] for row in rows]


def _label(row: Row) -> str:
    return ", ".join(f"{name} {row[name]}" for name in SETTINGS)


def _load(store: Path) -> dict[str, Row]:
    store.parent.mkdir(parents=True, exist_ok=True)
    if not store.exists():
        return {}
    try:
        stored = json.loads(store.read_bytes())
        return dict(stored["rows"]) if stored["version"] == __version__ else {}
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{store} is damaged. Delete it, or choose another --directory.") from None


def _save(store: Path, known: dict[str, Row]) -> None:
    with files.replacing(store) as file:
        file.write(json.dumps({"version": __version__, "rows": known}, indent=1).encode())
