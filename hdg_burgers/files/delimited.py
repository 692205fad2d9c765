"""The rows of a text file whose columns are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import re
import string
from collections.abc import Iterable, Iterator
from itertools import chain, islice, product
from typing import TextIO

from hdg_burgers.files.headers import headings_of, is_coordinate
from hdg_burgers.files.numerals import is_number
from hdg_burgers.files.options import ReadOptions
from hdg_burgers.files.rows import COMMENT_MARKS, Row, has_value, is_data, is_marked
from hdg_burgers.support.errors import InputError

# A space stands for any run of white space. Commas come late, as they may be decimal.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LOOKED_AT = 400
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\uff08": "(", "\uff09": ")", "\u200b": "", "\ufeff": ""}
)
_COMMENT = re.compile(r"\s*(?:#(?!\d)|%|//)")
_PADDING = string.whitespace + "\u00a0\u202f\u3000\x1a"
# Some programs write '1.5', ="1.5" or '1.5 to keep a field as text.
_MARKS = re.compile("[\"'=]")
_QUOTED = re.compile(r"""^=?(["']?)(.*?)\1$""")


def text_rows(file: TextIO, options: ReadOptions) -> tuple[str, Iterator[Row]]:
    """A file's delimiter, and a row for each of its lines. A blank line has no fields."""
    lines = (line if line.isascii() else line.translate(_TYPOGRAPHY) for line in file)
    start: list[str] = []
    uncommented = 0
    while uncommented < _LOOKED_AT and (line := next(lines, None)) is not None:
        start.append(line)
        uncommented += bool(line.strip()) and not line.startswith(("# ", "#\n", "% "))
    if any("\0" in line for line in start):
        raise UnicodeError
    first = options.header or 1
    delimiter = _delimiter_of(list(enumerate(start, 1))[first - 1 :], options)
    return delimiter, _rows(chain(start, lines), delimiter, first)


def _rows(lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    """The rows from the line `first` on."""
    lines = islice(lines, first - 1, None)
    if delimiter == " ":
        lines = _single_spaced(lines)
    reader = csv.reader(_with_closed_comments(lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for written in reader:
            if reader.line_num + first - 1 > line:
                _require_no_row_within(written, delimiter, line)
                written = [" ".join(field.split()) for field in written]
            fields = [field.strip(_PADDING) for field in written]
            if _MARKS.search("".join(fields)):
                fields = [_QUOTED.sub(r"\2", field).removeprefix("'").strip() for field in fields]
            # Between spaces, an empty field is the only sign of a gap.
            while fields and not fields[-1] and delimiter != " ":
                fields.pop()
            yield line, fields if any(fields) else []
            line = reader.line_num + first
    except csv.Error:
        raise _open_quote(line) from None


def _with_closed_comments(lines: Iterable[str]) -> Iterator[str]:
    """The lines, without a quote that would carry a comment on to the next line."""
    for line in lines:
        is_open = '"' in line and line.count('"') % 2 and _COMMENT.match(line)
        yield line.replace('"', "") if is_open else line


def _single_spaced(lines: Iterable[str]) -> Iterator[str]:
    """The lines, with empty fields added where aligned columns show that the last are blank."""
    above = ""
    width = 0
    for line in lines:
        words = line.split()
        if not words or words[0].startswith(COMMENT_MARKS):
            yield " ".join(words) + "\n"
            continue
        if len(words) < width and _is_aligned(line, above):
            words += ['""'] * (width - len(words))
        else:
            above = line
            width = len(words)
        yield " ".join(words) + "\n"


def _is_aligned(line: str, above: str) -> bool:
    """Whether each word starts or ends where the word of the same number does in a padded line."""
    pairs = zip(re.finditer(r"\S+", line), re.finditer(r"\S+", above), strict=False)
    is_padded = "  " in above.strip()
    return is_padded and all(a.start() == b.start() or a.end() == b.end() for a, b in pairs)


def _require_no_row_within(fields: list[str], delimiter: str, line: int) -> None:
    """A quoted note may have several lines, but a stray quote swallows rows."""
    for field in fields:
        for part in field.split("\n") if "\n" in field else ():
            pieces = [piece.strip(_PADDING + '"') for piece in part.split(delimiter)]
            if len(pieces) > 1 and has_value(pieces):
                raise _open_quote(line)


def _open_quote(line: int) -> InputError:
    return InputError(
        f"line {line} opens a quote that it does not close, which would hide the rows below. "
        "Remove the quote."
    )


def _delimiter_of(lines: list[tuple[int, str]], options: ReadOptions) -> str:
    """The first delimiter that parts most lines into several fields, with a number among them."""
    splits = {delimiter: _split(lines, delimiter) for delimiter in _DELIMITERS}
    widths = {
        delimiter: [len(fields) for _, fields in rows if _is_parted(fields)]
        for delimiter, rows in splits.items()
    }
    best = max(map(len, widths.values()))
    likely = [each for each in _DELIMITERS if len(widths[each]) >= 0.8 * best]
    # Commas in numbers seem to part columns too, but they do not part the header.
    possible = [each for each in _DELIMITERS if len(widths[each]) >= 0.5 * best]
    for in_comment, each in product((False, True), possible):
        rows = [fields for _, fields in splits[each] if is_marked(fields) == in_comment]
        headers = [headings_of(f, each == " ") for f in rows if re.search("[txTX]", "".join(f))]
        if any(len(row) in widths[each] and any(map(is_coordinate, row)) for row in headers):
            return each
    # One column is read as if semicolons parted it, so that its commas can be decimal.
    single = [row for row in splits[";"] if not is_marked(row[1])]
    return ";" if _is_one_column(single, best, options) else likely[0]


def _is_parted(fields: list[str]) -> bool:
    """Whether a line has fallen into fields with a number, and has no other delimiter left over."""
    has_number = len(fields) > 1 and is_data(fields) and any(map(is_number, fields))
    return has_number and not re.fullmatch(r"\S+[,;]", fields[0])


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """The fields of each numbered line by itself, but for blank lines."""
    rows = [(line, fields) for line, text in lines for _, fields in _rows([text], delimiter, 1)]
    return [(line, fields) for line, fields in rows if fields]


def _is_one_column(rows: list[Row], most_parted: int, options: ReadOptions) -> bool:
    if any(len(fields) > 1 or fields[0].count(",") > 1 for _, fields in rows):
        return False
    values = [fields[0] for _, fields in rows if has_value(fields)]
    texts = [fields[0] for _, fields in rows if not has_value(fields)]
    if len(values) < most_parted or any("," in text for text in texts):
        return False
    if all(" " in value for value in values):
        return False
    pairs = [re.fullmatch(r"(-?\d+),(0|[1-9]\d*)", value) for value in values]
    could_be_points = not texts and len({pair[1] for pair in pairs if pair}) == len(values) > 1
    if could_be_points and options.decimal is None:
        raise InputError(
            f"line {rows[0][0]} has {values[0]!r}, which may be two numbers or one with a decimal "
            'comma. Add a header that names the columns, such as x,u, or set decimal = ",".'
        )
    return not could_be_points or options.decimal == ","
