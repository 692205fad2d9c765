"""Finds a table's header among the titles, comments and units that stand above its data."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import pairwise
from typing import NamedTuple

from hdg_burgers.files import dates
from hdg_burgers.files.numerals import is_number
from hdg_burgers.files.rows import Row, is_data, is_marked, is_value
from hdg_burgers.support.errors import InputError

NOT_MEASURED = re.compile(
    r"|-+|\?|\.|n\.?/?a\.?|[-+]?(?:nan|inf|infinity)|null|none|missing|#[a-z/]+\d?[!?]?",
    re.IGNORECASE,
)
"""A field that programs and people write in place of a number."""
TIME_NAMES = ("time", "datetime", "date time", "date_time", "timestamp", "date")
_KNOWN_NAMES = ("t", "x", *TIME_NAMES)
_UNIT = re.compile(
    r"|-|%|[(\[].*[)\]]|(?:1|[^\d\s]\S*)/[^\d\s]\S*|[kcm]?[ms]|min|h|d|ft|cfs|m s.*|°.",
    re.IGNORECASE,
)
_SLIP = re.compile(r"[-+<>]?\d\S*")
_LOOSE_DIGIT = re.compile(r"(?<![\w^])(?<![a-z^]-)\d")
_RDB_FORMAT = re.compile(r"\d*[sdn]", re.IGNORECASE)


class TableHeader(NamedTuple):
    """The lines above a table's data.

    Attributes:
        headings: The columns' names as they are written. Empty if there is no header.
        line: The header's line, or 0.
        first: The index of the first row of data.
        text_columns: The columns that an RDB file's row of formats declares to be no numbers.
    """

    headings: list[str]
    line: int
    first: int
    text_columns: frozenset[int] = frozenset()


def plain_name(heading: str) -> str:
    """A heading in lower case and without its unit."""
    return " ".join(re.sub(r"\s*([(\[].*[)\]]|/.*)$", "", heading).lower().split())


def is_coordinate(heading: str) -> bool:
    """Whether a heading is x, or a name for the time."""
    return plain_name(heading) in _KNOWN_NAMES


def headings_of(fields: list[str], is_spaced: bool) -> list[str]:
    """A row's fields as headings. `is_spaced` says that white space parts the columns."""
    if is_marked(fields):
        # NumPy puts a hash before its header, which is a field by itself between spaces.
        first = re.sub(r"^[#%/ ]+(?:\w+:(?: |$))?", "", fields[0])
        fields = fields[1:] if is_spaced and not first else [first, *fields[1:]]
        fields = fields[1:] if is_spaced and fields and fields[0].endswith(":") else fields
    if not is_spaced:
        return fields
    headings: list[str] = []
    for field in fields:
        is_in_brackets = headings and re.search(r"[(\[][^)\]]*$", headings[-1])
        if headings and (field.startswith(("(", "[")) or is_in_brackets):
            headings[-1] += f" {field}"
        elif field:
            headings.append(field)
    return headings


def find_header(
    rows: list[Row], stated: int | None, wanted: Collection[str], is_spaced: bool
) -> TableHeader:
    """The header of a table.

    Args:
        rows: The table's first rows that are not blank, from the stated header on if there is one.
        stated: The header's line as the user gave it, 0 for no header, or None.
        wanted: The headings that the user has named.
        is_spaced: Whether white space parts the columns.
    """
    are_data = [is_data(fields) for _, fields in rows]
    if not any(are_data[1:] if stated else are_data):
        raise InputError("it has no row of numbers")
    if stated == 0:
        return TableHeader([], 0, 0)
    if stated and rows[0][0] != stated:
        raise InputError(f"header is {stated}, and that line is blank")
    search = _HeaderSearch(rows, are_data, {*_KNOWN_NAMES, *map(plain_name, wanted)}, is_spaced)
    index = 0 if stated else search.by_names()
    return search.by_shape() if index is None else search.header_at(index)


