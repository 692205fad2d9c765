"""Accounts for each line below a header: it is data, a comment or the header again."""

import re
from collections.abc import Iterable, Iterator

from hdg_burgers.files.headers import TableHeader, headings_of, plain_name
from hdg_burgers.files.rows import Row, has_value, is_marked, is_numbered, is_value
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_TOO_MANY = {
    ",": "With decimal commas, part the columns by semicolons.",
    " ": "Each column needs a name of one word, even the row names that R writes.",
}


class Body:
    """Sorts the rows below a header.

    Attributes:
        width: The number of columns.
    """

    def __init__(
        self, start: list[Row], header: TableHeader, delimiter: str, comments: bool | None
    ) -> None:
        """`start` has the file's first rows. A workbook's delimiter is the empty text."""
        self._delimiter = delimiter
        self._comments = comments
        self._has_header = bool(header.headings)
        unmarked = [fields for _, fields in start[header.first :] if not is_marked(fields)]
        self._samples = list(filter(has_value, unmarked))
        self._labels = {fields[0] for fields in self._samples}
        self._has_labels = not any(map(is_value, self._labels))
        self._has_numbered = self._delimiter == " " and any(
            re.fullmatch(r"#\d+", field) for fields in self._samples for field in fields[:50]
        )
        widths = [len(fields) for fields in self._samples] or [len(start[-1][1])]
        self.width = len(header.headings) or max(widths, key=widths.count)
        # Files that were joined repeat their header, with its titles and units.
        self._titles = [fields for _, fields in start[: header.first] if not has_value(fields)]
        has_words = not all(map(is_value, filter(None, header.headings)))
        self._names = [plain_name(each) for each in header.headings if each] if has_words else None

    def data(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows of data, each with the table's width."""
        openings = [*(fields[0] for fields in self._titles), *(self._names or ())[:1]]
        initials = {"", "#", "%", "/", *(opening[:1].lower() for opening in openings)}
        for line, fields in rows:
            # This test spares most rows the slower ones.
            if fields[0][:1].lower() in initials and self._is_skipped(line, fields):
                continue
            yield line, fields if len(fields) == self.width else self._fitted(line, fields)

    def _is_skipped(self, line: int, fields: list[str]) -> bool:
        headings = headings_of(fields, self._delimiter == " ")
        if fields in self._titles or [plain_name(h) for h in headings if h] == self._names:
            return True
        return is_marked(fields) and self._is_comment(line, fields)

    def _is_comment(self, line: int, fields: list[str]) -> bool:
        """Whether a row that opens as a comment is one. It may also be the data of sensor #1."""
        is_label = (self._has_labels or self._has_numbered) and re.match(r"#\d", fields[0])
        if is_label and re.search(r"\d", "".join(fields[1:])) and self._comments is None:
            return False
        if not has_value(fields[1:]) or len(fields) > self.width:
            return True
        if self._comments is not None:
            return self._comments
        if not self._has_labels:
            # A spreadsheet shows ##### for a number that does not fit its cell.
            return self._delimiter == " " or not re.fullmatch("###+", fields[0])
        rest = fields[0].lstrip("#%/")
        if (not rest or rest.startswith(" ") or rest in self._labels) and not is_numbered(fields):
            return True
        raise InputError(
            f"line {line} opens with {checks.shown(fields[0])}, and may be a comment or a row of "
            "data. Set comments = true to skip such lines, or comments = false to read them."
        )

    def _fitted(self, line: int, fields: list[str]) -> list[str]:
        """A row with too many or too few fields, unless its values may be in the wrong columns."""
        counts = f"line {line} has {len(fields)} values, and the table has {self.width} columns."
        # A workbook's cells cannot shift, so any that have no heading are remarks.
        if any(fields[self.width :]) and (self._delimiter or not self._has_header):
            hint = _TOO_MANY.get(self._delimiter) if self._has_header else None
            raise InputError(f"{counts} {hint or 'If the header is another line, set header.'}")
        is_short = self._delimiter == " " and len(fields) < self.width and has_value(fields)
        if is_short and any(has_value(sample[len(fields) :]) for sample in self._samples):
            raise InputError(f"{counts} Spaces do not show which is missing, so write NA there.")
        return fields[: self.width] + [""] * (self.width - len(fields))
