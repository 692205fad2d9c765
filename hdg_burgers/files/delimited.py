"""The rows of a text file whose columns are parted by commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

from hdg_burgers.files.options import ReadOptions
from hdg_burgers.files.rows import COMMENT_MARKS, Row, has_value, is_marked, is_numbered
from hdg_burgers.support.errors import InputError

# A space stands for any run of white space. Commas come late, as they may be decimal.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LOOKED_AT = 400
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "\uff08": "(", "\uff09": ")", "\u200b": "", "\ufeff": ""}
)
_PADDING = " \t\u00a0\"'\x1a"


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
            fields = [field.strip().removeprefix("=").strip(_PADDING) for field in written]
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
        is_open = '"' in line and line.lstrip().startswith(COMMENT_MARKS) and line.count('"') % 2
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
            pieces = [piece.strip(_PADDING) for piece in part.split(delimiter)]
            if len(pieces) > 1 and has_value(pieces):
                raise _open_quote(line)


def _open_quote(line: int) -> InputError:
    return InputError(
        f"line {line} opens a quote that it does not close, which would hide the rows below. "
        "Remove the quote."
    )


def _delimiter_of(lines: list[tuple[int, str]], options: ReadOptions) -> str:
    """The first delimiter that parts most lines into several fields, with a value among them."""
    counts = {}
    for delimiter in _DELIMITERS:
        rows = _split(lines, delimiter)
        counts[delimiter] = sum(len(fields) > 1 and has_value(fields) for _, fields in rows)
    best = max(counts.values())
    # One column is read as if semicolons parted it, so that its commas can be decimal.
    if _is_one_column(_split(lines, ";"), best, options):
        return ";"
    if options.decimal == "," and counts[" "] >= counts[","]:
        counts[","] = 0
    return next(each for each in _DELIMITERS if counts[each] >= 0.8 * best)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    """The fields of each numbered line by itself, but for blank lines and comments."""
    rows = [(line, fields) for line, text in lines for _, fields in _rows([text], delimiter, 1)]
    return [(line, f) for line, f in rows if f and (not is_marked(f) or is_numbered(f))]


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
