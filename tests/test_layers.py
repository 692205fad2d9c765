"""Imports run one way, in the order that docs/architecture.md gives."""

import re
from graphlib import TopologicalSorter

from helpers import ROOT

PACKAGE = ROOT / "hdg_burgers"
IMPORT = re.compile(r"from hdg_burgers((?:\.\w+)*) import (\w+(?:, \w+)*)")


def imports():
    """For each module, the modules that it imports."""
    paths = {
        ".".join(p.relative_to(PACKAGE).with_suffix("").parts): p for p in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        found = IMPORT.findall(path.read_text("utf-8"))
        named = [f"{parent}.{name}" for parent, names in found for name in names.split(", ")]
        graph[module] = {name[1:] for name in [*named, *dict(found)]} & paths.keys()
    return graph


def test_no_module_imports_from_a_later_layer():
    rows = re.findall(
        r"(?m)^\| \w+ \| (`.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8")
    )
    order = [name for row in rows for name in re.findall(r"`(\w+)/?`", row)]
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 50
    del graph["__init__"]  # It names all that is public, for type checkers.
    for module, used in graph.items():
        for other in used:
            assert order.index(other.split(".")[0]) <= order.index(module.split(".")[0]), module
