"""The CSV file with one row for each step. Only rank 0 uses it."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from hdg_burgers.output import files
from hdg_burgers.support.errors import InputError

_COLUMNS = ("step", "time", "mass", "energy", "min", "max", "iterations", "krylov_iterations")
_BY_COMPONENT = ("mass", "min", "max", "probe", "flux")


class HistoryFile:
    """The file history.csv. For a vector, some quantities have a column for each component."""

    def __init__(
        self,
        path: Path,
        probes: int,
        shape: tuple[int, ...],
        parts: Iterable[object],
        integrals: Iterable[str],
    ) -> None:
        """The columns end with the fluxes through some parts of the boundary, and integrals."""
        self._path = path
        columns = [*_COLUMNS, *(f"probe_{number}" for number in range(1, probes + 1))]
        columns += [re.sub(r"\W", "_", f"flux_{part}") for part in parts]
        names = []
        for name in columns:
            if shape and name.startswith(_BY_COMPONENT):
                names += [f"{name}_{component}" for component in "uvw"[: shape[0]]]
            else:
                names.append(name)
        names += integrals
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{path.name} would have two columns {name}. Rename one of them.")
        self._heading = (",".join(names) + "\n").encode()

    def rewind(self, last_step: int) -> None:
        """Drop the rows after a step, and a row that a crash cut short."""
        keeps_any = last_step >= 0 and self._path.exists()
        lines = self._path.read_bytes().splitlines(keepends=True) if keeps_any else []
        if lines and lines[0].rstrip() != self._heading.rstrip():
            raise InputError(
                f"{self._path} has other columns: a restart must keep the number of probes, "
                "the fluxes and the integrals"
            )
        steps = ((line.partition(b",")[0], line) for line in lines if line.endswith(b"\n"))
        kept = [line for step, line in steps if step.isdigit() and int(step) <= last_step]
        with files.replacing(self._path) as file:
            file.writelines([self._heading, *kept])

    def append(self, row: Sequence[float | list[float]]) -> None:
        """Add a row, in the order of the columns. A list takes a column for each component."""
        values = [v for entry in row for v in (entry if isinstance(entry, list) else [entry])]
        with files.naming(self._path), self._path.open("a", encoding="ascii") as file:
            file.write(",".join(map(repr, values)) + "\n")

    def sync(self) -> None:
        """Push the rows to the disk, before a checkpoint relies on them."""
        with files.naming(self._path), self._path.open("ab") as file:
            files.sync(file)
