"""Gmsh's .msh files, versions 2.2 and 4.1, through meshio."""

import mmap
import re
from pathlib import Path

import meshio
from meshio.gmsh import _gmsh41

from hdg_burgers.meshes.contents import Block, Contents, split_by_tag
from hdg_burgers.support.errors import InputError


def read(path: Path) -> Contents:
    """Read a file, ASCII or binary."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        header = re.search(rb"\$MeshFormat\s+(\S+) ([01]) (\d+)", text[:4096])
        if header is None:
            raise InputError("it is not a Gmsh mesh: it has no $MeshFormat section")
        if not header[1].startswith((b"2", b"4.1")):
            raise InputError(f"it has Gmsh format {header[1].decode()}. Save it as 2.2 or 4.1.")
        if text.find(b"$EndElements") < 0:
            raise InputError("it is truncated: it ends before $EndElements")
        if text.find(b"$PartitionedEntities") >= 0:
            raise InputError(
                "it is partitioned. Save it in one piece; it is distributed on reading."
            )
        named = text[max(text.find(b"$PhysicalNames"), 0) : max(text.find(b"$EndPhysicalNames"), 0)]
        # Where the line after each section's heading starts.
        starts = {
            name: text.find(b"\n", found + 1) + 1
            for name in ("Entities", "Nodes", "Elements")
            if (found := text.find(f"\n${name}".encode())) >= 0
        }
    if header[1].startswith(b"2"):
        contents = _read_version_2(path)
    else:
        contents = _read_version_4(path, starts, header[2] == b"0", int(header[3]))
    for dim, tag, name in re.findall(r'(\d) +(\d+) +"(.*)"', named.decode(errors="replace")):
        contents.names[int(dim), int(tag)] = name
    return contents


def _read_version_2(path: Path) -> Contents:
    mesh = meshio.gmsh.read(path)
    all_tags = mesh.cell_data.get("gmsh:physical", [None] * len(mesh.cells))
    top, blocks = max((block.dim for block in mesh.cells), default=0), []
    for block, tags in zip(mesh.cells, all_tags, strict=True):
        if tags is None or block.dim == top:
            blocks.append(Block(block.type, block.dim, block.data))
        else:
            blocks += split_by_tag(block.type, block.dim, block.data[tags != 0], tags[tags != 0])
    return Contents(mesh.points, blocks)


def _read_version_4(path: Path, starts: dict[str, int], is_ascii: bool, size: int) -> Contents:
    """Section by section: meshio's whole reader fails when only some entities are in a group,
    and keeps only the first group of each."""
    with path.open("rb") as file:
        groups: list[dict] = [{}, {}, {}, {}]
        if "Entities" in starts:
            file.seek(starts["Entities"])
            groups, _ = _gmsh41._read_entities(file, is_ascii, size)
        file.seek(starts["Nodes"])
        points, node_tags, _ = _gmsh41._read_nodes(file, is_ascii, size)
        file.seek(starts["Elements"])
        cells, data, _ = _gmsh41._read_elements(file, node_tags, None, None, is_ascii, size, {})
    blocks = [
        Block(
            block.type, block.dim, block.data, tuple(map(abs, groups[block.dim].get(entity[0], ())))
        )
        for block, entity in zip(cells, data.get("gmsh:geometrical", []), strict=True)
        if len(entity)
    ]
    return Contents(points, blocks)
