"""Integrals of formulas, against those of polynomials."""

import pickle

from mpi4py import MPI

import pytest
from helpers import box, start

from hdg_burgers import HDG, InputError, Output, Problem, Table, solve, steady


@pytest.mark.parallel
def test_a_formula_reads_u_the_slope_nu_the_place_and_the_parameters():
    parameters = {"a": 3, "w": Table([0, 2], x=[0, 1])}
    solution = steady(Problem(box(2), "1 + u", exact="x + 2*y", parameters=parameters), HDG(2))
    assert solution.integral("nu*slope^2") == pytest.approx(5 * 2.5)
    assert solution.integral("a*u*x + w") == pytest.approx(3 * (1 / 3 + 1 / 2) + 1)
    assert solution.integral("0") == 0


def test_it_reads_the_time_and_the_components_and_a_parameter_keeps_its_name():
    problem = Problem(box(2), 0.5, equation="vector", initial=[0, 0], parameters={"h": 7})
    assert solve(problem, HDG(1), 2, 1).integral("t*h*nu + u + v") == pytest.approx(7)


def test_a_pickle_integrates_all_but_a_viscosity_that_it_has_lost():
    problem = Problem(box(4, "interval", MPI.COMM_SELF), lambda x: 2 + x[0], initial="x")
    solution = start(problem)
    assert solution.integral("nu") == pytest.approx(2.5)
    copy = pickle.loads(pickle.dumps(solution))
    assert copy.integral("u^4") == pytest.approx(0.2)
    with pytest.raises(InputError, match="cannot use nu"):
        copy.integral("nu")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("integrals", "message"),
    [
        ({"a": "u + b"}, "integrals.a"),
        ({"a": 1}, "integrals.a"),
        ({"a,b": "u"}, "letters"),
        ({"mass": "u"}, "two columns mass"),
        (["u"], "integrals"),
    ],
)
def test_bad_integrals_are_refused_before_anything_is_written(folder, integrals, message):
    problem = Problem(box(4, "interval"), 0.1, initial=0)
    with pytest.raises(InputError, match=message):
        solve(problem, HDG(1), 1, 1, output=Output(folder / "results", integrals=integrals))
    assert not (folder / "results").exists()
