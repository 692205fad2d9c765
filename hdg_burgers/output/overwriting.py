"""Keeps a run from writing over a file that it reads."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from pathlib import Path

from hdg_burgers.meshes.files import sources_of
from hdg_burgers.model.piecewise import Piecewise
from hdg_burgers.model.problem import Problem
from hdg_burgers.model.table import Table
from hdg_burgers.support.errors import InputError

NamedFiles = list[tuple[str, Path]]
"""Files, each after the words that name it in a message."""


def files_read_by(problem: Problem) -> NamedFiles:
    """The files that a problem reads."""
    files_read = [("the mesh", path) for path in sources_of(problem.mesh)]
    for name, value in problem.parameters.items():
        if isinstance(value, Table) and value.file:
            files_read.append((f"parameters.{name}", value.file))
    if isinstance(problem.initial, Mapping):
        with suppress(KeyError, TypeError):  # That is refused where it is read.
            files_read.append(("initial.file", Path(problem.initial["file"])))
    if isinstance(problem.initial, Piecewise):
        files_read += [("initial", path) for path in problem.initial.files]
    return files_read


def require_distinct(outputs: Iterable[Path], files_read: NamedFiles) -> None:
    """Refuse an output that is an input, under whatever name or link."""
    for output, (name, path) in product(outputs, files_read):
        if _are_same(output, path):
            raise InputError(
                f"{output} is also an input ({name}), which writing would destroy. Choose "
                "another name for the output."
            )


def is_read(path: Path, files_read: NamedFiles) -> bool:
    """Whether a file is an input, under whatever name or link."""
    return any(_are_same(path, other) for _, other in files_read)


def _are_same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return False
