"""A table of columns from a text file or a workbook, in which every line is accounted for.

Below the header a line is data, blank, a comment or the header again. Where a file can be read in
two ways, it is refused with the line and with the key that chooses.
"""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from hdg_burgers.files import dates, numerals
from hdg_burgers.files.body import Body
from hdg_burgers.files.columns import Columns
from hdg_burgers.files.delimited import text_rows
from hdg_burgers.files.headers import NOT_MEASURED, TIME_NAMES, find_header, plain_name
from hdg_burgers.files.options import TIME_KEYS, ReadOptions
from hdg_burgers.files.reading import KNOWN_FORMATS, format_of
from hdg_burgers.files.rows import Row, has_value, is_marked
from hdg_burgers.files.workbooks import workbook_rows
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.text import as_text

MAX_BYTES = 2**28
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".rdb")
_ROWS_LOOKED_AT = 400
_ZONE_NAMES = ("tz_cd", "tz", "timezone", "time zone", "time_zone")
_TEMPERATURE = re.compile(r"T\s*[(\[/]\s*(?:°.*|deg.*|[KCF]\W*)")
_MIDNIGHT = re.compile(r"[T ]+(?:0?0:00(?::00[.,]?0*)?|12:00(?::00)? ?AM)$", re.IGNORECASE)
_WITH_UNIT = re.compile(r"[-+]?[\d.,]+(?:\s?%|\s[a-zA-Z°]\S{0,4})")


