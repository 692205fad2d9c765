"""Keeps a run from writing over a file that it reads."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path

from hdg_burgers.meshes.files import sources_of
from hdg_burgers.model.problem import Problem
from hdg_burgers.model.table import Table
from hdg_burgers.support.errors import InputError

Inputs = list[tuple[str, Path]]
"""Files, each after the words that name it in a message."""


def inputs_of(problem: Problem) -> Inputs:
    """The files that a problem reads."""
    inputs = [("the mesh", path) for path in sources_of(problem.mesh)]
    for name, value in problem.parameters.items():
        if isinstance(value, Table) and value.file:
            inputs.append((f"parameters.{name}", value.file))
    if isinstance(problem.initial, Mapping):
        with suppress(KeyError, TypeError):  # That is refused where it is read.
            inputs.append(("initial.file", Path(problem.initial["file"])))
    return inputs


def require_distinct(outputs: Iterable[Path], inputs: Inputs) -> None:
    """Refuse an output that is an input, under whatever name or link."""
    for output, (name, path) in product(outputs, inputs):
        if _are_same(output, path):
            raise InputError(
                f"{output} is also an input ({name}), which writing would destroy. Choose "
                "another name for the output."
            )


def _are_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False
