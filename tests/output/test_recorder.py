"""The files of a run, read back by other programs."""

import json
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib.image
import numpy as np
import pytest
from helpers import CELL_DIMENSIONS, SMOOTH, box, read_history, scrambled, slow
from PIL import Image, ImageSequence
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

from hdg_burgers import HDG, InputError, Output, Problem, Simulation, plot, solve

pytestmark = pytest.mark.parallel


def frames(directory):
    entries = ElementTree.parse(directory / "solution.pvd").iter("DataSet")
    return [(float(entry.get("timestep")), directory / entry.get("file")) for entry in entries]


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


def test_history_frames_and_record(folder):
    seen, probes = [], [[0.5, 0.5], [0.1, 0.7]]
    output = Output(folder, every=2, times=[0.25], probes=probes)
    solve(
        Problem(box(4), 0.5, exact=SMOOTH[2]),
        HDG(2),
        0.5,
        5,
        output=output,
        callbacks=[seen.append],
    )
    history = read_history(folder)
    assert history["step"].tolist() == list(range(7))
    for row, solution in zip(history[1:], seen, strict=True):
        measures = [getattr(solution, name) for name in ("time", "mass", "energy", "min", "max")]
        assert row.tolist()[1:6] == tuple(measures)
        assert row.tolist()[8:] == pytest.approx(solution.at(probes))
        assert 0 < row["iterations"] < 30
    assert [time for time, _ in frames(folder)] == pytest.approx([0, 0.2, 0.25, 0.3, 0.5])
    record = json.loads((folder / "run.json").read_text())
    assert record["method"]["trace_degree"] == 2 and record["time"]["scheme"] == "dirk23"
    assert record["problem"]["exact"] == SMOOTH[2] and record["versions"]["dolfinx"].startswith(
        "0.11"
    )


@pytest.mark.parametrize("cell_type", ["interval", "triangle", slow("tetrahedron")])
def test_pictures_show_the_solution(folder, cell_type):
    images = []
    for number, initial in enumerate(("x", "1 - x")):
        with Simulation(Problem(box(2, cell_type), 1, initial=initial), HDG(2), 1, 1) as simulation:
            plot(simulation.solution, folder / f"{number}.png")
        images.append(matplotlib.image.imread(folder / f"{number}.png"))
    assert images[0].shape == images[1].shape and (images[0] != images[1]).mean() > 0.003


def test_results_are_replaced_only_on_request(folder):
    def run(steps, **settings):
        output = Output(folder, every=1, picture=False, **settings)
        solve(Problem(box(2), 0.5, exact=SMOOTH[2]), HDG(2), 0.1, steps, output=output)

    run(3)
    with pytest.raises(InputError, match="holds results already"):
        run(2)
    with pytest.raises(InputError, match=r"probe \[2.0, 0.0\] is outside"):
        run(2, overwrite=True, probes=[[2, 0]])
    assert len(read_history(folder)) == 4
    run(2, overwrite=True)
    assert (
        len(read_history(folder)) == len(frames(folder)) == len(list(folder.glob("*/*.pvtu"))) == 3
    )


def test_two_runs_cannot_share_a_directory(folder):
    arguments = Problem(box(2), 1, initial=0), HDG(2), 1, 1
    with (
        Simulation(*arguments, output=Output(folder)),
        pytest.raises(InputError, match="another run"),
    ):
        Simulation(*arguments, output=Output(folder), restart=True)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("cell_type", "equation"), [("interval", "scalar"), ("triangle", "vector")]
)
def test_a_movie_has_every_frame_across_a_restart(folder, cell_type, equation):
    problem = Problem(box(4, cell_type), 1, initial="sin(pi*x)", equation=equation)
    output = Output(folder, interval=0.05, movie=True, picture=False)
    solve(problem, HDG(2), 0.1, dt=0.01, output=output)
    solve(problem, HDG(2), 0.25, dt=0.01, output=output, restart=True)
    with Image.open(folder / "movie.gif") as movie:
        pictures = [np.array(each.convert("RGB"), int) for each in ImageSequence.Iterator(movie)]
    assert len(pictures) == 6
    # The scale is fixed, so as u decays, the pictures below the title change less and less.
    changes = [np.abs(a - b)[60:].sum() for a, b in pairwise(pictures)]
    assert changes[0] > changes[-1] > 0
