"""The package can be read from any place: names are unique, and docstrings stand alone."""

import ast
import re
from collections import defaultdict
from functools import cache
from itertools import pairwise

import pytest
from helpers import ROOT

PACKAGE = ROOT / "hdg_burgers"
# "One" is a pronoun in "One for each cell", and a numeral in "One step".
BARE_OPENING = re.compile(
    r"(That|Those|It|Its|They|Them|Their|Theirs|Both|Likewise|The same(?=[,.:]| for| as| with)"
    r"|(This|These)(?=[,.:]| is| are| has| have)"
    r"|One(?=[,.:]|( (for|of|that|which|whose|with|without|in|on|at|by|from|to|is|per)\b)))\b"
)
SECTION_ENTRY = re.compile(r"(?m)^    [\w*, ]+: (.*)")
DEFINITIONS = (ast.Module, ast.ClassDef, ast.FunctionDef)


@cache
def nodes():
    """Every node of the package's syntax trees, with its place."""
    return [
        (f"{path.relative_to(PACKAGE)}:{getattr(node, 'lineno', 1)}", node)
        for path in sorted(PACKAGE.rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
    ]


def docstrings_of(node):
    """A definition's own docstring, and those that follow the assignments in its body."""
    if not isinstance(node, DEFINITIONS):
        return
    yield ast.get_docstring(node) or ""
    for before, statement in pairwise(node.body):
        is_text = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
        if is_text and isinstance(before, ast.Assign | ast.AnnAssign):
            yield str(statement.value.value)


def bare_openings(docstring):
    """The summary, and the entries under Args or Attributes, that open with no noun."""
    openings = [docstring.partition("\n")[0], *SECTION_ENTRY.findall(docstring)]
    return [opening for opening in openings if BARE_OPENING.match(opening)]


@pytest.mark.parametrize(
    ("docstring", "is_bare"),
    [
        ("That for one value on the diagonal.", True),
        ("Likewise, backwards.", True),
        ("One for each cell.", True),
        ("A step.\n\nArgs:\n    start, dt: Its time and length.", True),
        ("One step. It is explicit.", False),
        ("Iterations of Newton's method.", False),
    ],
)
def test_bare_openings_are_recognised(docstring, is_bare):
    assert bool(bare_openings(docstring)) == is_bare


def test_no_docstring_opens_with_a_bare_pronoun():
    faults = [
        f"{place}: {opening}"
        for place, node in nodes()
        for docstring in docstrings_of(node)
        for opening in bare_openings(docstring)
    ]
    assert not faults, "\n".join(faults)


def test_no_class_name_occurs_twice():
    places = defaultdict(list)
    for place, node in nodes():
        if isinstance(node, ast.ClassDef):
            places[node.name.lstrip("_")].append(place)
    assert len(places) > 100
    faults = [f"{name}: {', '.join(found)}" for name, found in places.items() if len(found) > 1]
    assert not faults, "\n".join(faults)


def test_no_statement_assigns_unrelated_things():
    """A tuple on both sides is allowed only to exchange values."""
    faults = []
    for place, node in nodes():
        sides = [node.targets[0], node.value] if isinstance(node, ast.Assign) else []
        if sides and all(isinstance(side, ast.Tuple) for side in sides):
            left, right = (set(map(ast.unparse, side.elts)) for side in sides)
            if left != right:
                faults.append(place)
    assert not faults, "\n".join(faults)
