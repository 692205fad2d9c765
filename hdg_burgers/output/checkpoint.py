"""The checkpoint: one file, which any number of ranks can write and read.

docs/output.md specifies the format.
"""

import json
import struct
import zlib
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.meshes.matching import joined
from hdg_burgers.output import files
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root, together

FORMAT_VERSION = 2
_MAGIC = b"hdg-burgers checkpoint\n"
_PREAMBLE = struct.Struct("<III")  # The format version, and the header's length and CRC-32.
# A segment has its own checksum, and is the most that a rank reads at once.
_SEGMENT_BYTES = 2**22


def write(
    path: Path, spaces: Spaces, equation: str, local: np.ndarray, progress: dict[str, Any]
) -> None:
    """Replace the checkpoint, atomically. `progress` is whatever else the run needs."""
    comm = spaces.comm
    draft = files.draft_of(path)
    rows = np.empty((spaces.cells, 2 + spaces.local_size), "<f8")
    rows[:, 0] = _cell_numbers(spaces)
    rows[:, 1] = _signatures(spaces)
    rows[:, 2:] = lanes.to_cells(local, spaces.cells)
    parts = np.array_split(rows, 1 + rows.nbytes // _SEGMENT_BYTES)
    by_rank = comm.allgather([(len(part), zlib.crc32(part)) for part in parts])
    segments = [segment for own in by_rank for segment in own]
    header = json.dumps(
        {"spaces": _description(spaces, equation), "segments": segments, "progress": progress}
    ).encode()
    start = _MAGIC + _PREAMBLE.pack(FORMAT_VERSION, len(header), zlib.crc32(header)) + header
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
    comm = spaces.comm
    expected = _description(spaces, equation)
    header, offset = on_root(comm, lambda: _read_header(path))
    for name, value in expected.items():
        if (found := header["spaces"].get(name)) != value:
            what = "equation" if name == "equation" else "mesh or method"
            raise InputError(
                f"the checkpoint {path} is of another {what}: it has {name} = {found}, and this "
                f"run has {value}"
            )
    with together(comm):
        part = _read_part(path, offset, header["segments"], 2 + spaces.local_size, comm)
    rows = _own_rows(spaces, part)
    with together(comm):
        if not np.allclose(rows[:, 1], _signatures(spaces), rtol=1e-12, atol=1e-9 * spaces.sizes):
            raise InputError(f"the checkpoint {path} is of another mesh: its cells lie elsewhere")
    state = spaces.new_state()
    local = lanes.from_cells(rows[:, 2:])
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


def _cell_numbers(spaces: Spaces) -> np.ndarray:
    """The cells' places in the mesh as it was given, which no partition changes."""
    return spaces.mesh.topology.original_cell_index[spaces.geometry.mesh_cells]


def _signatures(spaces: Spaces) -> np.ndarray:
    """One number for each cell, which changes if its nodes move or change places."""
    _, nodes, dim = spaces.geometry.nodes.shape
    weights = np.sqrt(2.0 + np.arange(nodes * dim)).reshape(nodes, dim)
    return (spaces.geometry.nodes * weights).sum((1, 2))


def _damaged(path: Path) -> InputError:
    return InputError(f"the checkpoint {path} is damaged, so the run cannot resume from it")


def _read_header(path: Path) -> tuple[dict[str, Any], int]:
    """The header, as the present format has it, and where the rows start."""
    with path.open("rb") as file:
        magic = file.read(len(_MAGIC))
        preamble = file.read(_PREAMBLE.size)
        if magic != _MAGIC or len(preamble) < _PREAMBLE.size:
            raise _damaged(path)
        version, length, checksum = _PREAMBLE.unpack(preamble)
        if not 1 <= version <= FORMAT_VERSION:
            raise InputError(
                f"the checkpoint {path} has format version {version}, and this release reads up "
                f"to {FORMAT_VERSION}. It is damaged, or needs a newer hdg-burgers."
            )
        text = file.read(min(length, path.stat().st_size))
    if not text or zlib.crc32(text) != checksum:
        raise _damaged(path)
    try:
        header = json.loads(text)
        progress = header["progress"]
        if version == 1:
            header["spaces"]["equation"] = "scalar"
            progress["last_frame"] = max((time for _, time in progress.pop("frames")), default=0.0)
        numbers = [progress[name] for name in ("time", "steps", "last_frame")]
        counts = [int(count) for count, _ in header["segments"]]
        if (
            not np.isfinite(numbers).all()
            or min(counts) < 0
            or sum(counts) != header["spaces"]["cells"]
        ):
            raise _damaged(path)
    except (ValueError, LookupError, TypeError):
        raise _damaged(path) from None
    return header, len(_MAGIC) + _PREAMBLE.size + length


def _read_part(
    path: Path, offset: int, segments: list[list[int]], width: int, comm: MPI.Comm
) -> np.ndarray:
    """An even part of the rows, whichever cells they are of."""
    starts = np.cumsum([0, *(count for count, _ in segments)])
    if path.stat().st_size != offset + 8 * width * starts[-1]:
        raise _damaged(path)
    low, high = (starts[-1] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    part = np.empty((high - low, width))
    at_once = 1 + _SEGMENT_BYTES // (8 * width)
    with path.open("rb") as file:
        for first, last, (_, expected) in zip(starts, starts[1:], segments, strict=False):
            if last <= low or first >= high:
                continue
            file.seek(offset + 8 * width * first)
            checksum = 0
            # In format 1 a segment is all that one rank wrote, so it is taken in pieces too.
            for row in range(first, last, at_once):
                chunk = file.read(8 * width * min(at_once, last - row))
                checksum = zlib.crc32(chunk, checksum)
                rows = np.frombuffer(chunk, "<f8").reshape(-1, width)
                wanted = rows[max(low - row, 0) : max(high - row, 0)]
                part[max(row - low, 0) :][: len(wanted)] = wanted
            if checksum != expected:
                raise _damaged(path)
    return part


def _own_rows(spaces: Spaces, part: np.ndarray) -> np.ndarray:
    """Fetch this rank's cells from the ranks that have read them."""
    wanted = _cell_numbers(spaces).astype(float)[:, None]
    which, rows = joined(spaces.comm, part[:, :1], part, wanted)
    own = np.full((spaces.cells, part.shape[1]), np.nan)
    own[which] = rows
    return own
