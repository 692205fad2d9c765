"""The frames of a run, read back by VTK itself."""

import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, SMOOTH, frames, scrambled, slow
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from hdg_burgers import HDG, Output, Problem, Simulation, solve

pytestmark = pytest.mark.parallel


def vtk_samples(path):
    """Places, u and q inside each cell, interpolated by VTK itself."""
    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid, samples = reader.GetOutput(), []
    u, q = (vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in "uq")
    for number in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(number)
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        place, weights = [0.0] * 3, [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), (0.13, 0.29, 0.41), place, weights)
        samples.append((place, number, weights @ u[nodes], weights @ q[nodes]))
    places, _, *values = map(np.array, zip(*samples, strict=True))
    return places, *values


@pytest.mark.parametrize(
    ("cell_type", "k"),
    [
        ("interval", 2),
        *(("triangle", k) for k in (1, 2, 3)),
        ("quadrilateral", 2),
        ("tetrahedron", 2),
        ("hexahedron", 2),
    ],
)
def test_vtk_reads_back_a_discontinuous_solution(folder, cell_type, k):
    dim = CELL_DIMENSIONS[cell_type]
    problem = Problem(scrambled(2, cell_type), 0.5, exact=SMOOTH[dim])
    solution = solve(problem, HDG(k), 0.1, 1, output=Output(folder, picture=False))
    places, u, _ = vtk_samples(frames(folder)[-1][1])
    assert len(places) == problem.mesh.topology.index_map(dim).size_global
    np.testing.assert_allclose(u, solution.at(places[:, :dim]), atol=1e-11)


@pytest.mark.parametrize(
    ("cell_type", "k"),
    [("triangle", 1), ("triangle", 3), ("tetrahedron", 4), slow("hexahedron", 3)],
)
def test_vtk_reads_back_polynomials_and_their_flux(folder, cell_type, k):
    dim = CELL_DIMENSIONS[cell_type]
    slopes = np.array([0.5, 0.3, -0.2 * (dim - 2)])
    linear = " + ".join(f"{slope}*{axis}" for slope, axis in zip(slopes[:dim], "xyz", strict=False))
    problem = Problem(scrambled(1, cell_type), 1, exact=f"({linear})^{k}", source=0)
    Simulation(problem, HDG(k), 1, 1, output=Output(folder)).close()
    places, u, q = vtk_samples(frames(folder)[0][1])
    np.testing.assert_allclose(u, (places @ slopes) ** k, atol=1e-11)
    np.testing.assert_allclose(q, -k * np.outer((places @ slopes) ** (k - 1), slopes), atol=1e-10)


def test_vtk_reads_back_a_vector_and_its_gradient(folder):
    problem = Problem(scrambled(2, "triangle"), 1, exact=["y", "2*x"], source=0, equation="vector")
    Simulation(problem, HDG(2), 1, 1, output=Output(folder)).close()
    places, u, q = vtk_samples(frames(folder)[0][1])
    gradient = np.array([[0, 1, 0], [2, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(u, places @ gradient.T, atol=1e-11)
    np.testing.assert_allclose(q + gradient.ravel(), 0, atol=1e-10)
