"""Seeded random inputs: formulas against NumPy, and readers against files with faults."""

import shutil
import tracemalloc
from contextlib import suppress

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from helpers import ROOT, SMOOTH, box
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hdg_burgers import HDG, InputError, Problem, Simulation, read_mesh, solve
from hdg_burgers.case.case import Case
from hdg_burgers.model import formula, functions
from hdg_burgers.output import checkpoint
from hdg_burgers.spaces.spaces import Layout, spaces_for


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


TOKENS = [
    b"",
    b"0",
    b"-1",
    b"9",
    b" 99999999999 ",
    b"1e308",
    b"nan",
    b"\n",
    b'"',
    b"[",
    b"\xff\xff\xff\x7f",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 4), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=3,
)


def mutated(data, edits):
    for place, length, new in edits:
        start = int(place * 7919 % 1 * len(data))
        data = data[:start] + new + data[start + (length or len(new)) :]
    return data


def is_read_or_refused(read):
    """Anything but an InputError fails the test, and so does a large allocation."""
    tracemalloc.start()
    try:
        with suppress(InputError):
            read()
        return tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for path in (ROOT / "tests/fixtures").rglob("triangle*.msh"):
        shutil.copy(path, folder)
    mesh = meshio.gmsh.read(folder / "triangle_22_ascii.msh")
    mesh.write(folder / "mixed.xdmf", data_format="XML")
    meshio.Mesh(mesh.points, mesh.cells[-1:]).write(folder / "plain.xdmf")
    return folder


@pytest.mark.parametrize(
    "name",
    [
        *(
            f"triangle_{version}_{kind}.msh"
            for version in (22, 41)
            for kind in ("ascii", "binary", "partitioned")
        ),
        "mixed.xdmf",
        "plain.xdmf",
    ],
)
@settings(max_examples=60)
@given(edits=EDITS)
def test_mutated_meshes(samples, name, edits):
    path = samples / f"changed_{name}"
    path.write_bytes(mutated((samples / name).read_bytes(), edits))
    assert is_read_or_refused(lambda: read_mesh(path))


@settings(max_examples=300)
@given(edits=EDITS, name=st.sampled_from(["hdg_burgers/case/template.toml", "demos/pdebench.toml"]))
def test_mutated_cases(samples, edits, name):
    lines = (line.partition(b"#")[0].rstrip() for line in (ROOT / name).read_bytes().splitlines())
    (samples / "case.toml").write_bytes(mutated(b"\n".join(lines), edits))
    assert is_read_or_refused(lambda: Case(samples / "case.toml", [], MPI.COMM_SELF))


@settings(max_examples=100)
@given(edits=EDITS)
def test_mutated_checkpoints(samples, edits):
    problem, whole = (
        Problem(box(4), 0.5, exact=SMOOTH[2]),
        (ROOT / "tests/fixtures/format1.hdg").read_bytes(),
    )
    changed = mutated(whole[:400], edits) + whole[400:]
    assume(changed != whole)
    (samples / "checkpoint.hdg").write_bytes(changed)
    with pytest.raises(InputError, match="damaged"):
        checkpoint.read(
            samples / "checkpoint.hdg",
            spaces_for(problem.mesh, Layout.of(problem, HDG(2))),
            "scalar",
        )
