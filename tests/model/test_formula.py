"""Formulas mean what people think, and nothing but arithmetic gets through."""

import math

from mpi4py import MPI

import basix.ufl
import pytest
import ufl
from dolfinx.mesh import create_interval

from hdg_burgers import HDG, InputError, Problem, Simulation, solve
from hdg_burgers.model.formula import parse

DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2^3^2", 512),
        ("-x^2", -0.25),
        ("2*x**2 + 1e-1 - .1", 0.5),
        ("x^-1 + x^0.5 + 2^x", 2 + 0.5**0.5 + 2**0.5),
        ("sin(pi*x) + exp(0) + tanh(x) + abs(-x) + log(e)", 3.5 + math.tanh(0.5)),
        ("min(x, 1, 0.2) + max(x, speed)", 3.2),
        ("if(x < 1, 2, 3) + if(x > 1, 2, 3)", 5),
        ("where(0 < x <= 0.5 and not x == 3, 1, 0) + conditional(x > 1 or x != 0, 1, 0)", 2),
        ("1 if (x > 1) else 2", 2),
        ("4 * (x < 1)", 4),
        ("2 × π − 1\n + 1", 2 * math.pi),
        ("+".join(["x"] * 200), 100),
    ],
)
def test_values(text, expected):
    assert float(ufl.as_ufl(parse("f", text, {"x": 0.5, "speed": 3.0}))) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("__import__('os').getcwd()", "not arithmetic"),
        ("open('file')", "function 'open' is unknown"),
        ("x.real", "not arithmetic"),
        ("[x][0]", "not arithmetic"),
        ("(lambda: 1)()", "not arithmetic"),
        ("'text'", "not arithmetic"),
        ("1j", "not arithmetic"),
        ("x @ 2", "not arithmetic"),
        ("sine(x)", "Did you mean 'sin'"),
        ("sin(x, x)", "takes 1 argument"),
        ("if(x, 1, 0)", "not a comparison"),
        ("y", "'y' is unknown"),
        ("2x", r"write \* for products"),
        ("", "not a formula"),
        ("1/0", "divides by zero"),
        ("sqrt(-1)", "outside its domain"),
        ("9^9^9", "power beyond 100"),
        ("((9^99)^99)^99", "too large"),
        ("1e999", "too large"),
        ("sin(x)" + "/x" * 900, "nested more than 30"),
        ("x+" * 1000 + "x", "longer than 2000"),
        ("sin(" * 40 + "x" + ")" * 40, "nested more than 30"),
        ("(" * 900 + "x" + ")" * 900, "nested more than 30"),
        ("-" * 1900 + "x", "nested more than 30"),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=f"^source = .*{reason}"):
        parse("source", text, {"x": ufl.SpatialCoordinate(DOMAIN)[0]})


def test_every_function_compiles_to_what_python_computes():
    names = "sin cos tan asin acos atan sinh cosh tanh exp log sqrt erf"
    text = " + ".join(f"{weight}*{name}(x)" for weight, name in enumerate(names.split(), start=1))
    text += " + atan2(x, 2) + abs(x - 0.5)*sign(0.5 - x) + min(x, 0.5) + max(x, 0.5)^3 + x^x + x^-2"
    text += " + if(0.2 < x <= 0.5 or not 1 < 2, 7, t) + (x != 2)"
    mesh = create_interval(MPI.COMM_WORLD, 64, [0.25, 0.75])
    with Simulation(Problem(mesh, 1, initial=text), HDG(4), 1, 1) as simulation:
        for x in (0.31, 0.62):
            expected = float(parse("f", text, {"x": x, "t": 0.0}))
            assert simulation.solution.at([x]) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "text",
    ["+".join(["x"] * 1000), "*".join(["cos(x/9)"] * 95), "sin(" * 29 + "x" + ")" * 29],
    ids="abc",
)
def test_the_largest_formulas_can_be_differentiated_and_compiled(text):
    problem = Problem(create_interval(MPI.COMM_WORLD, 8, [0, 1]), 1000, exact=text)
    assert solve(problem, HDG(2), 1e-3, 1).errors().u < 1e-2
