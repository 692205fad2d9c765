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
    "variants/hexahedron_41_order3": {"ElementOrder": 3, "Binary": 1},
    "variants/quadrilateral_41_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
    "variants/hexahedron_41_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
}
MIXED = {
    "mixed/flat": {},
    "mixed/flat_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1},
    "mixed/solid": {"MshFileVersion": 2.2},
    "mixed/solid_order2": {"ElementOrder": 2, "Binary": 1},
    "mixed/solid_incomplete": {"ElementOrder": 2, "SecondOrderIncomplete": 1, "Binary": 1},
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


def write_mixed(name, options):
    """A unit box of two halves. In 3D, layers of hexahedra and prisms lie under tetrahedra."""
    geo = gmsh.model.geo
    bottom = geo.extrude([(0, geo.addPoint(0, 0, 0, 0.5))], 1, 0, 0, [2])[1]
    top, squares, *_ = geo.extrude([bottom], 0, 0.5, 0, [1], recombine=True)
    triangles = geo.extrude([top], 0, 0.5, 0, [1])[1]
    dim = 3 if "solid" in name else 2
    if dim == 3:
        layer = geo.extrude([squares, triangles], 0, 0, 0.5, [1], recombine=True)
        geo.extrude([layer[0], layer[6]], 0, 0, 0.5)
    geo.synchronize()
    right = gmsh.model.getEntitiesInBoundingBox(0.9, -1, -1, 1.1, 2, 2, dim - 1)
    gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in right], 5, "outlet")
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in gmsh.model.getEntities(dim)], 8)
    for option, value in options.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(Path(__file__).parent / f"{name}.msh"))


for name, options in (FILES | MIXED).items():
    gmsh.initialize()
    (write_mixed if name in MIXED else write)(name, options)
    gmsh.finalize()