class _HeaderSearch:
    def __init__(
        self, rows: list[Row], are_data: list[bool], known: set[str], is_spaced: bool
    ) -> None:
        self._rows = rows
        self._is_data = are_data
        self._known = known
        self._is_spaced = is_spaced

    def by_names(self) -> int | None:
        """The first row that names a coordinate or a wanted column above a value of it."""
        candidates: list[int] = []
        for index, (_, fields) in enumerate(self._rows):
            if self._is_data[index]:
                fitting = [each for each in candidates if self._stands_above(each, fields)]
                if fitting and not self._is_lone_row(index, fitting[-1]):
                    return self._best(fitting, fields)
                candidates = []
            if self._known_places(index) and len(self._headings(index)) > 1:
                candidates.append(index)
        return None

    def by_shape(self) -> TableHeader:
        """A row of text that is wide enough, above the rows with the usual count of numbers."""
        counts = [
            sum(map(is_number, fields[:50])) if counts_as_data else 0
            for (_, fields), counts_as_data in zip(self._rows, self._is_data, strict=True)
        ]
        if not any(counts):
            raise InputError("it has no row of numbers")
        usual = Counter(filter(None, reversed(counts))).most_common(1)[0][0]
        first = next(index for index, count in enumerate(counts) if count >= usual)
        width = len(self._rows[first][1])
        # A first row with a gap or a slip in it is data too, and must not vanish.
        while first and (counts[first - 1] or self._is_failed_row(first - 1, width)):
            first -= 1
        candidates = [
            index
            for index in range(first)
            if len(self._headings(index)) == width
            or (len(self._headings(index)) > width and not is_marked(self._rows[index][1]))
            or (self._known_places(index) and not is_marked(self._rows[index][1]))
        ]
        candidates = [index for index in candidates if not counts[index]]
        if not candidates:
            return TableHeader([], 0, first)
        return self.header_at(self._best(candidates, self._rows[first][1]))

    def header_at(self, index: int) -> TableHeader:
        """The header in a row. Comments, units and formats may come between it and the data."""
        # In files that were joined, the header is the first of its copies.
        index = next(each for each in range(index + 1) if self._names(each) == self._names(index))
        headings = self._headings(index)
        text_columns: frozenset[int] = frozenset()
        first = index + 1
        while not self._is_data[first] and not self._is_failed_row(first, None):
            fields = self._rows[first][1]
            if self._is_formats(first):
                text_columns = frozenset(p for p, f in enumerate(fields) if f[-1] not in "nN")
            is_unit = _UNIT.fullmatch(fields[0]) or self._names(first) == self._names(index)
            if len(headings) == 1 and not is_marked(fields) and not is_unit:
                break
            first += 1
        # Whether a marked row is a comment is decided with the data.
        while first > index + 1 and is_marked(self._rows[first - 1][1]):
            first -= 1
        return TableHeader(
            self._with_clock(headings, first), self._rows[index][0], first, text_columns
        )

    def _headings(self, index: int) -> list[str]:
        return headings_of(self._rows[index][1], self._is_spaced)

    def _names(self, index: int) -> list[str]:
        return [plain_name(heading) for heading in self._headings(index)]

    def _known_places(self, index: int) -> list[int]:
        text = " ".join(self._rows[index][1]).lower()
        if not any(name.partition(" ")[0] in text for name in self._known):
            return []  # This spares the rows of a wide matrix the search below.
        return [place for place, name in enumerate(self._names(index)) if name in self._known]

    def _is_lone_row(self, index: int, above: int) -> bool:
        """Whether a row of values, such as a station's position, is followed by another header."""
        for later in range(index + 1, len(self._rows)):
            if self._is_data[later]:
                return False
            is_named = self._known_places(later) and not is_marked(self._rows[later][1])
            if is_named and self._names(later) != self._names(above):
                return True
        return False

    def _is_formats(self, index: int) -> bool:
        fields = self._rows[index][1]
        return len(fields) > 1 and all(_RDB_FORMAT.fullmatch(field) for field in fields)

    def _stands_above(self, index: int, data: list[str]) -> bool:
        places = self._known_places(index)
        # A comment with more words than the table has columns is a sentence.
        is_sentence = len(self._headings(index)) > len(data) and places[0] > 0 and self._is_spaced
        has_values = any(place < len(data) and is_value(data[place]) for place in places)
        return has_values and not is_sentence

    def _best(self, candidates: list[int], data: list[str]) -> int:
        """The row most like a header. Of equals it is the last, unless a comment differs."""

        def is_comment(index: int) -> bool:
            return is_marked(self._rows[index][1])

        def merits(index: int) -> tuple[int, ...]:
            names = self._names(index)
            return (
                len(names) >= len(data),
                not self._is_formats(index)
                and not all(map(_UNIT.fullmatch, self._headings(index))),
                any(name in ("u", *self._known) for name in names),
                len(names) == len(data) or not (is_comment(index) or self._is_spaced),
                not is_comment(index) or not any(" " in name for name in names),
                "u" in names,
            )

        def coordinates(index: int) -> list[str]:
            names = ["t" if name in TIME_NAMES else name for name in self._names(index)]
            return [name if name in ("u", *self._known) else "" for name in names]

        most = max(map(merits, candidates))
        *others, last = [index for index in candidates if merits(index) == most]
        if others and is_comment(last) and self._known_places(last):
            if coordinates(others[-1]) != coordinates(last):
                raise InputError(
                    f"line {self._rows[others[-1]][0]} and line {self._rows[last][0]} may each be "
                    "the header. Give the header's line with header."
                )
            return last if is_comment(others[-1]) else others[-1]
        return max([*others, last], key=lambda index: (not is_comment(index), index))

    def _is_failed_row(self, index: int, width: int | None) -> bool:
        """Whether a row's fields stand in place of values, as NA and 1.5x do.

        Args:
            index: The row.
            width: The table's width if the row may be a title, and None below the header.
        """
        fields = self._rows[index][1]
        is_rule = all(set(field) <= {"-"} for field in fields) and fields != ["-"]
        if is_rule or is_marked(fields) or self._is_formats(index):
            return False
        is_missing = all(map(NOT_MEASURED.fullmatch, fields))
        words = [field for field in fields if not _UNIT.fullmatch(field)]
        if width is None:
            return is_missing or any(map(_LOOSE_DIGIT.search, words))
        # A title may have a number or a date among its words.
        slips = [field for field in words if _SLIP.fullmatch(field) and not is_value(field)]
        return len(fields) == width and (is_missing or slips == fields)

    def _with_clock(self, headings: list[str], first: int) -> list[str]:
        """Between spaces a date and its clock time are two fields, though they have one heading."""
        data = next(self._rows[i][1] for i in range(first, len(self._rows)) if self._is_data[i])
        if self._is_spaced and len(data) == len(headings) + 1:
            for place, (day, clock) in enumerate(pairwise(data), 1):
                if all((dates.parts(f"{day} {clock}") or ("", ""))[:2]):
                    return [*headings[:place], "", *headings[place:]]
        return headings
