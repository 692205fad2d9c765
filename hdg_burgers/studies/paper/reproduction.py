"""Computes many rows, and keeps each one as it finishes, so that an interrupted run resumes.

Each rank takes whole rows, the longest first: independent solves scale better than one does.
"""

import json
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from mpi4py import MPI

from hdg_burgers.model.method import HDG
from hdg_burgers.output import files
from hdg_burgers.spaces import memory
from hdg_burgers.studies.paper.experiments import SETTINGS, Row, box_of, compute
from hdg_burgers.support import environment
from hdg_burgers.support.parallel import on_root, together

# Rows with so much work take long enough to deserve a progress bar.
_LONG = 10**10


def reproduce(
    rows: list[Row], directory: Path, comm: MPI.Comm, fresh: bool, announce: Callable[[str], None]
) -> list[Row]:
    """The rows, completed with our errors. With `fresh`, stored ones are computed again."""
    # Rows that other code computed lie in another folder.
    store = directory / on_root(comm, lambda: f"rows-{environment.code_digest()}")
    on_root(comm, lambda: store.mkdir(parents=True, exist_ok=True))
    pending = on_root(comm, lambda: [row for row in rows if fresh or not _stored(store, row)])
    with ExitStack() as cleanup:
        claims = on_root(comm, lambda: Path(cleanup.enter_context(TemporaryDirectory(dir=store))))
        with together(comm):
            for number, row in enumerate(sorted(pending, key=_work, reverse=True), start=1):
                try:
                    (claims / str(number)).touch(exist_ok=False)
                except FileExistsError:
                    continue
                settings = ", ".join(f"{name} {row[name]}" for name in SETTINGS)
                announce(f"[{number}/{len(pending)}] {settings}")
                errors = compute(row, MPI.COMM_SELF, progress=comm.rank == 0 and _work(row) > _LONG)
                with files.replacing(_path(store, row)) as file:
                    file.write(json.dumps(errors).encode())
    return on_root(comm, lambda: [row | _stored(store, row) for row in rows])


def _work(row: Row) -> int:
    """Roughly, the bytes that a row streams. Long steps take several iterations each."""
    box = box_of(row)
    solves = (row["steps"] + 100) * (1 if row["scheme"] == "euler" else 3)
    return solves * box.cells * memory.bytes_per_cell(box.cell_type, HDG(row["k"], row["l"]))


def _path(store: Path, row: Row) -> Path:
    return store / "table{table}-l{l}-M{M}-steps{steps}.json".format(**row)


def _stored(store: Path, row: Row) -> Row:
    try:
        return json.loads(_path(store, row).read_bytes())
    except (FileNotFoundError, ValueError):
        return {}
