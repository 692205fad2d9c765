"""An overshoot that shock capturing has let through is warned of."""

import pytest
from helpers import box, caught

from hdg_burgers import HDG, Dirichlet, LongStepWarning, Problem, solve

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize("steps", [5, 60])
def test_an_overshoot_names_the_step(steps):
    problem = Problem(
        box(32, "interval"), 1e-4, initial="x < 0.25", boundary={"xmin": Dirichlet(1)}
    )
    solution, messages = caught(
        LongStepWarning, lambda: solve(problem, HDG(2, shock_capturing=True), 1, steps)
    )
    assert len(messages) == (solution.max > 1.02) == (steps == 5)
    assert all("step of 0.2" in text and "[0, 1]" in text for text in messages)
