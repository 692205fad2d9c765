"""hdg-burgers mesh."""

from argparse import Namespace

import numpy as np
from dolfinx.mesh import exterior_facet_indices

from hdg_burgers.cli.console import say
from hdg_burgers.meshes.files import read_mesh
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.model.problem import AXES
from hdg_burgers.support import tables


def execute(options: Namespace) -> None:
    """Describe the cells, and list the groups with their boundary facets."""
    mesh, groups = read_mesh(options.file)
    geometry = Geometry.of(mesh)
    total = mesh.comm.allreduce
    curved = f", curved (order {geometry.element.degree})" if geometry.element.degree > 1 else ""
    cells = f"{total(geometry.cells)} {geometry.cell_type.name} cells"
    say(f"{options.file}: {cells} in {geometry.dim}D{curved}")
    extent = zip(AXES, *geometry.bounds, strict=False)
    say(", ".join(f"{low:g} <= {axis} <= {high:g}" for axis, low, high in extent))

    mesh.topology.create_connectivity(geometry.dim - 1, geometry.dim)
    boundary = exterior_facet_indices(mesh.topology)
    rows = []
    for tag, facets in groups.items():
        if isinstance(tag, int):
            name = next((key for key, its in groups.items() if its is facets and key != tag), "")
            rows.append([str(name), str(tag), str(total(int(np.isin(boundary, facets).sum())))])
    untagged = np.isin(boundary, np.concatenate([[], *groups.values()]), invert=True)
    rows.append(["(in no group)", "", str(total(int(untagged.sum())))])
    say("\n" + tables.render(["name", "tag", "boundary facets"], rows))
