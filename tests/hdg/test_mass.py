"""Lumping the mass lengthens the stable step, and keeps the order."""

import pytest
from helpers import CELL_DIMENSIONS, box, orders

from hdg_burgers import HDG, Problem, solve


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "quadrilateral"])
def test_a_lumped_mass_triples_the_step_and_keeps_second_order(cell_type):
    def run(n, lumped):
        problem = Problem(
            box(n, cell_type),
            0,
            exact="3 + sin(2*pi*(x - t))",
            periodic=list("xy"[: CELL_DIMENSIONS[cell_type]]),
        )
        return solve(problem, HDG(1, lumped_mass=lumped), 0.2, courant=0.8, scheme="imex2")

    coarse, fine, plain = run(32, True), run(64, True), run(32, False)
    assert plain.steps / coarse.steps == pytest.approx(3, abs=0.1)
    assert orders(coarse.errors().u, fine.errors().u) > 1.9
