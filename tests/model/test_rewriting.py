"""Users' UFL is rewritten into a form that is safe to differentiate."""

import pytest
import ufl
from helpers import box

from hdg_burgers import HDG, Problem, solve


def test_ufl_is_left_as_it_was():
    problem = Problem(box(4, "interval"), 1, initial=lambda x: abs(abs(x[0] - 0.5)))
    assert solve(problem, HDG(2), 1e-9, 1).initial_mass == pytest.approx(0.25)
    assert ufl.classes.Abs.__init__.__module__ == "ufl.algebra"
