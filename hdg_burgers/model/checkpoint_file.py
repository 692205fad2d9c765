"""Reads a checkpoint's file, on any number of ranks. docs/output.md specifies the format."""

import json
import os
import struct
import zlib
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

from mpi4py import MPI

import basix
import numpy as np
from dolfinx.mesh import Mesh

from hdg_burgers.meshes.box import Box
from hdg_burgers.meshes.files import read_mesh, sources_of
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.meshes.matching import joined
from hdg_burgers.model.equations import EQUATIONS
from hdg_burgers.model.piecewise import Piecewise, element_of
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root, together

FORMAT_VERSION = 3
MAGIC = b"hdg-burgers checkpoint\n"
PREAMBLE = struct.Struct("<III")  # The format version, and the header's length and CRC-32.
# A segment has its own checksum, and is the most that a rank reads at once.
SEGMENT_BYTES = 2**22


def cell_keys(mesh: Mesh) -> np.ndarray:
    """The two numbers that a row starts with, for each own cell.

    The first is the cell's place in the mesh as it was given, which no partition changes. The
    second changes if the cell's nodes move or change places.
    """
    geometry = Geometry.of(mesh)
    _, nodes, dim = geometry.nodes.shape
    weights = np.sqrt(2.0 + np.arange(nodes * dim)).reshape(nodes, dim)
    places = mesh.topology.original_cell_index[: geometry.cells]
    return np.column_stack([places, (geometry.nodes * weights).sum((1, 2))])


