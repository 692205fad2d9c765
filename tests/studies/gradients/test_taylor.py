"""Taylor's test sees what is wrong, and says when it can see nothing."""

import pytest
from helpers import box

from hdg_burgers import (
    HDG,
    Problem,
    SolutionMap,
)
from hdg_burgers.studies.gradients.propagator import Propagator


def test_check_sees_a_gradient_that_is_slightly_wrong(monkeypatch):
    right = Propagator.gradient
    monkeypatch.setattr(
        Propagator, "gradient", lambda *given: {k: 1.001 * v for k, v in right(*given).items()}
    )
    problem = Problem(box(8, "interval"), 0.1, initial="sin(pi*x)")
    for stepping in ({"courant": 0.8}, {"steps": 4}):
        with SolutionMap(problem, HDG(3), 0.2, **stepping) as f:
            assert f.check(nu=0.1) == pytest.approx(1, abs=0.2)
