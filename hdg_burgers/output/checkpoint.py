"""The checkpoint: one file, which any number of ranks can write and read.

docs/output.md specifies the format.
"""

import json
import struct
import zlib
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.output import files
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root, together

FORMAT_VERSION = 1
_MAGIC = b"hdg-burgers checkpoint\n"
_PREAMBLE = struct.Struct("<III")  # The format version, and the header's length and CRC-32.
_ROWS_AT_ONCE = 2**14


def write(path: Path, spaces: Spaces, state: np.ndarray, progress: dict[str, Any]) -> None:
    """Replace the checkpoint, atomically. `progress` is whatever else the run needs."""
    comm, draft = spaces.comm, files.draft_of(path)
    local = lanes.to_cells(spaces.localise(state), spaces.cells)
    rows = np.column_stack([_cell_numbers(spaces), _signatures(spaces), local]).astype(
        "<f8", order="C"
    )
    segments = comm.allgather((len(rows), zlib.crc32(rows)))
    header = json.dumps(
        {"spaces": _description(spaces), "segments": segments, "progress": progress}
    ).encode()
    start = _MAGIC + _PREAMBLE.pack(FORMAT_VERSION, len(header), zlib.crc32(header)) + header
    offset = len(start) + sum(count for count, _ in segments[: comm.rank]) * rows.shape[1] * 8
    try:
        with files.naming(path):
            on_root(comm, lambda: draft.write_bytes(start))
            with together(comm), draft.open("r+b") as file:
                file.seek(offset)
                file.write(rows.tobytes())
                files.sync(file)
            on_root(comm, lambda: draft.replace(path))
    except OSError:
        if comm.rank == 0:
            draft.unlink(missing_ok=True)
        raise


def read(path: Path, spaces: Spaces) -> tuple[np.ndarray, dict[str, Any]]:
    """The state and the progress in a checkpoint."""
    expected = _description(spaces)
    with together(spaces.comm), path.open("rb") as file:
        header = _read_header(path, file)
        for name, value in expected.items():
            if header["spaces"][name] != value:
                raise InputError(
                    f"the checkpoint {path} is of another mesh or method: it has "
                    f"{name} = {header['spaces'][name]}, and this run has {value}"
                )
        rows = _read_own_rows(path, file, spaces, header["segments"])
        signatures = _signatures(spaces)
        if not np.allclose(rows[:, 1], signatures, rtol=1e-12, atol=1e-9 * spaces.sizes):
            raise InputError(f"the checkpoint {path} is of another mesh: its cells lie elsewhere")
    state, local = spaces.new_state(), lanes.from_cells(rows[:, 2:])
    spaces.u_of(state)[...] = local[:, : spaces.cell_size]
    spaces.trace.average(local[:, spaces.cell_size :], spaces.trace_of(state))
    return state, header["progress"]


def _description(spaces: Spaces) -> dict[str, Any]:
    return {
        "cell_type": spaces.geometry.cell_type.name,
        "cells": spaces.comm.allreduce(spaces.cells),
        "degree": spaces.degree,
        "trace_degree": spaces.M.ufl_element().degree,
        "periodic": list(spaces.periodic),
    }


def _cell_numbers(spaces: Spaces) -> np.ndarray:
    """The cells' places in the mesh as it was given, which no partition changes."""
    return spaces.mesh.topology.original_cell_index[: spaces.cells]


def _signatures(spaces: Spaces) -> np.ndarray:
    """One number for each cell, which changes if its nodes move or change places."""
    _, nodes, dim = spaces.geometry.nodes.shape
    weights = np.sqrt(2.0 + np.arange(nodes * dim)).reshape(nodes, dim)
    return (spaces.geometry.nodes * weights).sum((1, 2))


def _damaged(path: Path) -> InputError:
    return InputError(f"the checkpoint {path} is damaged, so the run cannot resume from it")


def _read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    magic, preamble = file.read(len(_MAGIC)), file.read(_PREAMBLE.size)
    if magic != _MAGIC or len(preamble) < _PREAMBLE.size:
        raise _damaged(path)
    version, length, checksum = _PREAMBLE.unpack(preamble)
    if version != FORMAT_VERSION:
        raise InputError(
            f"the checkpoint {path} has format version {version}, and this release reads "
            f"{FORMAT_VERSION}. It is damaged, or needs a newer hdg-burgers."
        )
    header = file.read(min(length, path.stat().st_size))
    if not header or zlib.crc32(header) != checksum:
        raise _damaged(path)
    return json.loads(header)


def _read_own_rows(
    path: Path, file: BinaryIO, spaces: Spaces, segments: list[list[int]]
) -> np.ndarray:
    """Stream through the whole file, and keep this rank's cells."""
    width, wanted = 2 + spaces.local_size, _cell_numbers(spaces)
    if path.stat().st_size != file.tell() + 8 * width * sum(count for count, _ in segments):
        raise _damaged(path)
    order = np.argsort(wanted)
    ascending = np.append(wanted[order], np.inf)
    own = np.full((spaces.cells, width), np.nan)
    for count, expected in segments:
        checksum = 0
        for done in range(0, count, _ROWS_AT_ONCE):
            chunk = file.read(8 * width * min(_ROWS_AT_ONCE, count - done))
            checksum = zlib.crc32(chunk, checksum)
            rows = np.frombuffer(chunk, "<f8").reshape(-1, width)
            places = np.minimum(np.searchsorted(ascending, rows[:, 0]), spaces.cells)
            mine = (ascending[places] == rows[:, 0]) & (places < spaces.cells)
            own[order[places[mine]]] = rows[mine]
        if checksum != expected:
            raise _damaged(path)
    return own
