"""Pictures show the solution."""

import matplotlib.image
import pytest
from helpers import box, slow

from hdg_burgers import HDG, Problem, Simulation, plot

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("cell_type", ["interval", "triangle", slow("tetrahedron")])
def test_pictures_show_the_solution(folder, cell_type):
    images = []
    for number, initial in enumerate(("x", "1 - x")):
        with Simulation(Problem(box(2, cell_type), 1, initial=initial), HDG(2), 1, 1) as simulation:
            plot(simulation.solution, folder / f"{number}.png")
        images.append(matplotlib.image.imread(folder / f"{number}.png"))
    assert images[0].shape == images[1].shape and (images[0] != images[1]).mean() > 0.003
