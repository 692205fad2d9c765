"""The checkpoint: one file, which any number of ranks can write and read.

docs/output.md specifies the format.
"""

import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.model.checkpoint_file import (
    FORMAT_VERSION,
    MAGIC,
    PREAMBLE,
    SEGMENT_BYTES,
    CheckpointFile,
    cell_keys,
)
from hdg_burgers.output import files
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root, together


def write(
    path: Path, spaces: Spaces, equation: str, local: np.ndarray, progress: dict[str, Any]
) -> None:
    """Replace the checkpoint, atomically. `progress` is whatever else the run needs."""
    comm = spaces.comm
    draft = files.draft_of(path)
    element = spaces.geometry.element
    nodes = spaces.geometry.nodes.reshape(spaces.cells, element.points.size)
    columns = cell_keys(spaces.mesh), lanes.to_cells(local, spaces.cells), nodes
    rows = np.ascontiguousarray(np.hstack(columns), "<f8")
    parts = np.array_split(rows, 1 + rows.nbytes // SEGMENT_BYTES)
    by_rank = comm.allgather([(len(part), zlib.crc32(part)) for part in parts])
    segments = [segment for own in by_rank for segment in own]
    header = json.dumps(
        {
            "spaces": _description(spaces, equation),
            "geometry": {"degree": element.degree, "variant": element.lagrange_variant.name},
            "segments": segments,
            "progress": progress,
        }
    ).encode()
    start = MAGIC + PREAMBLE.pack(FORMAT_VERSION, len(header), zlib.crc32(header)) + header
    offset = len(start) + (comm.exscan(rows.nbytes) or 0)
    try:
        with files.naming(path):
            on_root(comm, lambda: draft.write_bytes(start))
            with together(comm), draft.open("r+b") as file:
                file.seek(offset)
                file.write(rows.reshape(-1).data)
                files.sync(file)
            on_root(comm, lambda: draft.replace(path))
    except OSError:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)
        raise


def read(path: Path, spaces: Spaces, equation: str) -> tuple[np.ndarray, dict[str, Any]]:
    """The state and the progress in a checkpoint."""
    expected = _description(spaces, equation)
    file = CheckpointFile(path, spaces.comm)
    header = file.header
    for name, value in expected.items():
        if (found := header["spaces"].get(name)) != value:
            what = "equation" if name == "equation" else "mesh or method"
            raise InputError(
                f"the checkpoint {path} is of another {what}: it has {name} = {found}, and this "
                f"run has {value}"
            )
    rows = file.rows_for(spaces.mesh)
    coordinates = spaces.geometry.element.points.size if "geometry" in header else 0
    if rows.shape[1] != 2 + spaces.local_size + coordinates:
        raise file.damage()
    state = spaces.new_state()
    local = lanes.from_cells(rows[:, 2 : 2 + spaces.local_size])
    spaces.u_of(state)[...] = local[:, : spaces.cell_size]
    spaces.trace.average(local[:, spaces.cell_size :], spaces.trace_of(state))
    return state, header["progress"]


def _description(spaces: Spaces, equation: str) -> dict[str, Any]:
    return {
        "equation": equation,
        "cell_type": spaces.geometry.cell_type.name,
        "cells": spaces.comm.allreduce(spaces.cells),
        "degree": spaces.degree,
        "trace_degree": spaces.M.ufl_element().degree,
        "periodic": list(spaces.periodic),
    }
