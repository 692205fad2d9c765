"""Mixed cells are split into simplices."""

import pytest
from helpers import ROOT, WORLD

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, read_mesh, solve
from hdg_burgers.meshes.geometry import Geometry

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    "name", sorted(p.stem for p in (ROOT / "tests/fixtures/mixed").glob("*.msh"))
)
def test_mixed_cells_are_split_and_keep_their_groups(name, capfd):
    mesh, groups = read_mesh(ROOT / f"tests/fixtures/mixed/{name}.msh")
    lines = WORLD.bcast(capfd.readouterr().err).splitlines()
    shapes = ["hexahedron", "prism", "pyramid"] if "solid" in name else ["quadrilateral"]
    assert len(lines) == 1 and all(word in lines[0] for word in [*shapes, "split"])
    # Cells that did not fit together would leave boundary facets inside, and a kink there.
    data = {"exact": "x", "boundary": {"default": Neumann(0), "xmin": Dirichlet(0)}}
    data["boundary"]["outlet"] = Neumann("nu")
    solution = solve(Problem(mesh, 0.5, groups=groups, **data), HDG(1), 1, courant=0.8)
    assert solution.mass == pytest.approx(0.5) and solution.errors(2).u < 1e-9
    assert Geometry.of(mesh).is_affine or "_" in name
