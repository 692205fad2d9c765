"""A mesh file with random faults is read, or refused with a message."""

import shutil

import meshio
import pytest
from helpers import ROOT
from hypothesis import given, settings
from mutations import EDITS, is_read_or_refused, mutated

from hdg_burgers import read_mesh


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for path in (ROOT / "tests/fixtures").rglob("triangle*.msh"):
        shutil.copy(path, folder)
    mesh = meshio.gmsh.read(folder / "triangle_22_ascii.msh")
    mesh.write(folder / "mixed.xdmf", data_format="XML")
    meshio.Mesh(mesh.points, mesh.cells[-1:]).write(folder / "plain.xdmf")
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"triangle_{version}_{kind}.msh"
            for version in (22, 41)
            for kind in ("ascii", "binary", "partitioned")
        ),
        "mixed.xdmf",
        "plain.xdmf",
    ],
)
@settings(max_examples=60)
@given(edits=EDITS)
def test_mutated_meshes(samples, name, edits):
    path = samples / f"changed_{name}"
    path.write_bytes(mutated((samples / name).read_bytes(), edits))
    assert is_read_or_refused(lambda: read_mesh(path))
