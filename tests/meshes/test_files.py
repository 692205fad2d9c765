"""Mesh files, as Gmsh, meshio and DOLFINx write them."""

from mpi4py import MPI

import basix
import dolfinx.mesh
import meshio
import numpy as np
import pytest
from dolfinx.io import XDMFFile
from helpers import CELL_TYPES, GROWING, ROOT, WORLD, box, orders, slow, write

from hdg_burgers import HDG, Dirichlet, InputError, Neumann, Output, Problem, read_mesh, solve
from hdg_burgers.meshes.facets import facet_nodes
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.support.parallel import on_root

pytestmark = pytest.mark.parallel

# A unit square with gaps in its node tags. Its right side and one cell are in two groups each.
VERSION_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 5 "outlet"
1 6 "right side"
$EndPhysicalNames
$Nodes
5
10 0 0 0
20 1 0 0
25 7 7 0
30 1 1 0
40 0 1 0
$EndNodes
$Elements
5
1 1 2 5 1 20 30
2 1 2 6 1 20 30
3 2 2 8 1 10 20 30
4 2 2 9 1 10 20 30
5 2 2 8 1 10 30 40
$EndElements
"""


def count(mesh):
    return mesh.topology.index_map(mesh.topology.dim).size_global


def solves_linear(mesh, groups, outlet=None, **settings):
    """u = x has ∂u/∂n = 1 on the right side only, so this checks which facets are in `outlet`."""
    boundary = {} if outlet is None else {outlet: Neumann("nu")}
    problem = Problem(mesh, 0.5, exact="x", boundary=boundary, groups=groups)
    assert solve(problem, HDG(2), 1, 1, **settings).errors().u < 1e-9


def test_two_cells_with_gaps_and_double_groups(folder):
    mesh, groups = read_mesh(write(folder / "square.msh", VERSION_2))
    assert count(mesh) == 2 and mesh.geometry.dim == 2
    assert set(groups) == {5, 6, "outlet", "right side"}
    for number, name in enumerate(groups):
        solves_linear(mesh, groups, name, output=Output(folder / str(number), picture=not number))


def test_the_version_as_netgen_writes_it(folder):
    mesh, _ = read_mesh(write(folder / "square.msh", VERSION_2.replace("2.2 0", "2.000000 0")))
    assert count(mesh) == 2


SAVED = sorted(path.name for path in (ROOT / "tests/fixtures").glob("*.msh"))


@pytest.mark.parametrize("name", [slow(n) if "hexahedron_41_order" in n else n for n in SAVED])
@pytest.mark.parametrize("ghost_mode", list(dolfinx.mesh.GhostMode)[:2])
@pytest.mark.filterwarnings("ignore:.*has left its bounds")  # One long step overshoots.
def test_files_saved_by_gmsh(name, ghost_mode):
    mesh, groups = read_mesh(ROOT / "tests/fixtures" / name, ghost_mode=ghost_mode)
    assert mesh.topology.cell_name() == name.split("_")[0]
    assert ("outlet" in groups) == ("right side" in groups) == ("nogroups" not in name)
    solves_linear(mesh, groups, "outlet" if groups else None)
    assert solve(Problem(mesh, 1, initial=1), HDG(2), 1, 1).initial_mass == pytest.approx(1)


def annulus(path, n, kind):
    """A quarter of a ring, in second-order cells."""
    r, angle = np.meshgrid(
        np.linspace(1, 2, 2 * n + 1), np.linspace(0, np.pi / 2, 2 * n + 1), indexing="ij"
    )
    points = np.c_[(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel(), np.zeros(r.size)]
    index = np.arange(r.size).reshape(r.shape)
    shapes = {
        "quad9": ["00 20 22 02 10 21 12 01 11"],
        "triangle6": ["00 20 22 10 21 11", "00 22 02 11 12 01"],
    }
    cells = [
        np.stack(
            [index[int(i) :: 2, int(j) :: 2][:n, :n].ravel() for i, j in shape.split()], axis=1
        )
        for shape in shapes[kind]
    ]
    on_root(WORLD, lambda: meshio.write(path, meshio.Mesh(points, [(kind, np.vstack(cells))])))
    return read_mesh(path)[0]


@pytest.mark.parametrize("kind", ["triangle6", "quad9"])
def test_curved_cells_have_full_order(folder, kind):
    meshes = [annulus(folder / f"{n}.xdmf", n, kind) for n in (12, 24)]
    problems = [Problem(mesh, 0.5, exact=GROWING[2]) for mesh in meshes]
    u, q = orders(*(solve(problem, HDG(2), 0.5, 5, "esdirk4").errors() for problem in problems))
    assert u > 2.8 and q > 1.8
    constant = Problem(meshes[0], 1, initial=1, boundary={"default": Dirichlet(1)})
    solution = solve(constant, HDG(2), 1, 1)
    assert solution.mass == pytest.approx(3 * np.pi / 4, rel=2e-5)
    assert solution.at([[1.999 * np.cos(0.13), 1.999 * np.sin(0.13)]]) == pytest.approx(1)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_with_tags_from_dolfinx(folder, cell_type, encoding):
    def save():
        mesh = box(3, cell_type, MPI.COMM_SELF)
        dim = mesh.topology.dim
        right = dolfinx.mesh.locate_entities_boundary(mesh, dim - 1, lambda x: x[0] > 0.999)
        mesh.topology.create_connectivity(dim - 1, dim)
        with XDMFFile(
            MPI.COMM_SELF, folder / "mesh.xdmf", "w", XDMFFile.Encoding[encoding]
        ) as file:
            file.write_mesh(mesh)
            file.write_meshtags(dolfinx.mesh.meshtags(mesh, dim - 1, right, 4), mesh.geometry)

    on_root(WORLD, save)
    solves_linear(*read_mesh(folder / "mesh.xdmf"), outlet=4)


@pytest.mark.parametrize(
    "name", sorted(p.name for p in (ROOT / "tests/fixtures/variants").glob("*.msh"))
)
def test_rarer_variants_that_gmsh_writes(name):
    mesh, groups = read_mesh(ROOT / "tests/fixtures/variants" / name)
    geometry, dim = Geometry.of(mesh), mesh.topology.dim
    volume = (geometry.sizes() ** dim).sum() * basix.cell.volume(geometry.cell_type)
    assert mesh.topology.cell_name() == name.split("_")[0]
    assert WORLD.allreduce(volume) == pytest.approx(1, abs=1e-12)
    assert set(groups) - {5, 6} == (set() if "_1_" in name else {"outlet", "right side"})
    assert_right_side(mesh, groups[5], {"tetrahedron": 8}.get(name.split("_")[0], 2 ** (dim - 1)))
    # The cells are straight, so each node must be where the vertices put it.
    linear = basix.create_element(basix.ElementFamily.P, geometry.cell_type, 1)
    weights = linear.tabulate(0, geometry.element.points)[0, :, :, 0]
    np.testing.assert_allclose(geometry.nodes, weights @ geometry.vertices, atol=1e-10)


def assert_right_side(mesh, facets, count, place=1):
    np.testing.assert_array_equal(mesh.geometry.x[facet_nodes(mesh)[facets], 0], place)
    owned = mesh.topology.index_map(mesh.topology.dim - 1).size_local
    assert WORLD.allreduce(int((facets < owned).sum())) == count


@pytest.mark.parametrize("storage", ["XML", "Binary", "HDF"])
@pytest.mark.parametrize("integers", [np.int32, np.int64])
@pytest.mark.parametrize("order", [1, 2])
def test_mixed_xdmf_from_meshio_keeps_its_tags_and_digits(folder, storage, integers, order):
    corners = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5], [0.5, 0.5]]
    points = 5e6 + np.array(corners) / 3
    cells = {"line": [[1, 2]], "triangle": [[0, 1, 2], [0, 2, 3]]}
    if order == 2:
        cells = {"line3": [[1, 2, 5]], "triangle6": [[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]]}
    blocks = [
        (kind, np.array(nodes, integers)) for kind, nodes in ({"vertex": [[0]]} | cells).items()
    ]
    tags = {"gmsh:physical": [np.array(each, integers) for each in ([1], [7], [1, 1])]}
    mesh = meshio.Mesh(points, blocks, cell_data=tags)
    on_root(WORLD, lambda: mesh.write(folder / "mesh.xdmf", data_format=storage))
    mesh, groups = read_mesh(folder / "mesh.xdmf")
    assert count(mesh) == 2 and list(groups) == [7]
    assert_right_side(mesh, groups[7], 1, place=points[1, 0])


def test_xdmf_converted_from_gmsh(folder):
    source = ROOT / "tests/fixtures/triangle_22_ascii.msh"
    on_root(WORLD, lambda: meshio.write(folder / "mesh.xdmf", meshio.gmsh.read(source)))
    mesh, groups = read_mesh(folder / "mesh.xdmf")
    assert count(mesh) == count(read_mesh(source)[0])
    solves_linear(mesh, groups, 5)


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("40 0 1 0", "40 0 1 0.5", "surface in space"),
        ("40 0 1 0", "40 0.5 0.5 0", "degenerate cell"),
        ("40 0 1 0", "40 nan 1 0", "not finite"),
        ("10 30 40", "10 30 30", "degenerate cell"),
        ("10 30 40", "10 30 35", "node that the file lacks"),
        ("5 2 2 8 1 10 30 40", "5 16 2 8 1 10 30 25 40 10 30 25 40", "mixed cells"),
        ("4 2 2 9 1 10 20 30", "4 2 2 9 1 10 25 30", "more than two cells"),
        ("2.2 0 8", "3.0 0 8", "format 3.0"),
        ("$MeshFormat", "", "not a Gmsh mesh"),
        ("$Nodes\n5", "$Nodes\n9", "damaged"),
    ],
)
def test_unusable_meshes_are_refused(folder, old, new, reason):
    with pytest.raises(InputError, match=f"bad.msh cannot be used: .*{reason}"):
        read_mesh(write(folder / "bad.msh", VERSION_2.replace(old, new)))


@pytest.mark.parametrize("name", ["triangle_22_binary.msh", "triangle_41_ascii.msh"])
def test_a_file_cut_anywhere_is_refused(folder, name):
    whole = (ROOT / "tests/fixtures" / name).read_bytes().rstrip()
    for length in range(0, len(whole), 37):
        on_root(WORLD, lambda cut=whole[:length]: (folder / "cut.msh").write_bytes(cut))
        with pytest.raises(InputError, match="cut.msh"):
            read_mesh(folder / "cut.msh")


def test_missing_and_broken_files(folder):
    write(folder / "broken.xdmf", "<Xdmf><Domain>")
    for name, reason in {"none.msh": "does not exist", "broken.xdmf": "damaged"}.items():
        with pytest.raises(InputError, match=reason):
            read_mesh(folder / name)


@pytest.mark.filterwarnings("ignore:.*has left its bounds")  # One long step overshoots.
def test_a_quadrilateral_that_is_not_convex_is_cut_inside(folder):
    text = VERSION_2.replace("25 7 7 0", "25 0.5 0.8 0")
    text = text.replace("5 2 2 8 1 10 30 40", "5 3 2 8 1 30 40 10 25")
    mesh, _ = read_mesh(write(folder / "dart.msh", text))
    area = solve(Problem(mesh, 1, initial=1), HDG(1), 1, 1).initial_mass
    assert area == pytest.approx(0.5 + 0.35)
