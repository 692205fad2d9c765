"""XDMF files, with their data as text, raw bytes or HDF5. Each rank reads its own slice."""

from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, parse

from mpi4py import MPI

import numpy as np
from dolfinx.cpp.io import perm_vtk

from hdg_burgers.meshes.contents import DIMENSIONS, INCOMPLETE, Damaged, ElementBlock, MeshContents
from hdg_burgers.meshes.numbers import parsed, whole
from hdg_burgers.support.errors import InputError

# By XDMF's name: its code in a mixed topology, the shape, and the number of nodes if that is fixed.
_TOPOLOGIES = {
    "polyvertex": (1, "point", 0),
    "polyline": (2, "interval", 0),
    "polygon": (3, "polygon", 0),
    "triangle": (4, "triangle", 3),
    "quadrilateral": (5, "quadrilateral", 4),
    "tetrahedron": (6, "tetrahedron", 4),
    "pyramid": (7, "pyramid", 5),
    "wedge": (8, "prism", 6),
    "hexahedron": (9, "hexahedron", 8),
    "edge_3": (34, "interval", 3),
    "quadrilateral_9": (35, "quadrilateral", 9),
    "triangle_6": (36, "triangle", 6),
    "quadrilateral_8": (37, "quadrilateral", 8),
    "tetrahedron_10": (38, "tetrahedron", 10),
    "hexahedron_20": (48, "hexahedron", 20),
    "hexahedron_27": (50, "hexahedron", 27),
}
_SHORT_NAMES = {
    "tri": "triangle",
    "quad": "quadrilateral",
    "tet": "tetrahedron",
    "hex": "hexahedron",
}
_CODES = {code: (shape, nodes) for code, shape, nodes in _TOPOLOGIES.values()}


def read(path: Path, comm: MPI.Comm) -> MeshContents:
    """Read the first grid as the mesh. Facets with integer data, in any grid, become groups."""
    try:
        root = parse(path).getroot()
    except (ParseError, LookupError, ValueError) as error:
        raise Damaged(f"it is not XML ({error})") from None
    grids = root.findall(".//Grid[Topology]")
    geometry = grids[0].find("Geometry") if grids else None
    if geometry is None:
        raise InputError("it holds no grid with a topology and a geometry")
    # Completing cells and splitting them both need the whole mesh in one place.
    first = _kind(grids[0].findall("Topology")[0])
    sliced = first is not None and first not in INCOMPLETE
    sliced = sliced and first not in (("prism", 6), ("pyramid", 5))
    if comm.rank and not sliced:
        return MeshContents(np.zeros((0, 3)), [], perm_vtk)
    items = _DataItems(path.parent, (comm.rank, comm.size) if sliced else (0, 1))
    blocks = items.blocks(grids[0])
    top = max((DIMENSIONS[block.shape] for block in blocks), default=0)
    for grid in grids[1:]:
        blocks += [block for block in items.blocks(grid) if DIMENSIONS[block.shape] < top]
    return MeshContents(items.points(geometry), blocks, perm_vtk, data_files=items.files(root))


def _kind(topology: Element) -> tuple[str, int] | None:
    """The shape and the number of nodes. None for a mixed topology."""
    written = topology.get("TopologyType") or topology.get("Type", "")
    stem, separator, nodes = written.lower().partition("_")
    name = _SHORT_NAMES.get(stem, stem) + separator + nodes
    if name == "mixed":
        return None
    if name not in _TOPOLOGIES:
        raise InputError(f"its topology {written[:40]!r} is not supported")
    _, shape, width = _TOPOLOGIES[name]
    return shape, width or _integer(topology.get("NodesPerElement", str(DIMENSIONS[shape] + 1)))


def _integer(text: str) -> int:
    if not (text.strip().isdecimal() and len(text) < 19):
        raise Damaged(f"{text[:40]!r} is not a count")
    return int(text)


