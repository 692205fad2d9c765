"""Fronts that the mesh does not resolve are warned of."""

import pytest
from helpers import box, caught

from hdg_burgers import HDG, Dirichlet, Neumann, Problem, UnderResolvedWarning, solve


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("reaction", "nu", "is_stiff"),
    [
        ("1e4*u*(1 - u)*(u - 0.5)", 0, True),
        ("100*u*(1 - u)", 0, True),
        ("10*u*(1 - u)*(u - 0.5)", 0, False),
        ("-300*u", 0, False),
        ("1e3*u*(1 - u)*(u - 0.5)", 0.1, False),
    ],
)
def test_a_stiff_reaction_at_a_jump_is_named(reaction, nu, is_stiff):
    fed = {"xmin": Dirichlet(1), "xmax": Neumann(0)}
    problem = Problem(
        box(200, "interval"), nu, initial="x < 0.3", flux=["u"], reaction=reaction, boundary=fed
    )
    solution, messages = caught(
        UnderResolvedWarning, lambda: solve(problem, HDG(2, shock_capturing=True), 0.1, courant=0.8)
    )
    assert len(messages) == is_stiff and all(reaction in text for text in messages)
    if "0.5" in reaction and not is_stiff:
        assert solution.mass == pytest.approx(0.4, abs=2e-3)


def test_a_conservative_implicit_run_warns_of_a_layer_that_stays_too_thin():
    def run(nu):
        problem = Problem(box(10, "interval"), nu, initial=1, boundary={"xmin": Dirichlet(1)})
        solve(problem, HDG(2, convection="conservative"), 0.3, 300)

    run(0.1)
    with pytest.warns(UnderResolvedWarning, match="rings without a limiter"):
        run(0.002)
