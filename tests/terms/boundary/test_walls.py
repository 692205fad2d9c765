"""Sides on which the whole flux is given."""

import pytest
from helpers import CELL_DIMENSIONS, GROWING, box, orders, scrambled

from hdg_burgers import (
    HDG,
    Flux,
    Neumann,
    Problem,
    solve,
)

parallel = pytest.mark.parallel
LIMITED = HDG(2, shock_capturing=True)


@parallel
@pytest.mark.parametrize("nu", [0, 1e-3])
@pytest.mark.parametrize("time", [{"steps": 200}, {"courant": 0.8}], ids=str)
def test_settling_in_a_closed_column(nu, time):
    data = {"flux": ["u*(1 - u)^4"], "initial": 0.15, "boundary": {"default": Flux(0)}}
    solution = solve(Problem(box(50, "interval"), nu, **data), LIMITED, 1, **time)
    assert solution.mass == pytest.approx(0.15, abs=1e-14 if "courant" in time else 1e-9)
    top, bottom = solution.at([0.05, 0.995])
    assert abs(top) < 1e-3 and 0.6 < bottom < 1


@pytest.mark.parametrize("time", [{"steps": 8}, {"courant": 0.3}], ids=str)
@pytest.mark.parametrize(
    ("cell_type", "nu", "equation"),
    [
        ("interval", 0, "scalar"),
        pytest.param("triangle", 0.5, "scalar", marks=parallel),
        ("triangle", 0.5, "vector"),
    ],
)
def test_a_given_flux_keeps_the_order(cell_type, nu, equation, time):
    data = {"exact": f"2 + {GROWING[CELL_DIMENSIONS[cell_type]]}", "equation": equation}
    data["boundary"] = (
        {"default": Flux(None)} if nu else {"xmin": Flux(None), "xmax": Neumann(None)}
    )
    meshes = (scrambled(n, cell_type) for n in (12, 24))
    errors = [solve(Problem(mesh, nu, **data), HDG(2), 0.05, **time).errors() for mesh in meshes]
    u, q = orders(*errors)
    assert u > 2.7 and q > 1.7
