"""Reads columns of numbers from CSV files, as people and spreadsheets save them."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.text import decoded

MAX_BYTES = 2**28
# A space stands for any run of white space. Commas come late, as they may be decimal.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LOOKED_AT = 400
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\uff08": "(", "\uff09": ")", "\u200b": "", "\ufeff": ""}
)
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
# By the decimal mark. Thousands may be parted by the other mark, a space or an apostrophe.
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:[{other} \u00a0\u202f'’]\d{{3}})+|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+){_EXPONENT}",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_SYNONYMS = {"time": "t"}


class _Row(NamedTuple):
    line: int
    fields: list[str]


class Sheet:
    """The table in a file. A column is read when it is asked for, so others may hold anything.

    Attributes:
        names: The columns' names, in lower case and without units. None if there is no header.
        lines: Each row's line in the file.
        width: The number of columns.
    """

    def __init__(self, path: Path) -> None:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than {MAX_BYTES >> 20} MiB. Save it as .npz or HDF5.")
        text = decoded(path.read_bytes()).translate(_TYPOGRAPHY)
        self._delimiter = _delimiter_of(text)
        rows = _rows(text, self._delimiter)
        first = _first_of_data(rows)
        self._rows = [row for row in rows[first:] if not _is_comment(row)]
        self.width = Counter(len(row.fields) for row in self._rows).most_common(1)[0][0]
        self.names = _header(rows[:first], self.width)
        if self.names:
            self.width = len(self.names)
            # Files that were joined repeat their header.
            self._rows = [row for row in self._rows if _names(row) != self.names]
        self.lines = np.array([row.line for row in self._rows])
        for row in self._rows:
            if len(row.fields) > self.width:
                raise InputError(
                    f"line {row.line} has {len(row.fields)} values, and the table has "
                    f"{self.width} columns. With decimal commas, part the columns by semicolons."
                )
        self._mark = self._decimal_mark()

    def column(self, which: str | int) -> np.ndarray:
        """The numbers in a column, by its name or its place."""
        place = self.place_of(which) if isinstance(which, str) else which
        values = np.empty(len(self._rows))
        for number, (line, fields) in enumerate(self._rows):
            field = fields[place] if place < len(fields) else ""
            values[number] = _value(field, self._mark)
            if not np.isfinite(values[number]):
                name = repr(self.names[place]) if self.names else place + 1
                found = checks.shown(field) if field else "nothing"
                raise InputError(f"line {line} has {found} in column {name}, and needs a number")
        return values

    def place_of(self, name: str) -> int:
        """The index of the column with a name."""
        names = self.names or []
        wanted = _plain_name(name)
        if wanted not in names:
            raise InputError(f"it has no column {name!r}. {checks.alternatives(wanted, names)}")
        if names.count(wanted) > 1:
            raise InputError(f"it has {names.count(wanted)} columns called {name!r}")
        return names.index(wanted)

    def numeric_names(self) -> list[str]:
        """The names of the columns that have any number."""
        return [
            name
            for place, name in enumerate(self.names or [])
            if name and any(map(_is_number, _fields_at(self._rows, place)))
        ]

    def _decimal_mark(self) -> str:
        """The file's decimal mark. 1,234 can be read either way, so the other numbers decide."""
        fields = [(row.line, field) for row in self._rows for field in row.fields]
        votes: Counter[str] = Counter()
        in_doubt = None
        for line, field in fields:
            marks = [mark for mark, number in _NUMBERS.items() if number.fullmatch(field)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and "," in field:
                in_doubt = in_doubt or (line, field)
        if votes:
            return votes.most_common(1)[0][0]
        if in_doubt and self._delimiter != ";":
            line, field = in_doubt
            raise InputError(
                f"line {line} has {field!r}, whose comma may be decimal or may part thousands. "
                "Save the numbers with decimal points."
            )
        return "," if in_doubt else "."


def _fields_at(rows: list[_Row], place: int) -> list[str]:
    return [row.fields[place] for row in rows if place < len(row.fields)]


def _rows(text: str, delimiter: str) -> list[_Row]:
    """The rows that are not empty, without their empty ends and without empty first columns."""
    lines = text.split("\n")
    if delimiter == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for fields in reader:
            fields = [field.strip().removeprefix("=").strip("\"'\x1a") for field in fields]
            while fields and not fields[-1]:
                fields.pop()
            if fields:
                rows.append(_Row(reader.line_num, fields))
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error})") from None
    return rows


