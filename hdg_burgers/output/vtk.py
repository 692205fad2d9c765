"""The time series for ParaView. Each cell is a Lagrange cell with points of its own."""

import re
from pathlib import Path

import basix
import numpy as np
from dolfinx.cpp.io import perm_vtk

from hdg_burgers.kernels import lanes
from hdg_burgers.output import files
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import on_root, together

SERIES, FOLDER = "solution.pvd", "frames"
_FRAME_FILE = re.compile(r"step_(\d+)(_\d+\.vtu|\.pvtu)(\.partial)?")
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
        frames: The step and the time of each frame so far.
    """

    def __init__(self, directory: Path, spaces: Spaces) -> None:
        self._directory, self._spaces, geometry = directory, spaces, spaces.geometry
        self.frames: list[tuple[int, float]] = []
        degree = max(spaces.degree, geometry.element.degree)
        points = basix.create_element(
            basix.ElementFamily.P, geometry.cell_type, degree, basix.LagrangeVariant.equispaced
        ).points
        self._points = points[np.argsort(perm_vtk(spaces.mesh.topology.cell_type, len(points)))]
        self._u_basis = spaces.basis_at(self._points)
        self._q_basis = spaces.Q.ufl_element().basix_element.tabulate(0, self._points)[0, :, :, 0]

    def rewind(self, frames: list[tuple[int, float]]) -> None:
        """Keep only the given frames."""
        self.frames = frames

        def tidy() -> None:
            (self._directory / FOLDER).mkdir(exist_ok=True)
            self._write_list()
            kept = {step for step, _ in frames}
            for step, path in frame_files(self._directory):
                if step not in kept:
                    path.unlink()

        on_root(self._spaces.comm, tidy)

    def write(self, step: int, time: float, u: np.ndarray, q: np.ndarray) -> None:
        """Add a frame of batched u and q."""
        spaces, comm, folder = self._spaces, self._spaces.comm, self._directory / FOLDER
        pieces = [f"step_{step:08d}_{rank}.vtu" for rank in range(comm.size)]
        with together(comm):
            if spaces.cells:
                self._write_piece(folder / pieces[comm.rank], u, q)
        written = [
            piece
            for piece, cells in zip(pieces, comm.allgather(spaces.cells), strict=True)
            if cells
        ]
        self.frames.append((step, time))

        def announce() -> None:
            _write_xml(
                folder / f"step_{step:08d}.pvtu",
                "PUnstructuredGrid",
                '<PPointData Scalars="u" Vectors="q">',
                '<PDataArray type="Float64" Name="u"/>',
                '<PDataArray type="Float64" Name="q" NumberOfComponents="3"/>',
                "</PPointData>",
                '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>',
                *(f'<Piece Source="{piece}"/>' for piece in written),
            )
            self._write_list()

        on_root(comm, announce)

    def _write_list(self) -> None:
        entries = (
            f'<DataSet timestep="{time!r}" file="{FOLDER}/step_{step:08d}.pvtu"/>'
            for step, time in self.frames
        )
        _write_xml(self._directory / SERIES, "Collection", *entries)

    def _write_piece(self, path: Path, u: np.ndarray, q: np.ndarray) -> None:
        cells, geometry, each = self._spaces.cells, self._spaces.geometry, len(self._points)
        to_three = ((0, 0), (0, 0), (0, 3 - geometry.dim))
        flux = self._q_basis @ lanes.to_cells(q, cells).reshape(cells, -1, geometry.dim)
        sections = {
            "PointData": {
                "u": lanes.to_cells(self._u_basis @ u, cells),
                "q": np.pad(flux, to_three),
            },
            "Points": {"points": np.pad(geometry.mapped(self._points), to_three)},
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
                    f'NumberOfComponents="{3 if array.ndim == 3 else 1}" offset="{len(data)}"/>'
                )
                data += array.nbytes.to_bytes(8, "little") + array.tobytes()
            lines.append(f"</{section}>")
        _write_xml(path, "UnstructuredGrid", *lines, "</Piece>", appended=data)


def _write_xml(path: Path, kind: str, *lines: str, appended: bytearray | None = None) -> None:
    # From version 2.1 on, VTK numbers a hexahedron's nodes as DOLFINx expects.
    start = f'<VTKFile type="{kind}" version="2.2" byte_order="LittleEndian" header_type="UInt64">'
    with files.replacing(path) as file:
        file.write(
            "\n".join(
                ['<?xml version="1.0"?>', start, f"<{kind}>", *lines, f"</{kind}>\n"]
            ).encode()
        )
        if appended:
            file.writelines([b'<AppendedData encoding="raw">\n_', appended, b"\n</AppendedData>\n"])
        file.write(b"</VTKFile>\n")
