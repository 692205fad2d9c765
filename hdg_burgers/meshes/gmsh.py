"""Gmsh's .msh files: versions 1, 2, 4.0 and 4.1, ASCII or binary, whole or partitioned."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hdg_burgers.meshes.contents import Damaged, ElementBlock, MeshContents
from hdg_burgers.meshes.gmsh_nodes import permutation
from hdg_burgers.meshes.numbers import Numbers
from hdg_burgers.support.errors import InputError

# For each shape, the number of nodes by Gmsh's type of element.
_NODES = {
    "point": {15: 1},
    "interval": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    "quadrilateral": {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 37: 25, 38: 36},
    "tetrahedron": {4: 4, 11: 10, 137: 16, 29: 20, 30: 35, 31: 56},
    "hexahedron": {5: 8, 17: 20, 12: 27, 99: 32, 92: 64, 93: 125},
    "prism": {6: 6, 18: 15, 13: 18},
    "pyramid": {7: 5, 19: 13, 14: 14},
}
_TYPES = {code: (shape, n) for shape, codes in _NODES.items() for code, n in codes.items()}
_LAST_TYPE = 140
_HEADING = re.compile(rb"\$(\w+)[ \t]*\r?\n")


def read(path: Path) -> MeshContents:
    """Read a whole file."""
    return _MshParser(path.read_bytes()).contents()


def _kind(code: int) -> tuple[str, int]:
    if code in _TYPES:
        return _TYPES[code]
    if 0 < code <= _LAST_TYPE:
        raise InputError(f"its elements of Gmsh type {code} are not supported. Lower their order.")
    raise Damaged(f"Gmsh has no elements of type {code}")


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while heading := _HEADING.search(data, position):
        name = heading[1].decode()
        closing = f"$END{name}" if name in ("NOD", "ELM") else f"$End{name}"
        end = data.find(closing.encode(), heading.end())
        if end < 0:
            raise Damaged(f"it ends before {closing}")
        yield name, data[heading.end() : end]
        position = end + len(closing)


class _MshParser:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._types = None
        header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])\s*?\n(.{0,4})", data, re.S)
        if header is None and not data.lstrip().startswith(b"$NOD"):
            raise InputError("it is not a Gmsh mesh: it has no $MeshFormat section")
        # Netgen writes 2.000000.
        self._version = re.sub(r"(\.\d)0+$", r"\1", header[1].decode()) if header else "1"
        if not re.fullmatch(r"1|2(\.\d)?|4(\.[01])?", self._version):
            raise InputError(f"it has Gmsh format {self._version}. Save it as 2.2 or 4.1.")
        if header and header[2] == b"1":
            order = "<" if header[4].startswith(b"\1") else ">"
            self._types = {"i": f"{order}i4", "s": f"{order}i{int(header[3])}", "d": f"{order}f8"}
        self._groups: dict[tuple[int, int], list[int]] = {}
        self._nodes: list[list[np.ndarray]] = []
        self._blocks: list[ElementBlock] = []

    def contents(self) -> MeshContents:
        names: dict[tuple[int, int], str] = {}
        is_old = self._version < "4"
        for name, body in _sections(self._data):
            if name == "PhysicalNames":
                found = re.findall(r'(\d)\s+(\d{1,10})\s+"(.*)"', body.decode(errors="replace"))
                names |= {(int(dim), int(tag)): text for dim, tag, text in found}
            elif name in ("Entities", "PartitionedEntities") and not is_old:
                self._entities(Numbers(body, self._types), name != "Entities")
            elif name in ("Nodes", "ParametricNodes", "NOD") and is_old:
                is_wide = name == "NOD" and len(body.split(b"\n", 2)[:2][-1].split()) > 4
                self._listed_nodes(*self._after_count(body), name == "ParametricNodes" or is_wide)
            elif name in ("Elements", "ELM") and is_old:
                self._listed_elements(*self._after_count(body))
            elif name in ("Nodes", "Elements"):
                numbers = Numbers(body, self._types)
                for _ in range(numbers.take("s", 4 if self._version == "4.1" else 2)[0]):
                    (self._node_block if name == "Nodes" else self._element_block)(numbers)
                numbers.require_end()
        if not self._nodes or not self._blocks and b"$EndElements" not in self._data:
            raise Damaged("it lacks its nodes or its elements")
        tags, points = map(np.concatenate, zip(*self._nodes, strict=True))
        order = np.argsort(tags.ravel(), kind="stable")
        ascending = np.append(tags.ravel()[order], -1)
        order = np.append(order, -1)
        for block in self._blocks:
            places = np.searchsorted(ascending[:-1], block.nodes)
            block.nodes[...] = np.where(ascending[places] == block.nodes, order[places], -1)
        return MeshContents(points, self._blocks, permutation, names)

    def _after_count(self, body: bytes) -> tuple[int, Numbers]:
        """A section's count and numbers. The old formats give the count as text, even if binary."""
        count, _, rest = body.partition(b"\n")
        return Numbers(count).take("s", 1)[0], Numbers(rest, self._types)

    def _listed_nodes(self, count: int, numbers: Numbers, parametric: bool) -> None:
        for size in (1 for _ in range(count)) if parametric else [count]:
            self._nodes.append(numbers.records(size, ("i", 1), ("d", 3)))
            if parametric:
                numbers.take("d", numbers.take("i", 2)[0] % 3)
        numbers.require_end()

    def _listed_elements(self, count: int, numbers: Numbers) -> None:
        values = numbers.rest()
        # Where each element's group and its nodes stand, by type.
        places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        position = 0
        while count > 0 and position + 3 < len(values):
            first, second, labels = values[position : position + 3].tolist()
            code, repeats = (first, second) if self._types else (second, 1)
            if self._version == "1":
                labels = 3
                position = position - 1
            position += 3 if self._types else 2
            length = 1 + labels + _kind(code)[1]
            if labels < 0 or repeats < 1 or position + repeats * length > len(values):
                raise Damaged("a section is shorter than it says")
            for start in range(position, position := position + repeats * length, length):
                places[code].append((start + 1 if labels else -1, start + 1 + labels))
            count -= repeats
        if count or (position != len(values)):
            raise Damaged("it has another number of elements than it says")
        for code, pairs in places.items():
            shape, width = _kind(code)
            groups, starts = np.array(pairs).T
            nodes = values[starts[:, None] + np.arange(width)]
            tags = values[groups] * (groups >= 0)
            self._blocks.append(ElementBlock(shape, nodes[tags == 0]))
            self._blocks.append(ElementBlock(shape, nodes[tags != 0], abs(tags[tags != 0])))

    def _entities(self, numbers: Numbers, partitioned: bool) -> None:
        if partitioned:
            numbers.take("i", 2 * numbers.take("s", 2)[1])
        for dim, count in enumerate(numbers.take("s", 4)):
            for _ in range(count):
                tag, *parent = numbers.take("i", 3 if partitioned else 1)
                if partitioned:
                    numbers.counted("i")
                numbers.take("d", 3 if dim == 0 and self._version == "4.1" else 6)
                groups = numbers.counted("i")
                if dim:
                    numbers.counted("i")
                # A cut between partitions inherits the groups of the region that it cuts.
                self._groups[dim, tag] = [] if parent and parent[0] != dim else groups

    def _block_header(self, numbers: Numbers) -> tuple[int, int, int, int]:
        first, second, detail = numbers.take("i", 3)
        dim, entity = (first, second) if self._version == "4.1" else (second, first)
        return dim, entity, detail, numbers.take("s", 1)[0]

    def _node_block(self, numbers: Numbers) -> None:
        dim, _, parametric, count = self._block_header(numbers)
        coordinates = ("d", 3 + (dim % 3 if parametric else 0))
        if self._version == "4.1":
            (tags,), (points,) = (numbers.records(count, part) for part in (("s", 1), coordinates))
        else:
            tags, points = numbers.records(count, ("i", 1), coordinates)
        self._nodes.append([tags, points[:, :3]])

    def _element_block(self, numbers: Numbers) -> None:
        dim, entity, code, count = self._block_header(numbers)
        shape, width = _kind(code)
        (rows,) = numbers.records(count, ("s" if self._version == "4.1" else "i", 1 + width))
        tags: list = [np.full(count, abs(tag)) for tag in set(self._groups.get((dim, entity), ()))]
        self._blocks += [ElementBlock(shape, rows[:, 1:].copy(), each) for each in tags or [None]]
