"""Taylor's test sees what is wrong, and says when it can see nothing."""

import numpy as np
import pytest
from helpers import box, caught

from hdg_burgers import (
    HDG,
    Problem,
    SolutionMap,
)
from hdg_burgers.studies.gradients.propagator import Propagator


def test_check_sees_a_gradient_that_is_slightly_wrong(monkeypatch):
    right = Propagator._completed
    monkeypatch.setattr(
        Propagator, "_completed", lambda *given: {k: 1.001 * v for k, v in right(*given).items()}
    )
    problem = Problem(box(8, "interval"), 0.1, initial="sin(pi*x)")
    for stepping in ({"courant": 0.8}, {"steps": 4}):
        with SolutionMap(problem, HDG(3), 0.2, **stepping) as f:
            assert f.check(nu=0.1) == pytest.approx(1, abs=0.2)


def linear_map():
    problem = Problem(box(4, "interval"), 0.1, initial="a*x", flux=["u"], parameters={"a": 1})
    return SolutionMap(problem, HDG(2), 0.1, courant=0.8)


@pytest.mark.filterwarnings("ignore::hdg_burgers.UnderResolvedWarning")
def test_a_linear_map_is_checked_by_a_difference():
    with linear_map() as f:
        assert f.check(a=1.0) == 2


@pytest.mark.parallel
def test_check_says_when_it_has_nothing_to_measure():
    problem = Problem(box(4, "interval"), 0.1, initial=1, periodic=["x"])
    with SolutionMap(problem, HDG(2), 0.1, courant=0.8) as f:
        order, messages = caught(RuntimeWarning, lambda: f.check(nu=0.1))
    assert np.isnan(order) and len(messages) == 1 and "cannot tell" in messages[0]
