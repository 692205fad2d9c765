"""Formulas mean what people think, and nothing but arithmetic gets through."""

import math

import pytest
import ufl

from hdg_burgers import InputError
from hdg_burgers.formula import parse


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
        ("x % 2", "not arithmetic"),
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
        ("x+" * 1000 + "x", "longer than 2000"),
        ("sin(" * 40 + "x" + ")" * 40, "nested more than 30"),
        ("(" * 900 + "x" + ")" * 900, "nested more than 30"),
        ("-" * 1900 + "x", "nested more than 30"),
    ],
)
def test_refusals(text, reason):
    with pytest.raises(InputError, match=f"^source = .*{reason}"):
        parse("source", text, {"x": 0.5})
