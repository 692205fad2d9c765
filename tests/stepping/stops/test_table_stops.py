"""Steps end where a table turns sharply."""

import math

import numpy as np
import pytest
from helpers import (
    ring,
)

from hdg_burgers import (
    HDG,
    Table,
    solve,
)

parallel = pytest.mark.parallel
WAYS = pytest.mark.parametrize("time", [{"steps": 40}, {"courant": 0.8}], ids=str)


@parallel
@WAYS
def test_a_pulse_in_a_long_record_is_never_missed(time):
    t = np.append(np.linspace(0, 10, 5001), [6.0001, 6.0001 + 1e-7, 6.0001 + 2e-7])
    gauge = Table(np.where(t == 6.0001 + 1e-7, 1e7, 0.0), t=t)
    solution = solve(ring(4, 1, source="gauge", parameters={"gauge": gauge}), HDG(2), 10, **time)
    assert solution.mass == pytest.approx(1, rel=1e-3) and solution.steps < 200


def test_a_smooth_record_has_few_stops():
    t = np.linspace(0, 10, 20001)
    problem = ring(4, 1, source="gauge", parameters={"gauge": Table(np.cos(t), t=t)})
    solution = solve(problem, HDG(2), 10, courant=0.8)
    assert solution.mass == pytest.approx(math.sin(10), abs=1e-4)
    assert solution.steps < len(t) / 50