class Sheet:
    """The table in a file. A column is parsed when it is asked for, so others may hold anything.

    Attributes:
        headings: The columns' names as the file spells them. Empty if there is no header.
        names: The headings in lower case and without units, or the roles that `columns` gives.
        lines: Each row's line in the file.
        width: The number of columns.
        time_unit: The unit and origin of the dates that `times` has read, in words.
    """

    def __init__(
        self, path: Path, options: ReadOptions | None = None, wanted: Collection[str] = ()
    ) -> None:
        """`wanted` has the headings that the user has named, which show where the header is."""
        self._options = options = options or ReadOptions()
        self.time_unit = ""
        self._dated_by: frozenset[int] = frozenset()
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"it is larger than {MAX_BYTES >> 20} MiB. Save it as .npz or HDF5.")
        wanted = [*wanted, *filter(None, options.columns.values())]
        if format_of(path) == "xlsx":
            self._delimiter = ""
            self._read(iter(workbook_rows(path, options)), wanted)
            return
        options.refuse(("sheet",), "the file is no workbook")
        try:
            with path.open("rb") as file, as_text(file) as text:
                self._delimiter, rows = text_rows(text, options)
                self._read(rows, wanted)
        except UnicodeError:
            raise InputError(f"it is none of the known formats: {KNOWN_FORMATS}") from None
        except InputError as error:
            if path.suffix.lower() in _TEXT_SUFFIXES:
                raise
            raise InputError(
                f"{error} (It was taken for text. Known are {KNOWN_FORMATS}.)"
            ) from None

    # Columns

    def place_of(self, name: str) -> int:
        """The index of the column with a name or a heading."""
        plain = plain_name(name)
        spellings = (
            (name, self.names),
            (name, self.headings),
            ("t" if plain == "time" else plain, self.names),
            (plain, [plain_name(each) for each in self.headings]),
        )
        for wanted, known in spellings:
            if known.count(wanted) == 1:
                return known.index(wanted)
        if plain in self.names:
            raise InputError(
                f"it has {self.names.count(plain)} columns called {name!r}. Give the whole heading "
                f"of one, among {', '.join(filter(None, self.headings))}."
            )
        known = [each for each in self.names if each]
        raise InputError(f"it has no column {name!r}. {checks.alternatives(plain, known)}")

    def heading(self, name: str) -> str:
        """How the file spells a column's name."""
        return self.headings[self.place_of(name)]

    def numeric_names(self) -> list[str]:
        """The names of the columns that have any number, or only numbers with a unit."""

        def is_numeric(place: int) -> bool:
            if any(map(numerals.is_number, self._columns.fields(place))):
                return True
            return all(map(_WITH_UNIT.fullmatch, self._columns.fields(place)))

        others = self._header.text_columns | self._dated_by
        return [
            name
            for place, name in enumerate(self.names)
            if name and place not in others and is_numeric(place)
        ]

    def column(self, which: str | int, gaps: str = "refused") -> np.ndarray:
        """The numbers in a column, by its name or its index.

        Args:
            which: The column.
            gaps: The fields that become NaN: none ("refused"), those that the key `missing`
                lists ("listed"), or also those such as NA and an empty one ("usual").
        """
        place = self.place_of(which) if isinstance(which, str) else which
        mark = self._options.decimal if self._delimiter else "."
        mark = mark or self._columns.decimal_mark(place, self._delimiter)
        marks = self._options.missing if gaps != "refused" else ()
        texts = {each.lower() for each in marks if isinstance(each, str)}
        values = np.empty(len(self.lines))
        start = 0
        for text in self._columns.parts[place]:
            part = numerals.numbers(text, mark)
            (failed,) = np.nonzero(~np.isfinite(part))
            fields = text.split("\n") if len(failed) else []
            for row in failed.tolist():
                is_usual = gaps == "usual" and NOT_MEASURED.fullmatch(fields[row])
                if not is_usual and fields[row].lower() not in texts:
                    raise self._no_number(start + row, place, fields[row], gaps != "refused")
            values[start : start + len(part)] = part
            start += len(part)
        sentinels = [numerals.number(m, mark) if isinstance(m, str) else m for m in marks]
        values[np.isin(values, sentinels)] = np.nan
        return values

    def require_no_gap(self) -> None:
        """Refuse a blank line in a single column, whose later values it may or may not shift."""
        lines = self.lines
        if self.names == ["u"] and self._header.first == 1:
            lines = np.r_[self._header.line, lines]
        inside = [line for line in self._blank_lines if lines[0] < line < lines[-1]]
        is_double_spaced = len(lines) > 2 and (np.diff(lines) == 2).all()
        if self.width == 1 and inside and not is_double_spaced:
            raise InputError(
                f"line {inside[0]} is blank, and may be a value that is missing. Fill it or remove "
                "it, or give the points in a column x."
            )

    def require_no_index_header(self) -> None:
        """Refuse a first row 0, 1, 2, ... above fractions, which is how pandas names columns."""
        fields = [list(self._columns.fields(place)) for place in range(self.width)]
        if self.headings or self._options.header is not None or len(self.lines) < 2:
            return
        if any(column[0] != str(place) for place, column in enumerate(fields)):
            return
        below = [field for column in fields for field in column[1:]]
        if not all(re.search("[.,eE]", field) for field in below):
            return
        has_other_writer = any(re.search("[.,]0$", field) for field in below)
        if self.width > 1 or has_other_writer or not _starts_smoothly(self.column(0)):
            raise InputError(
                f"line {self.lines[0]} may be data, or the header that pandas writes for columns "
                f"without names. Set header = {self.lines[0]}, or header = false."
            )

    # Times

    @property
    def has_dates(self) -> bool:
        """Whether any column holds dates or clock times."""
        return bool(self._time_columns())

    def untimed_names(self) -> list[str]:
        """The names of the columns that hold no dates and no clock times."""
        timed = self._time_columns()
        return [name for place, name in enumerate(self.names) if name and place not in timed]

    def times(self, points: np.ndarray | None = None) -> np.ndarray:
        """The column t, or else the dates, as numbers. `points` has each row's coordinates."""
        named = self.place_of("t") if "t" in self.names else None
        kinds = self._time_columns()
        if named is not None and named not in kinds and not self._options.date_format:
            self._options.refuse(
                TIME_KEYS,
                f"column {self.headings[named]!r} holds plain numbers, which are taken as they "
                'are. For a spreadsheet\'s serial numbers of days, set date_format = "serial".',
            )
            return self.column(named)
        places = self._parts_of_time(named, kinds)
        self._dated_by = frozenset(places)
        columns = [
            self._days(place) if kinds.get(place) == "day" else self._columns.fields(place)
            for place in places
        ]
        fields = map(" ".join, zip(*columns, strict=True))
        series = np.zeros(len(self.lines), int)
        if points is not None and points.size:
            series = np.unique(points, axis=0, return_inverse=True)[1].ravel()
        times, self.time_unit = dates.counted(
            map(str.strip, fields), self.lines, series, self._options
        )
        return times

    def _time_columns(self) -> dict[int, str]:
        """The columns of times, each with what it holds: a "day", a "clock" or "both"."""
        kinds: dict[int, str] = {}
        for place, name in enumerate(self.names):
            first = next(filter(None, self._columns.fields(place)), "")
            found = None if numerals.is_number(first) else dates.parts(first)
            if found and not found[0]:
                kinds[place] = "clock"
            elif found:
                # Spreadsheets write a bare date with its midnight.
                has_clock = any(":" in day for day in self._days(place))
                kinds[place] = "both" if has_clock else "day"
            elif first and name in TIME_NAMES:
                kinds[place] = "day"
        return {} if self._options.columns.get("t") is False else kinds

    def _days(self, place: int) -> Iterator[str]:
        return (_MIDNIGHT.sub("", field) for field in self._columns.fields(place))

    def _parts_of_time(self, named: int | None, kinds: dict[int, str]) -> list[int]:
        """The columns that make up the time: a date, a clock time and a zone, or fewer."""

        def only(*wanted: str) -> list[int]:
            places = [place for place, kind in kinds.items() if kind in wanted]
            if len(places) > 1:
                listed = " and ".join(repr(self.headings[place]) for place in places)
                raise InputError(
                    f"{listed} may each hold the times. Name one, as in "
                    f'columns = {{ t = "{self.headings[places[0]]}" }}, or remove the others.'
                )
            return places

        if named is None:
            (named,) = only("both") or only("day") or only("clock")
        kind = kinds.get(named, "both")
        places = [named]
        if named not in kinds and only("day"):
            raise InputError("its serial numbers are in two columns. Add them up in one.")
        if kind == "clock":
            places = only("day") + places if only("day") else only("both") or places
        elif kind == "day":
            places += only("clock")
        has_clock = kind != "day" or len(places) > 1
        zones = [place for place, name in enumerate(self.names) if name in _ZONE_NAMES]
        return places + zones[:1] if has_clock else places

    # Lines

    def _read(self, rows: Iterator[Row], wanted: Collection[str]) -> None:
        self._blank_lines = array("q")
        filled = self._without_blanks(rows)
        start = _first_rows(filled)
        self._header = find_header(start, self._options.header, wanted, self._delimiter == " ")
        body = Body(start, self._header, self._delimiter, self._options.comments)
        self._columns = Columns(body.data(chain(start[self._header.first :], filled)), body.width)
        self.headings = self._header.headings
        self.lines = self._columns.lines
        self.width = body.width
        self.names = _names(self.headings)
        chosen = self._options.columns
        roles = {self.place_of(heading): role for role, heading in chosen.items() if heading}
        # A column whose name has been given away goes by its heading, in quotes.
        self.names = [
            roles.get(place, repr(self.headings[place]) if name in chosen else name)
            for place, name in enumerate(self.names)
        ]

    def _without_blanks(self, rows: Iterable[Row]) -> Iterator[Row]:
        for row in rows:
            if row[1]:
                yield row
            else:
                self._blank_lines.append(row[0])

    def _no_number(self, row: int, place: int, field: str, may_skip: bool) -> InputError:
        name = repr(self.headings[place]) if self.headings else place + 1
        found = checks.shown(field) if field else "nothing"
        hint = ""
        if numerals.is_number(field):
            hint = " within range, with the decimal mark of the others"
        elif may_skip and not re.search(r"\d", field):
            hint = f'. To leave such rows out, set missing = ["{field}"].'
        line = self.lines[row]
        return InputError(f"line {line} has {found} in column {name}, and needs a number{hint}")


def _first_rows(rows: Iterator[Row]) -> list[Row]:
    """The rows down to some way into the data, among which the header is sought."""
    start = []
    count = 0
    while count < _ROWS_LOOKED_AT and (row := next(rows, None)):
        start.append(row)
        count += not is_marked(row[1]) and has_value(row[1])
    return start


def _names(headings: list[str]) -> list[str]:
    names = ["t" if (name := plain_name(each)) == "time" else name for each in headings]
    for place, heading in enumerate(headings):
        # Beside another time, or with a unit of temperature, T is no time.
        is_capital = names[place] == "t" and re.match(r"T\b", heading)
        if is_capital and (names.count("t") > 1 or _TEMPERATURE.fullmatch(heading)):
            names[place] = "T"
    return names


def _starts_smoothly(values: np.ndarray) -> bool:
    """Whether the first value continues a curve through the others."""
    bends = np.abs(np.diff(values, 2))
    if len(bends) < 2:
        return False
    is_curve = np.median(bends[1:]) <= np.median(np.abs(np.diff(values[1:])))
    return bool(is_curve and bends[0] <= 2 * bends[1:].max() + 1e-5 * np.abs(values).max())
