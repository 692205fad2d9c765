"""The rows of a table, whether they come from text or from a workbook."""

import re

from hdg_burgers.files import dates, numerals

Row = tuple[int, list[str]]
"""A row's line in the file, and its fields without the empty ones at its end."""

COMMENT_MARKS = ("#", "%", "//")
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/]+[0-9]?[!?]|#N/A")
_SERIAL_LABEL = re.compile(r"# ?\d+")


def is_value(field: str) -> bool:
    """Whether a field is a number, a date or a clock time."""
    return numerals.is_number(field) or dates.parts(field) is not None


def has_value(fields: list[str]) -> bool:
    """Whether any field is a number, a date or a clock time."""
    return any(map(is_value, fields))


def is_marked(fields: list[str]) -> bool:
    """Whether a row opens as a comment does."""
    return fields[0].startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(fields[0])


def is_data(fields: list[str]) -> bool:
    """Whether a row has a value, and is no comment."""
    return has_value(fields) and (not is_marked(fields) or is_numbered(fields))


def is_numbered(fields: list[str]) -> bool:
    """Whether a row opens with a label such as #1, and goes on with values."""
    return _SERIAL_LABEL.fullmatch(fields[0]) is not None and has_value(fields[1:])
