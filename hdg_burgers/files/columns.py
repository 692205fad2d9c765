"""The fields of a table's columns, and the decimal mark with which each column is read."""

import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from hdg_burgers.files import numerals
from hdg_burgers.files.rows import Row
from hdg_burgers.support.errors import InputError

_FIELDS_IN_A_PART = 20_000
_HUNDREDS = re.compile(r"(?m)^[-+]?[1-9]\d\d$")
_WHOLE = re.compile(r"(?m)^[-+]?[1-9]\d*$")
_LAST_ZERO = re.compile(r"(?m)[.,]\d\d0$")


class Columns:
    """Rows of one width, kept by column.

    Attributes:
        parts: For each column a few long texts with a field on each line. They take the room that
            the file does, where a string for each field would take ten times that.
        lines: Each row's line in the file.
    """

    def __init__(self, rows: Iterable[Row], width: int) -> None:
        self.parts: list[list[str]] = [[] for _ in range(width)]
        lines = array("q")
        fields: list[str] = []
        most = max(_FIELDS_IN_A_PART, 100 * width)
        for line, row in rows:
            if len(fields) >= most:
                self._append(fields)
                fields = []
            lines.append(line)
            fields += row
        if not lines:
            raise InputError("it has no row of numbers")
        self._append(fields)
        self.lines = np.frombuffer(lines, np.int64)

    def fields(self, place: int) -> Iterator[str]:
        """A column's fields."""
        return chain.from_iterable(text.split("\n") for text in self.parts[place])

    def decimal_mark(self, place: int, delimiter: str) -> str:
        """A column's decimal mark. 1,250 can be read either way, so other numbers must decide."""
        if delimiter == "," and not self._has_commas:
            return "."
        own = self._proven[place]
        others = list(self._votes - Counter(own))
        if own and (own[0] in others or not others):
            return own[0]
        doubtful = self._search(place, numerals.DOUBTFUL)
        if not doubtful:
            return own[0] if own else "."
        if not own and len(others) == 1:
            return others[0]
        mark = doubtful[-4]
        if not own and not others and self._is_decimal_by_custom(place, mark, delimiter):
            return mark
        row = next(row for row, field in enumerate(self.fields(place)) if field == doubtful)
        raise InputError(
            f"line {self.lines[row]} has {doubtful!r}, whose {'comma' if mark == ',' else 'point'} "
            'may be decimal or may part thousands. Set decimal = "." or decimal = ",".'
        )

    def _append(self, fields: list[str]) -> None:
        for place, parts in enumerate(self.parts):
            parts.append("\n".join(fields[place :: len(self.parts)]))

    def _is_decimal_by_custom(self, place: int, mark: str, delimiter: str) -> bool:
        """Semicolons go with decimal commas, and other delimiters with decimal points."""
        if delimiter == ",":
            return mark == "."
        is_customary = len(self.parts) == 1 or mark == ("," if delimiter == ";" else ".")
        # Thousands show by the hundreds among them, or by zeros that other numbers go without.
        has_thousands = self._search(place, _HUNDREDS) or (
            self._search(place, _WHOLE) and self._search(place, _LAST_ZERO)
        )
        return is_customary and not has_thousands

    def _search(self, place: int, pattern: re.Pattern) -> str:
        matches = filter(None, map(pattern.search, self.parts[place]))
        return next((match[0] for match in matches), "")

    @cached_property
    def _has_commas(self) -> bool:
        return any("," in text for parts in self.parts for text in parts)

    @cached_property
    def _proven(self) -> list[list[str]]:
        """For each column, the decimal marks that its numbers prove, in the order of the rows."""
        return [
            list(dict.fromkeys(mark for text in parts for mark in numerals.proven_marks(text)))
            for parts in self.parts
        ]

    @cached_property
    def _votes(self) -> Counter[str]:
        return Counter(chain.from_iterable(self._proven))