def _delimiter_of(text: str) -> str:
    """The first delimiter that parts most lines into several fields, with a number among them."""
    start = "\n".join(text.split("\n", _LOOKED_AT)[:_LOOKED_AT])
    counts = {}
    for delimiter in _DELIMITERS:
        rows = [row for row in _rows(start, delimiter) if not _is_comment(row)]
        counts[delimiter] = sum(len(row.fields) > 1 and _has_number(row) for row in rows)
    best = max(counts.values())
    # One column is read as if semicolons parted it, so that its commas can be decimal.
    single = _rows(start, ";")
    is_single = all(len(row.fields) == 1 and not row.fields[0].count(",") > 1 for row in single)
    texts = [row.fields[0] for row in single if not _has_number(row)]
    numbers = len(single) - len(texts)
    if is_single and numbers >= best and not any("," in each for each in texts):
        return ";"
    return next(each for each in _DELIMITERS if counts[each] >= 0.8 * best)


def _first_of_data(rows: list[_Row]) -> int:
    """The index of the table's first row. Titles may have numbers too, but not as many."""
    counts = [0 if _is_comment(row) else sum(map(_is_number, row.fields)) for row in rows]
    usual = Counter(filter(None, reversed(counts))).most_common(1)
    if not usual:
        raise InputError("it has no row of numbers")
    first = next(number for number, count in enumerate(counts) if count >= usual[0][0])
    # A first row with a gap or a slip in it is data too, and must not vanish.
    while first and counts[first - 1]:
        if {"t", "x"} & set(_names(rows[first - 1])):
            break
        first -= 1
    return first


def _header(above: list[_Row], width: int) -> list[str] | None:
    """The names in the row that names a coordinate, or else in the last that is wide enough."""
    candidates = [names for names in map(_names, above) if len(names) >= width]
    for names in reversed(candidates):
        if {"t", "x"} & set(names):
            return names
    if candidates:
        return candidates[-1]
    narrow = [row for row in above if {"t", "x"} & set(_names(row))]
    return _names(narrow[-1]) if narrow else None


def _names(row: _Row) -> list[str]:
    first, *others = row.fields
    # NumPy puts a hash before its header, which is a field by itself if spaces part the columns.
    fields = others if first in ("#", "%") else [first.lstrip("#% "), *others]
    return [_plain_name(field) for field in fields]


def _plain_name(text: str) -> str:
    name = " ".join(re.sub(r"\s*([(\[].*[)\]]|/.*)$", "", text).lower().split())
    return _SYNONYMS.get(name, name)


def _is_comment(row: _Row) -> bool:
    first = row.fields[0]
    return first.startswith(("#", "%", "//")) and not re.match(r"#[A-Z/]+[0-9]?[!?]|#N/A", first)


def _has_number(row: _Row) -> bool:
    return any(map(_is_number, row.fields))


def _is_number(field: str) -> bool:
    return any(number.fullmatch(field) for number in _NUMBERS.values())


def _value(field: str, mark: str) -> float:
    if not _NUMBERS[mark].fullmatch(field):
        return np.nan
    digits = re.sub(rf"[^-+\d{mark}eEdD]", "", field)
    return float(digits.replace(mark, ".").lower().replace("d", "e"))


def gridded(
    coordinates: list[np.ndarray], values: np.ndarray, lines: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray] | None:
    """Rows in any order, as the axes of a grid and the values on it. None if they fill no grid."""
    axes = [np.unique(column) for column in coordinates]
    shape = [len(axis) for axis in axes]
    if np.prod(shape, dtype=float) > len(values):
        return None
    indices = [axis.searchsorted(column) for axis, column in zip(axes, coordinates, strict=True)]
    places = np.ravel_multi_index(indices, shape)
    filled, firsts = np.unique(places, return_index=True)
    if len(filled) < np.prod(shape):
        return None
    differs = (values != values[firsts[places]]).reshape(len(values), -1).any(1)
    if differs.any():
        row = differs.argmax()
        raise InputError(
            f"line {lines[row]} has the coordinates of line {lines[firsts[places[row]]]}, and "
            "another value"
        )
    return axes, values[firsts].reshape(*shape, *values.shape[1:])
