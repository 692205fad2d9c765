"""Imports run one way, in the order that docs/architecture.md gives."""

import ast
import re
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGE = ROOT / "hdg_burgers"


def names_imported_by(source):
    """The dotted name of everything that a module's text imports, and of where it comes from."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imports():
    """For each module, the modules that it imports."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names = names_imported_by(path.read_text("utf-8"))
        ours = {name.partition(".")[2] for name in names if name.startswith("hdg_burgers.")}
        graph[module] = ours & paths.keys()
    return graph


def test_imports_in_parentheses_and_in_functions_are_seen():
    source = "from a.b import (\n    c,\n    d,\n)\ndef f():\n    import e.g"
    assert set(names_imported_by(source)) == {"a.b", "a.b.c", "a.b.d", "e.g"}


def test_no_module_imports_from_a_later_layer():
    rows = re.findall(
        r"(?m)^\| [\w ]+ \| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8")
    )
    order = [name for row in rows for name in re.findall(r"`(\w+)/?`", row)]
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 50
    del graph["__init__"]  # It names all that is public, for type checkers.
    for module, used in graph.items():
        for other in used:
            assert order.index(other.split(".")[0]) <= order.index(module.split(".")[0]), module


def test_every_pullback_has_a_test_file_of_its_own():
    modules = [path.relative_to(PACKAGE) for path in PACKAGE.rglob("*_pullback.py")]
    wanted = [ROOT / "tests" / module.with_name(f"test_{module.name}") for module in modules]
    assert wanted and [path for path in wanted if not path.exists()] == []
