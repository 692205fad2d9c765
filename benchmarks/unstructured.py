"""Unstructured meshes of the unit square and the unit cube, made once by Netgen."""

from measure import RESULTS


def unstructured(name, dim, size):
    """The path of a Gmsh file. Netgen's own file lies beside it."""
    path = RESULTS / f"{name}.msh"
    if not path.exists():
        from netgen.csg import unit_cube
        from netgen.geom2d import unit_square

        RESULTS.mkdir(exist_ok=True)
        mesh = (unit_square if dim == 2 else unit_cube).GenerateMesh(maxh=size)
        mesh.Save(str(path.with_suffix(".vol")))
        mesh.Export(str(path), "Gmsh2 Format")
    return path
