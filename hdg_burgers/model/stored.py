"""Initial data from a file: which of its numbers are u, and where they lie."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.files import arrays
from hdg_burgers.files.grids import gridded
from hdg_burgers.files.options import ReadOptions
from hdg_burgers.files.reading import holds_columns, note_read, reading
from hdg_burgers.files.sheets import Sheet
from hdg_burgers.model import axes, stored_columns
from hdg_burgers.model.fields import PLACES, Domain, Fields, grid_fractions
from hdg_burgers.model.interpolation import AtPoints, OnGrid, Rows
from hdg_burgers.model.piecewise import Piecewise, from_nodes
from hdg_burgers.model.problem import AXES
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

_READ_KEYS = ("sheet", "header", "columns", "comments", "decimal", "date_format", "time_zone")
KEYS = ("file", "name", "points", "sample", "axes", "coordinates", *_READ_KEYS)
_USUAL_NAMES = ("tensor", "t0_fields/u", "t1_fields/velocity")
_DONE = 1


class Stored(Fields):
    """The samples in a file. A sample that its data set has not finished is NaN.

    Attributes:
        polynomials: The first sample, if the file is a data set of coefficients. Its samples are
            then read by `coefficients`, and not by `values`.
    """

    count: int
    _rows: Rows
    _fields: Fields | None

    def __init__(self, domain: Domain, table: Mapping[str, Any], keeps_range: bool) -> None:
        """With `keeps_range`, no value overshoots beside a jump."""
        self._domain = domain
        self._dim = domain.bounds.shape[1]
        self._keeps_range = keeps_range
        self._table = table
        self._name = table.get("name")
        has_path = isinstance(table["file"], str | os.PathLike)
        if not (has_path and isinstance(self._name, str | None)):
            raise InputError("initial.file must be a path, and initial.name a name")
        self._path = Path(table["file"])
        self._places = checks.choice("initial.points", table.get("points", "centres"), PLACES)
        self._uses_coordinates = checks.flag("initial.coordinates", table.get("coordinates", True))
        self.polynomials: Piecewise | None = None
        self._status: np.ndarray | None = None
        self._coordinates: list[np.ndarray] = []
        stated = {key: table[key] for key in _READ_KEYS if key in table}
        options = ReadOptions.checked(stated, "initial.")
        with reading("initial.file", self._path):
            if holds_columns(self._path):
                self._fields = self._from_sheet(options)
            else:
                options.refuse(_READ_KEYS, "the file holds arrays")
                self._fields = self._from_arrays()

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        with reading("initial.file", self._path):
            assert self._fields is not None
            values = self._fields.values(sample, x)
        return values if self._is_done(sample) else np.full_like(values, np.nan)

    def coefficients(self, sample: int) -> np.ndarray:
        """A sample's nodal values: shape (cells, nodes, components)."""
        assert self.polynomials is not None
        with reading("initial.file", self._path):
            values = self._rows(sample).reshape(self.polynomials.values.shape)
        return values if self._is_done(sample) else np.full_like(values, np.nan)

    def require_done(self, sample: int) -> None:
        """Refuse a sample that the file lacks, or that its data set has not finished."""
        if sample >= self.count:
            raise InputError(f"initial.sample is {sample}, but {self._path} has {self.count} rows")
        if not self._is_done(sample):
            raise BadValue(
                f"sample {sample} of initial.file {self._path} has failed or is not done: its "
                "status is not 1"
            )

    def digest(self, count: int) -> str:
        """Text that changes if any of the first so many samples does, or their points."""
        digest = hashlib.sha256()
        with reading("initial.file", self._path):
            for part in self._coordinates:
                digest.update(part.tobytes())
            for sample in range(min(count, self.count)):
                digest.update(self._rows(sample).tobytes() if self._is_done(sample) else b"none")
        return digest.hexdigest()[:16]

    def _is_done(self, sample: int) -> bool:
        return self._status is None or self._status[sample] == _DONE

    # Arrays

    def _from_arrays(self) -> Fields | None:
        file = arrays.opened(self._path)
        name = self._chosen(file)
        shape = file.shapes[name]
        is_data_set = name in _USUAL_NAMES and "settings" in file.attributes
        if is_data_set and "status" in file.shapes:
            self._status = file.read("status")
        if is_data_set and "coordinates" in file.shapes:
            note_read(self._path, f"{name} of shape {shape}, from a data set", {})
            return self._from_list(file, name)
        known = axes.coordinates_in(file, name, self._dim) if self._uses_coordinates else {}
        roles = self._roles(shape, known, is_usual=name in _USUAL_NAMES)
        self.count = shape[roles.index("sample")] if "sample" in roles else 1
        kept = [role for role in roles if role in self._needed()]
        first_time = int(known["t"].values.argmin()) if "t" in known and "t" in roles else 0

        def rows(sample: int) -> np.ndarray:
            picks = {"sample": sample, "t": first_time}
            index = tuple(slice(None) if role in kept else picks.get(role, 0) for role in roles)
            values = file.read(name, index).transpose([kept.index(r) for r in self._needed()])
            return values if self._domain.shape else values[..., None]

        first = {f"{name} in sample 0": rows(0)}  # What cannot be read is refused now.
        lines = {role: each.values for role, each in known.items() if role in kept}
        note_read(self._path, f"{name} of shape {shape}, by {', '.join(roles)}", lines | first)
        sizes = [shape[roles.index(role)] for role in AXES[: self._dim]]
        return self._on_grid([known[r].values if r in known else None for r in AXES], sizes, rows)

    def _chosen(self, file: arrays.ArrayFile) -> str:
        names = file.own_names()
        if self._name is not None and self._path.suffix.lower() != ".npy":
            candidates = [name for name in file.shapes if name == self._name.lstrip("/")]
        elif len(names) == 1:
            candidates = names
        else:
            coordinates = axes.coordinate_names(file).values()
            others = [n for n in names if n not in coordinates and np.prod(file.shapes[n]) > 1]
            candidates = [name for name in _USUAL_NAMES if name in names] or others
        if len(candidates) != 1:
            known = checks.alternatives(self._name, file.shapes)
            raise InputError(f"say which array with initial.name. {known}")
        return candidates[0]

    def _needed(self) -> list[str]:
        return [*AXES[: self._dim], *(["component"] if self._domain.shape else [])]

    def _roles(
        self, shape: tuple[int, ...], known: dict[str, axes.Coordinate], is_usual: bool
    ) -> list[str]:
        if "axes" in self._table:
            return axes.checked_roles(self._table["axes"], shape, self._needed())
        if is_usual:  # These layouts have a fixed order, and PDEBench's has one time too many.
            known = {role: each for role, each in known.items() if role != "t"}
        return axes.inferred_roles(shape, self._needed(), known, self._dim)

    def _from_list(self, file: arrays.ArrayFile, name: str) -> Fields | None:
        """The fields in a data set of ours with listed points. None if it has coefficients."""
        points = file.read("coordinates")
        self.count, _, *frame = file.shapes[name]
        if points.shape[1] != self._dim or tuple(frame[1:]) != self._domain.shape:
            raise InputError("it is a data set of another dimension or another equation")

        def rows(sample: int) -> np.ndarray:
            return file.read(name, (sample, 0)).reshape(len(points), -1)

        settings = json.loads(file.attributes["settings"])
        if isinstance(settings["dataset"]["points"], list):
            return self._at_points(points, rows, lines=np.arange(len(points)))
        self._rows = rows
        self._coordinates = [points]
        nodes = points.reshape(settings["mesh"]["cells"], -1, self._dim)
        label = f"initial.file {self._path}"
        self.polynomials = from_nodes(settings["mesh"]["cell_type"], nodes, rows(0), label)
        return None

    # Text

    def _from_sheet(self, options: ReadOptions) -> Fields:
        sheet = Sheet(self._path, options, [self._name] if self._name else [])
        space = AXES[: self._dim]
        self.count = 1
        if not set(space) <= set(sheet.names):
            return self._from_bare_numbers(sheet)
        wanted = stored_columns.value_columns(sheet, self._unknowns(), self._name)
        points = np.column_stack([sheet.column(name) for name in space])
        is_first = stored_columns.first_time(sheet, points, wanted, "t" in options.columns)
        points = points[is_first]
        values = np.column_stack([sheet.column(name) for name in wanted])[is_first]
        extent = f"{len(points):,} rows" + ("" if is_first.all() else " of the first time")
        columns = zip([*space, *wanted], [*points.T, *values.T], strict=True)
        note_read(self._path, extent, dict(columns))
        return self._at_points(points, lambda sample: values, sheet.lines[is_first])

    def _from_bare_numbers(self, sheet: Sheet) -> Fields:
        """One column, or a matrix whose rows are samples in 1D and lines of constant x in 2D."""
        matrix = stored_columns.bare_numbers(sheet, self._name)
        note_read(self._path, f"{len(matrix):,} rows of {matrix.shape[1]:,}", {"u": matrix})
        could_have_points = matrix.shape[1] > 1 and (sheet.names or sheet.width <= self._dim + 2)
        if self._domain.shape or could_have_points:
            header = ",".join([*AXES[: self._dim], *self._unknowns()])
            raise InputError(f"its columns need a header that names them, such as {header}")
        roles = self._roles(matrix.shape, {}, is_usual=False)
        values = matrix.transpose(np.argsort([axes.ROLES.index(role) for role in roles]))
        values = values if self._dim == 1 else values[None]
        self.count = len(values)
        return self._on_grid([None] * 3, values.shape[1:], lambda sample: values[sample, ..., None])

    def _unknowns(self) -> list[str]:
        return ["u", "v", "w"][: self._dim if self._domain.shape else 1]

    # Interpolation

    def _at_points(self, points: np.ndarray, rows: Rows, lines: np.ndarray) -> Fields:
        grid = gridded(list(points.T), np.nan_to_num(rows(0)), lines)
        if grid is None:
            self._rows = rows
            self._coordinates = [points]
            return AtPoints(self._domain, points, rows)
        order = np.unique(points, axis=0, return_index=True)[1].reshape(grid[1].shape[:-1])
        known = grid[0] if self._uses_coordinates else [None] * 3
        return self._on_grid(known, order.shape, lambda sample: rows(sample)[order])

    def _on_grid(self, known: Sequence[Any], sizes: Sequence[int], rows: Rows) -> Fields:
        """An axis whose coordinates are not known is uniform, and spans the box."""
        self._rows = rows
        self._coordinates = [each for each in known if each is not None]
        lower, upper = self._domain.bounds
        lines = []
        for axis, (size, line) in enumerate(zip(sizes, known, strict=False)):
            if size < 2 or line is not None and len(line) != size:
                raise InputError(f"its {size} values along {AXES[axis]} do not fit its points")
            fractions = grid_fractions(size, self._places, axis in self._domain.periodic)
            uniform = lower[axis] + (upper[axis] - lower[axis]) * fractions
            lines.append(uniform if line is None else _unrounded(line))
        flips = tuple(slice(None, None, 1 if line[0] < line[-1] else -1) for line in lines)
        ascending = [line[flip] for line, flip in zip(lines, flips, strict=True)]
        return OnGrid(self._domain, ascending, lambda n: rows(n)[flips], self._keeps_range)


def _unrounded(line: np.ndarray) -> np.ndarray:
    """Equal spacing, if the points differ from it only as single precision would."""
    slope, start = np.polyfit(np.arange(len(line)), line - line[0], 1)
    even = line[0] + start + slope * np.arange(len(line))
    deviation = np.abs(even - line).max()
    # Far from the origin, that much rounding could also be the points' true unevenness.
    is_single = (line == line.astype(np.float32)).all() and deviation < 0.01 * abs(slope)
    is_rounding = is_single or deviation < 2e-6 * np.ptp(line)
    return even if is_rounding and 1e-12 < deviation / np.abs(line).max() < 2e-7 else line
