"""Writes the .msh files of this folder with Gmsh, which the tests then do not need."""

from pathlib import Path

import gmsh

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
FILES = {
    "interval_41_ascii": {},
    "triangle_22_ascii": {"MshFileVersion": 2.2},
    "triangle_22_binary": {"MshFileVersion": 2.2, "Binary": 1},
    "triangle_41_ascii": {},
    "triangle_41_binary": {"Binary": 1},
    "triangle_41_nogroups": {},
    "triangle_41_somegroups": {"SaveAll": 1},
    "quadrilateral_41_order2": {"ElementOrder": 2},
    "tetrahedron_41_order2": {"ElementOrder": 2, "Binary": 1},
    "hexahedron_22_ascii": {"MshFileVersion": 2.2},
    "hexahedron_41_order2": {"ElementOrder": 2},
    "variants/triangle_1_ascii": {"MshFileVersion": 1},
    "variants/triangle_40_ascii": {"MshFileVersion": 4},
    "variants/triangle_22_parametric": {"MshFileVersion": 2.2, "SaveParametric": 1},
    "variants/triangle_41_parametric": {"SaveParametric": 1, "Binary": 1},
    "variants/triangle_22_partitioned": {"MshFileVersion": 2.2, "Binary": 1},
    "variants/triangle_41_partitioned": {},
    "variants/tetrahedron_41_partitioned": {"Binary": 1},
    "variants/triangle_41_order3": {"ElementOrder": 3},
    "variants/quadrilateral_41_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
    "variants/hexahedron_41_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
}


def write(name, options):
    """A unit box whose side x = 1 is in two groups, as are its cells."""
    cell_type = Path(name).name.split("_")[0]
    dim, model = DIMENSIONS[cell_type], gmsh.model
    top = [(0, model.geo.addPoint(0, 0, 0))]
    for axis in range(dim):
        direction = [int(axis == i) for i in range(3)]
        layers, is_tensor = [3 if axis == 0 else 2], cell_type in ("quadrilateral", "hexahedron")
        top = [model.geo.extrude(top, *direction, layers, recombine=is_tensor)[1]]
    model.geo.synchronize()
    right = [tag for _, tag in model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 2, dim - 1)]
    if "nogroups" not in name:
        model.addPhysicalGroup(dim - 1, right, 5, "outlet")
        model.addPhysicalGroup(dim - 1, right, 6, "right side")
    for tag in () if "groups" in name else (8, 9):
        model.addPhysicalGroup(dim, [top[0][1]], tag)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    model.mesh.generate(dim)
    if "partitioned" in name:
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        model.mesh.partition(3)
    gmsh.write(str(Path(__file__).parent / f"{name}.msh"))


for name, options in FILES.items():
    gmsh.initialize()
    write(name, options)
    gmsh.finalize()
