"""The movie of a run."""

from itertools import pairwise

import numpy as np
import pytest
from helpers import box
from PIL import Image, ImageSequence

from hdg_burgers import HDG, Output, Problem, solve

pytestmark = pytest.mark.parallel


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
