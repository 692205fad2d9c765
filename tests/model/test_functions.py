"""The functions in formulas agree with NumPy's, on seeded random inputs."""

from contextlib import suppress

import numpy as np
import pytest
from helpers import box
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hdg_burgers import HDG, Problem, Simulation, solve
from hdg_burgers.model import formula, functions


def off_the_jumps(function, distance):
    """On a jump, round-off decides the value."""

    def guarded(*arguments):
        if abs(distance(*arguments)) < 1e-6:
            raise FloatingPointError
        return function(*arguments)

    return guarded


MOD = off_the_jumps(np.mod, lambda a, b: np.sin(np.pi * a / b))
IN_NUMPY = {
    **{name: getattr(np, name) for name in functions.UNARY if hasattr(np, name)},
    **{
        f"a{name}": getattr(np, f"arc{name}")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "sech": lambda x: 1 / np.cosh(x),
    "csch": lambda x: 1 / np.sinh(x),
    "coth": lambda x: 1 / np.tanh(x),
    "sec": lambda x: 1 / np.cos(x),
    "csc": lambda x: 1 / np.sin(x),
    "cot": lambda x: 1 / np.tan(x),
    "heaviside": off_the_jumps(lambda x: np.heaviside(x, 0.5), abs),
    "sign": off_the_jumps(np.sign, abs),
    **{f.__name__: off_the_jumps(f, lambda x: np.sin(np.pi * x)) for f in (np.floor, np.ceil)},
}
PAIRS = {
    "mod": MOD,
    "hypot": np.hypot,
    "atan2": off_the_jumps(np.arctan2, lambda y, x: y),
    "min": np.minimum,
    "max": np.maximum,
}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%": MOD}


def leaf(name):
    return name, lambda x: np.float64(x if name == "x" else name)


def grown(parts):
    return st.one_of(
        st.builds(
            lambda f, a: (f"{f}({a[0]})", lambda x: IN_NUMPY[f](a[1](x))),
            st.sampled_from(sorted(IN_NUMPY)),
            parts,
        ),
        st.builds(
            lambda f, a, b: (f"{f}({a[0]}, {b[0]})", lambda x: PAIRS[f](a[1](x), b[1](x))),
            st.sampled_from(sorted(PAIRS)),
            parts,
            parts,
        ),
        st.builds(
            lambda f, a, b: (f"(({a[0]}) {f} ({b[0]}))", lambda x: OPERATORS[f](a[1](x), b[1](x))),
            st.sampled_from(sorted(OPERATORS)),
            parts,
            parts,
        ),
    )


FORMULAS = st.recursive(st.sampled_from(["x", "0.37", "-1.73"]).map(leaf), grown, max_leaves=5)


def well_behaved(function, x):
    """Its value, where it has one that round-off does not decide."""
    with np.errstate(all="raise"), suppress(FloatingPointError):
        values = np.array([function(x + shift) for shift in (-1e-9, 0, 1e-9)])
        if np.ptp(values) < 1e-5 and 1e-6 < abs(values[1]) < 1e6:
            return values[1]
    return None


@settings(max_examples=300)
@given(FORMULAS, st.sampled_from([-2.31, -0.43, 0.61, 1.57]))
def test_formulas_of_numbers_agree_with_numpy(pair, x):
    expected = well_behaved(pair[1], x)
    assume(expected is not None)
    assert float(formula.parse("f", pair[0], {"x": x})) == pytest.approx(expected, rel=1e-6)


def compiled(text, x):
    """The formula on a cell too short for it to vary."""
    problem = Problem(box(1, "interval", ends=(x - 1e-9, x + 1e-9)), 1, initial=text)
    with Simulation(problem, HDG(2), 1, 1) as simulation:
        return simulation.solution.at([x])[0]


@settings(max_examples=15)
@given(FORMULAS, st.sampled_from([-2.31, -0.43, 0.61, 1.57]))
def test_compiled_formulas_agree_with_numpy(pair, x):
    expected = well_behaved(pair[1], x)
    assume(expected is not None and "x" in pair[0])
    assert compiled(pair[0], x) == pytest.approx(expected, rel=1e-5)


def test_whole_quotients_are_rounded_exactly():
    text = "floor(n/m) + 10*ceil(5*n/m) + 100*(n % m) + n // m + ceil(-n/m)"
    for m in (49, 91, 107, -49):
        problem = Problem(box(1, "interval"), 1, initial=text, parameters={"n": m, "m": m})
        with Simulation(problem, HDG(2), 1, 1) as simulation:
            assert simulation.solution.mass == pytest.approx(51)


def test_nested_absolute_values():
    assert compiled("abs(abs(x)) + cbrt(abs(x))", -8.0) == pytest.approx(10)
    # The reaction's derivative is |x|, and the stable step takes the size of that.
    problem = Problem(box(2, "interval"), 0, initial=1, flux=[0], reaction="abs(x) * u")
    assert solve(problem, HDG(2), 0.1, courant=0.1).mass == pytest.approx(10 * np.expm1(0.1), 1e-4)


def test_every_function_compiles_to_what_numpy_computes():
    shifts = {name: 1.0 * ("cosh" in name) for name in IN_NUMPY}
    text = " + ".join(f"{i}*{name}(x + {shifts[name]})" for i, name in enumerate(IN_NUMPY, 1))
    expected = sum(i * f(0.61 + shifts[name]) for i, (name, f) in enumerate(IN_NUMPY.items(), 1))
    text += " + (-x) % 0.25 + 10*mod(x, -0.25) + x // 0.25 + clip(x, 0, 0.5) + pow(x, 2)"
    assert compiled(text, 0.61) == pytest.approx(expected + 0.14 - 1.4 + 2 + 0.5 + 0.61**2)