class CheckpointFile:
    """A checkpoint, which all the ranks read together.

    Attributes:
        header: The header, as the present format has it. Before version 3 it has no `geometry`.
    """

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        self._path = path
        self._comm = comm
        self.header, self._offset = on_root(comm, self._read_header)

    def rows_for(self, mesh: Mesh) -> np.ndarray:
        """The rows of this rank's cells, if the mesh is the one that the file was written on."""
        keys = cell_keys(mesh)
        part = self.even_part()
        which, found = joined(self._comm, part[:, :1], part, keys[:, :1])
        rows = np.full((len(keys), part.shape[1]), np.nan)
        rows[which] = found
        sizes = Geometry.of(mesh).sizes()
        has_all = self._comm.allreduce(len(keys)) == self.header["spaces"]["cells"]
        with together(self._comm):
            if not (has_all and np.allclose(rows[:, 1], keys[:, 1], rtol=1e-12, atol=1e-9 * sizes)):
                raise InputError(
                    f"the checkpoint {self._path} is of another mesh: its cells lie elsewhere"
                )
        return rows

    def even_part(self) -> np.ndarray:
        """An even part of the rows for each rank, whichever cells they are of."""
        with together(self._comm):
            return self._read_part()

    def damage(self) -> InputError:
        """The error for a file that is not what its header says."""
        return InputError(f"the checkpoint {self._path} is damaged, so no run can go on from it")

    def _read_header(self) -> tuple[dict[str, Any], int]:
        """The header, and where the rows start."""
        path = self._path
        with path.open("rb") as file:
            magic = file.read(len(MAGIC))
            preamble = file.read(PREAMBLE.size)
            if magic != MAGIC or len(preamble) < PREAMBLE.size:
                raise self.damage()
            version, length, checksum = PREAMBLE.unpack(preamble)
            if not 1 <= version <= FORMAT_VERSION:
                raise InputError(
                    f"the checkpoint {path} has format version {version}, and this release reads "
                    f"up to {FORMAT_VERSION}. It is damaged, or needs a newer hdg-burgers."
                )
            text = file.read(min(length, path.stat().st_size))
        if not text or zlib.crc32(text) != checksum:
            raise self.damage()
        try:
            header = json.loads(text)
            progress = header["progress"]
            if version == 1:
                header["spaces"]["equation"] = "scalar"
                times = [time for _, time in progress.pop("frames")]
                progress["last_frame"] = max(times, default=0.0)
            numbers = [progress[name] for name in ("time", "steps", "last_frame")]
            counts = [int(count) for count, _ in header["segments"]]
            has_all = min(counts) >= 0 and sum(counts) == header["spaces"]["cells"] > 0
            if not (has_all and np.isfinite(numbers).all()):
                raise self.damage()
        except (ValueError, LookupError, TypeError):
            raise self.damage() from None
        return header, len(MAGIC) + PREAMBLE.size + length

    def _read_part(self) -> np.ndarray:
        comm = self._comm
        segments = self.header["segments"]
        starts = np.cumsum([0, *(count for count, _ in segments)])
        width, rest = divmod(self._path.stat().st_size - self._offset, 8 * int(starts[-1]))
        if rest or width < 3:
            raise self.damage()
        low, high = (starts[-1] * rank // comm.size for rank in (comm.rank, comm.rank + 1))
        part = np.empty((high - low, width))
        at_once = 1 + SEGMENT_BYTES // (8 * width)
        with self._path.open("rb") as file:
            for first, last, (_, expected) in zip(starts, starts[1:], segments, strict=False):
                if last <= low or first >= high:
                    continue
                file.seek(self._offset + 8 * width * first)
                checksum = 0
                # In format 1 a segment is all that one rank wrote, so it is taken in pieces too.
                for row in range(first, last, at_once):
                    chunk = file.read(8 * width * min(at_once, last - row))
                    checksum = zlib.crc32(chunk, checksum)
                    rows = np.frombuffer(chunk, "<f8").reshape(-1, width)
                    wanted = rows[max(low - row, 0) : max(high - row, 0)]
                    part[max(row - low, 0) :][: len(wanted)] = wanted
                if checksum != expected:
                    raise self.damage()
        return part


def u_in_checkpoint(table: Mapping[str, Any], mesh: Mesh) -> Piecewise:
    """The u that the table `initial = { checkpoint = ... }` names, for a problem on a mesh."""
    checks.keys("initial", table, ("checkpoint", "mesh"))
    if not isinstance(table["checkpoint"], str | os.PathLike):
        raise InputError(f"initial.checkpoint must be a path, not {checks.shown(table)}")
    path = Path(table["checkpoint"])
    try:
        file = CheckpointFile(path, mesh.comm)
    except OSError as error:
        raise InputError(f"initial.checkpoint {path} cannot be read: {error.strerror}") from None
    files = [path]
    stored = file.header["spaces"]
    if "mesh" in table or "geometry" not in file.header:
        old = _mesh_in(table["mesh"], mesh.comm) if "mesh" in table else mesh
        files += sources_of(old)
        geometry = Geometry.of(old)
        try:
            rows = file.rows_for(old)
        except InputError as error:
            advice = "Give the mesh that it was written on as initial.mesh."
            raise InputError(f"{error}. {advice}" if "elsewhere" in str(error) else error) from None
    else:
        old = mesh
        rows = file.even_part()
        geometry = _stored_geometry(file.header, rows, mesh.comm)
    shape = (geometry.dim,) if EQUATIONS[stored["equation"]].is_vector else ()
    nodes = element_of(geometry.cell_type, stored["degree"]).dim
    values = rows[:, 2 : 2 + nodes * prod(shape)].reshape(len(rows), nodes, *shape)
    name = f"initial.checkpoint {path}"
    return Piecewise(old, geometry, stored["degree"], values, name, files, table)


def _stored_geometry(header: Mapping[str, Any], rows: np.ndarray, comm: MPI.Comm) -> Geometry:
    cell_type = basix.CellType[header["spaces"]["cell_type"]]
    variant = basix.LagrangeVariant[header["geometry"]["variant"]]
    degree = header["geometry"]["degree"]
    element = basix.create_element(basix.ElementFamily.P, cell_type, degree, variant)
    nodes = rows[:, -element.points.size :].reshape(len(rows), *element.points.shape)
    return Geometry(comm, element, nodes)


def _mesh_in(entry: Any, comm: MPI.Comm) -> Mesh:
    if isinstance(entry, str | os.PathLike):
        return read_mesh(entry, comm)[0]
    if not isinstance(entry, Mapping):
        raise InputError(
            f"initial.mesh must be a path, or a table with box and cells, not {checks.shown(entry)}"
        )
    keys = ("box", "cells", "cell_type", "diagonal")
    checks.keys("initial.mesh", entry, keys, required=keys[:2])
    return Box.checked(**entry).build(comm)
