"""The time series for ParaView. Each cell is a Lagrange cell with points of its own."""

import math
import re
from itertools import compress
from pathlib import Path

import basix
import numpy as np
from dolfinx.cpp.io import perm_vtk

from hdg_burgers.kernels import lanes
from hdg_burgers.output import files
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import on_root, together

SERIES = "solution.pvd"
FOLDER = "frames"
_FRAME_FILE = re.compile(r"step_(\d+)(_\d+\.vtu|\.pvtu|\.npy)(\.partial)?")
_ENTRY = re.compile(rb'timestep="([-+.\de]+)" file="\w+/step_(\d+)\.pvtu"')
_OWN_TIME = re.compile(rb"<!-- t = ([-+.\de]+) -->")
_CLOSING = b"</Collection>\n</VTKFile>\n"
_LAGRANGE_CELLS = {
    "interval": 68,
    "triangle": 69,
    "quadrilateral": 70,
    "tetrahedron": 71,
    "hexahedron": 72,
}
_TYPES = {"float64": "Float64", "int64": "Int64", "uint8": "UInt8"}


def frame_files(directory: Path) -> list[tuple[int, Path]]:
    """The step and the path of every file that belongs to a frame."""
    matches = ((_FRAME_FILE.fullmatch(path.name), path) for path in (directory / FOLDER).glob("*"))
    return [(int(match[1]), path) for match, path in matches if match]


class Series:
    """Writes the frames, and the list of them.

    Attributes:
        latest: The time of the last frame.
    """

    def __init__(self, directory: Path, spaces: Spaces) -> None:
        self._directory = directory
        self._spaces = spaces
        geometry = spaces.geometry
        self.latest = -math.inf
        degree = max(spaces.degree, geometry.element.degree)
        points = basix.create_element(
            basix.ElementFamily.P, geometry.cell_type, degree, basix.LagrangeVariant.equispaced
        ).points
        self._points = points[np.argsort(perm_vtk(spaces.mesh.topology.cell_type, len(points)))]
        self._u_basis = spaces.basis_at(self._points)
        self._q_basis = spaces.Q.ufl_element().basix_element.tabulate(0, self._points)[0, :, :, 0]
        self._widths = {"u": 3 ** len(spaces.shape), "q": 3 ** (len(spaces.shape) + 1)}

    def rewind(self, last_step: int) -> None:
        """On rank 0, drop the frames after a step, and list the others by the times they hold."""
        (self._directory / FOLDER).mkdir(exist_ok=True)
        listing = self._directory / SERIES
        times = {}
        if listing.exists():
            times = {int(step): time for time, step in _ENTRY.findall(listing.read_bytes())}
        entries = []
        for step, path in sorted(frame_files(self._directory)):
            if step > last_step:
                path.unlink()
            elif path.suffix == ".pvtu":
                own = _OWN_TIME.findall(path.read_bytes()) if step not in times else []
                entries += [_entry(step, float(t)) for t in own or [times.get(step)] if t]
        _write_xml(listing, "Collection", *entries)

    def write(self, step: int, time: float, u: np.ndarray, q: np.ndarray) -> None:
        """Add a frame of batched u and q."""
        spaces = self._spaces
        comm = self._spaces.comm
        folder = self._directory / FOLDER
        pieces = [f"step_{step:08d}_{rank}.vtu" for rank in range(comm.size)]
        with together(comm):
            if spaces.cells:
                self._write_piece(folder / pieces[comm.rank], u, q)
        written = list(compress(pieces, comm.allgather(spaces.cells)))
        self.latest = time
        roles = 'Vectors="u" Tensors="q"' if spaces.shape else 'Scalars="u" Vectors="q"'

        def announce() -> None:
            _write_xml(
                folder / f"step_{step:08d}.pvtu",
                "PUnstructuredGrid",
                f"<!-- t = {time!r} -->",
                f"<PPointData {roles}>",
                *(
                    f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{width}"/>'
                    for name, width in self._widths.items()
                ),
                "</PPointData>",
                '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
                *(f'<Piece Source="{piece}"/>' for piece in written),
            )
            files.insert(self._directory / SERIES, f"{_entry(step, time)}\n".encode(), _CLOSING)

        on_root(comm, announce)

    def _write_piece(self, path: Path, u: np.ndarray, q: np.ndarray) -> None:
        cells = self._spaces.cells
        geometry = self._spaces.geometry
        each = len(self._points)
        shape = self._spaces.shape

        def in_3d(values: np.ndarray) -> np.ndarray:
            return np.pad(values, [(0, 0)] * 2 + [(0, 3 - geometry.dim)] * (values.ndim - 2))

        def at_points(basis: np.ndarray, values: np.ndarray, *shape: int) -> np.ndarray:
            nodal = lanes.to_cells(values, cells).reshape(cells, basis.shape[1], -1)
            return in_3d((basis @ nodal).reshape(cells, each, *shape))

        sections = {
            "PointData": {
                "u": at_points(self._u_basis, u, *shape),
                "q": at_points(self._q_basis, q, *shape, geometry.dim),
            },
            "Points": {"points": in_3d(geometry.mapped(self._points))},
            "Cells": {
                "connectivity": np.arange(cells * each),
                "offsets": each * np.arange(1, cells + 1),
                "types": np.full(cells, _LAGRANGE_CELLS[geometry.cell_type.name], np.uint8),
            },
        }
        lines = [f'<Piece NumberOfPoints="{cells * each}" NumberOfCells="{cells}">']
        data = bytearray()
        for section, arrays in sections.items():
            lines.append(f"<{section}>")
            for name, array in arrays.items():
                lines.append(
                    f'<DataArray type="{_TYPES[array.dtype.name]}" Name="{name}" format="appended" '
                    f'NumberOfComponents="{math.prod(array.shape[2:])}" offset="{len(data)}"/>'
                )
                data += array.nbytes.to_bytes(8, "little") + array.tobytes()
            lines.append(f"</{section}>")
        _write_xml(path, "UnstructuredGrid", *lines, "</Piece>", appended=data)


def _entry(step: int, time: float) -> str:
    return f'<DataSet timestep="{time!r}" file="{FOLDER}/step_{step:08d}.pvtu"/>'


def _write_xml(path: Path, kind: str, *lines: str, appended: bytearray | None = None) -> None:
    # From version 2.1 on, VTK numbers a hexahedron's nodes as DOLFINx expects.
    start = f'<VTKFile type="{kind}" version="2.2" byte_order="LittleEndian" header_type="UInt64">'
    text = "\n".join(['<?xml version="1.0"?>', start, f"<{kind}>", *lines, f"</{kind}>\n"])
    with files.replacing(path) as file:
        file.write(text.encode())
        if appended:
            file.writelines([b'<AppendedData encoding="raw">\n_', appended, b"\n</AppendedData>\n"])
        file.write(b"</VTKFile>\n")
