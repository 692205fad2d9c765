"""The rows of a sheet in an .xlsx workbook, which the optional library openpyxl reads."""

import warnings
from contextlib import closing
from datetime import date, time, timedelta
from io import BytesIO
from itertools import zip_longest
from pathlib import Path
from typing import Any

from hdg_burgers.files import numerals
from hdg_burgers.files.options import ReadOptions
from hdg_burgers.files.rows import Row, has_value
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError


def workbook_rows(path: Path, options: ReadOptions) -> list[Row]:
    """The rows of the chosen sheet, or of the only one with numbers, with decimal points."""
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError(
            "it is a spreadsheet, which needs openpyxl. Install that, or hdg-burgers with its "
            "extra [xlsx], or save the sheet as CSV."
        ) from None
    content = path.read_bytes()
    try:
        # The library warns of styles and extensions, which do not bear on the values.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(BytesIO(content), read_only=True, data_only=True)) as results,
            closing(load_workbook(BytesIO(content), read_only=True)) as formulas,
        ):
            titles = [sheet.title for sheet in results.worksheets]
            sheets = {
                title: _rows(results[title], formulas[title], options)
                for title in titles
                if (options.sheet or title).casefold() == title.casefold()
            }
    except Exception as error:  # A damaged file can fail anywhere in the library.
        raise InputError(
            f"it is a spreadsheet that is damaged or no .xlsx ({checks.summary(error)})"
        ) from None
    if not sheets:
        known = checks.alternatives(options.sheet, titles)
        raise InputError(f"it has no sheet {options.sheet!r}. {known}")
    filled = [title for title, rows in sheets.items() if any(has_value(row[1]) for row in rows)]
    if len(filled) > 1:
        raise InputError(f"say which of {', '.join(map(repr, filled))} to read, with sheet")
    return sheets[filled[0]][(options.header or 1) - 1 :] if filled else []


def _rows(results: Any, formulas: Any, options: ReadOptions) -> list[Row]:
    # Some programs state a sheet's size wrongly, which would cut it short.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for line, (cells, written) in enumerate(zip(results.rows, formulas.values, strict=True), 1):
        fields = [_field(*pair, options) for pair in zip_longest(cells, written)]
        while fields and not fields[-1]:
            fields.pop()
        rows.append((line, fields))
    return rows


def _field(cell: Any, formula: Any, options: ReadOptions) -> str:
    """A cell as a CSV file would hold it."""
    value = cell.value
    if value is None:
        is_blank = formula is None or cell.data_type == "str"
        return "" if is_blank else "a formula without a saved result"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:09.6f}"
    if isinstance(value, date | time):
        return value.isoformat()
    if not isinstance(value, str):
        return str(value)
    text = " ".join(value.replace("−", "-").split())
    if not numerals.is_number(text) or text.isdigit():
        return text
    if numerals.DOUBTFUL.match(text) and not options.decimal:
        return f"{text} (a text with two readings: set decimal)"
    mark = options.decimal or (numerals.proven_marks(text) or ["."])[0]
    return str(numerals.number(text, mark))
