"""XDMF files, as DOLFINx and meshio write them, through meshio."""

from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, parse

import meshio
import numpy as np
from meshio.xdmf.common import xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from hdg_burgers.meshes.contents import Block, Contents, split_by_tag
from hdg_burgers.support.errors import InputError

_SPELLINGS = {name.lower(): name for name in (*xdmf_to_meshio_type, "Mixed")}


def read(path: Path) -> Contents:
    """Read the first grid as the mesh. Facets with integer data, in any grid, become groups."""
    grids = parse(path).getroot().findall("Domain/Grid[Topology]")
    geometry = grids[0].find("Geometry") if grids else None
    if geometry is None:
        raise InputError("it holds no grid with a topology and a geometry")
    meshes = [_read_grid(path, grid, geometry) for grid in grids]
    top, blocks = max(block.dim for block in meshes[0].cells), []
    for mesh in meshes:
        # meshio stores Gmsh's groups under this name, beside other integers.
        names = sorted(mesh.cell_data, key=lambda name: name != "gmsh:physical")
        tags = next(
            (mesh.cell_data[n] for n in names if not (mesh.cell_data[n][0] % 1).any()), None
        )
        for number, block in enumerate(mesh.cells):
            if block.dim == top and mesh is meshes[0]:
                blocks.append(Block(block.type, block.dim, block.data))
            elif block.dim < top and tags is not None:
                blocks += split_by_tag(block.type, block.dim, block.data, np.ravel(tags[number]))
    return Contents(meshes[0].points, blocks)


def _read_grid(path: Path, grid: Element, geometry: Element) -> meshio.Mesh:
    """meshio reads documents of one grid, and knows neither includes nor DOLFINx's spellings."""
    (topology,) = grid.findall("Topology")
    kind = topology.attrib.pop("Type", None) or topology.get("TopologyType", "")
    topology.set("TopologyType", _SPELLINGS.get(kind.lower(), kind))
    for item in topology.iter("DataItem"):
        item.attrib.pop("NumberType", None)
        item.attrib.update(DataType="Int", Precision="8")
    root = Element("Xdmf")
    alone = SubElement(SubElement(root, "Domain"), "Grid")
    alone.extend([geometry, topology, *grid.findall("Attribute[@Center='Cell']")])
    return XdmfReader(path).read_xdmf3(root)