class _DataItems:
    """Reads one of so many slices of each array."""

    def __init__(self, folder: Path, part: tuple[int, int] = (0, 1)) -> None:
        self._folder = folder
        self._part = part

    def files(self, root: Element) -> list[Path]:
        """The files that any item's data lies in."""
        found = set()
        for item in root.iter("DataItem"):
            storage = item.get("Format", "XML").upper()
            text = (item.text or "").strip()
            if storage in ("HDF", "BINARY"):
                found.add(self._located(text.rpartition(":")[0] if storage == "HDF" else text))
        return sorted(found)

    def points(self, geometry: Element) -> np.ndarray:
        kind = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        if kind not in ("X", "XY", "XYZ"):
            raise InputError(f"its geometry {kind[:40]!r} is not supported")
        # DOLFINx and meshio may give fewer coordinates than the type says.
        shape = self._shape(geometry)
        width = shape[1] if len(shape) == 2 and 0 < shape[1] <= 3 else len(kind)
        return np.pad(self._rows(geometry, width).astype(float), ((0, 0), (0, 3 - width)))

    def blocks(self, grid: Element) -> list[ElementBlock]:
        topology = grid.findall("Topology")[0]
        if kind := _kind(topology):
            nodes = whole(self._rows(topology, kind[1]))
            count = prod(self._shape(topology)) // kind[1]
            return [ElementBlock(kind[0], nodes, self._tags(grid, kind[0], count))]
        if self._part[0]:
            return []
        return _DataItems(self._folder)._mixed_blocks(grid, topology)

    def _mixed_blocks(self, grid: Element, topology: Element) -> list[ElementBlock]:
        values = whole(self._rows(topology, 1)).ravel()
        position = 0
        count = 0
        found: dict[tuple[str, int], list[tuple[int, int]]] = {}
        while position < len(values):
            if values[position] not in _CODES:
                raise InputError(f"its elements of XDMF type {values[position]} are not supported")
            shape, width = _CODES[values[position]]
            position += 1 if width else 2
            width = width or int(values[min(position, len(values)) - 1])
            if width < 1 or position + width > len(values):
                raise Damaged("its topology ends within an element")
            found.setdefault((shape, width), []).append((count, position))
            position = position + width
            count = count + 1
        tags = self._tags(grid, "point", count)
        blocks = []
        for (shape, width), pairs in found.items():
            numbers, starts = np.array(pairs).T
            nodes = values[starts[:, None] + np.arange(width)]
            blocks.append(ElementBlock(shape, nodes, None if tags is None else tags[numbers]))
        return blocks

    def _tags(self, grid: Element, shape: str, count: int) -> np.ndarray | None:
        if DIMENSIONS[shape] == 3:
            return None
        # meshio stores Gmsh's groups under this name, beside other integers.
        attributes = grid.findall("Attribute[@Center='Cell']")
        for attribute in sorted(attributes, key=lambda a: a.get("Name") != "gmsh:physical"):
            if prod(self._shape(attribute)) == count:
                values = _DataItems(self._folder)._rows(attribute, 1).ravel()
                if ((values == np.round(values)) & (np.abs(values) < 2**53)).all():
                    return whole(values[self._slice(count)])
        return None

    def _shape(self, parent: Element) -> list[int]:
        item = parent.find("DataItem")
        if item is None or not item.get("Dimensions", "").split():
            raise Damaged(f"a {parent.tag} has no data, or its data no dimensions")
        return [_integer(size) for size in item.attrib["Dimensions"].split()]

    def _slice(self, count: int) -> slice:
        rank, size = self._part
        return slice(count * rank // size, count * (rank + 1) // size)

    def _rows(self, parent: Element, width: int) -> np.ndarray:
        size = prod(self._shape(parent))
        item = parent.findall("DataItem")[0]
        if not 0 < width < 1000 or size % width:
            raise Damaged(f"the dimensions of a {parent.tag} do not fit its type")
        rows = self._slice(size // width)
        text = (item.text or "").strip()
        wanted = slice(rows.start * width, rows.stop * width)
        storage = item.get("Format", "XML").upper()
        try:
            if storage == "HDF":
                stored, values = self._from_hdf5(text, size, wanted)
            elif storage == "BINARY":
                stored, values = self._from_bytes(item, text, size, wanted)
            else:
                values = parsed(text)
                stored = len(values)
                values = values[wanted]
        except InputError:
            raise
        except FileNotFoundError:
            raise InputError(f"its data file {text[:200]} does not exist") from None
        except (OSError, KeyError, TypeError, ValueError, AttributeError, RuntimeError) as error:
            raise Damaged(f"{text[:200]} cannot be read ({error!s:.200})") from None
        if stored != size or values.dtype.kind not in "iuf":
            raise Damaged(f"a {parent.tag} should have {size} numbers, and has {stored}")
        return values.reshape(-1, width)

    def _located(self, written: str) -> Path:
        """A data file's path. Writers give it from the XDMF file, or from where they ran."""
        path = Path(written.replace("\\", "/"))
        candidates = (self._folder / path, self._folder / path.name, path)
        return next((each for each in candidates if each.is_file()), self._folder / path.name)

    def _from_hdf5(self, text: str, size: int, wanted: slice) -> tuple[int, np.ndarray]:
        import h5py

        name, _, key = text.rpartition(":")
        with h5py.File(self._located(name), "r", locking=False) as file:
            data = file[key]
            if data.size != size or not size:
                return data.size, np.zeros(0)
            # Compression rarely gains this much, and a damaged header can claim any size.
            if data.nbytes > 2**20 + 2000 * data.id.get_storage_size():
                raise Damaged(f"{text[:200]} lacks its data")
            each = size // len(data)
            values = data[wanted.start // each : -(-wanted.stop // each)].ravel()
        return size, values[wanted.start % each :][: wanted.stop - wanted.start]

    def _from_bytes(
        self, item: Element, text: str, size: int, wanted: slice
    ) -> tuple[int, np.ndarray]:
        name = (item.get("DataType") or item.get("NumberType", "Float")).lower()
        order = ">" if item.get("Endian", "").lower() == "big" else "<"
        precision = 1 if "char" in name else _integer(item.get("Precision", "4"))
        kind = np.dtype(f"{order}{name[:1].replace('c', 'i')}{precision}")
        path = self._located(text)
        skipped = _integer(item.get("Seek", "0"))
        stored = min(size, (path.stat().st_size - skipped) // precision)
        count = wanted.stop - wanted.start if stored == size else 0
        return stored, np.fromfile(path, kind, count, offset=skipped + wanted.start * precision)
