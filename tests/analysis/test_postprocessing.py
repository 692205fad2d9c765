"""u* gains an order on every cell type, or is refused."""

import pytest
from helpers import GROWING, bent, box, scrambled, slow

from hdg_burgers import HDG, InputError, Problem, UnderResolvedWarning, converge, solve


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("make", "cell_type", "k", "cells", "order"),
    [
        (box, "quadrilateral", 1, 8, 2.75),
        (box, "quadrilateral", 2, 4, 3.8),
        (scrambled, "interval", 2, 16, 3.7),
        (box, "triangle", 1, 8, 2.9),
        slow(bent, "triangle", 2, 8, 3.9),
        slow(box, "tetrahedron", 1, 3, 2.8),
        slow(box, "hexahedron", 1, 6, 2.6),
    ],
)
def test_its_order(make, cell_type, k, cells, order):
    meshes = [make(n, cell_type) for n in (cells, 2 * cells)]
    problems = [Problem(mesh, 1, exact=GROWING[mesh.topology.dim]) for mesh in meshes]
    method = HDG(k, flux_degree=k, tau=1)
    study = converge(problems, method, 0.5, 2, "esdirk4", step_factor=1, postprocessed=True)
    assert study.more["order_u_star"][1] > order
    assert study.more["error_u_star"][1] < study.levels[1].error_u / 4


def test_tau_may_be_a_formula_without_h():
    problem = Problem(box(8, "interval"), 1, exact=GROWING[1], parameters={"a": 2})
    errors = [
        converge(
            problem, HDG(1, flux_degree=1, tau=tau), 0.5, 2, "esdirk4", levels=2, postprocessed=True
        ).more["order_u_star"][1]
        for tau in ("a + x", 2)
    ]
    assert errors == pytest.approx([3, 3], abs=0.15)


@pytest.mark.parametrize(
    ("cell_type", "settings", "stepping", "message"),
    [
        ("interval", {"tau": None}, "steps", "tau that does not read h"),
        ("interval", {"tau": "2/sqrt(h)"}, "steps", "tau that does not read h"),
        ("interval", {"lumped_mass": True}, "courant", "lumped_mass = false"),
        ("quadrilateral", {}, "steps", "distorted cells"),
    ],
)
def test_refusals(cell_type, settings, stepping, message):
    problem = Problem(scrambled(3, cell_type), 1, initial="x")
    method = HDG(1, flux_degree=1, **{"tau": 1} | settings)
    with pytest.raises(InputError, match=message):
        solve(problem, method, 0.01, **{stepping: 1}).postprocessed()


@pytest.mark.parametrize("diffusion", ["mixed", "explicit"])
def test_explicit_diffusion_is_warned_of(diffusion):
    problem = Problem(scrambled(3, "interval"), 1, initial="x")
    method = HDG(1, flux_degree=1, tau=1, diffusion=diffusion)
    solution = solve(problem, method, 0.01, courant=1)
    with pytest.warns(UnderResolvedWarning, match='only with diffusion = "implicit"$'):
        solution.postprocessed()
