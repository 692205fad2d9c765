"""Initial data from a file of columns: which of them are u, and at which points."""

from collections.abc import Sequence

import numpy as np

from hdg_burgers.files.grids import repeats
from hdg_burgers.files.sheets import Sheet
from hdg_burgers.model.axes import AXES
from hdg_burgers.support.errors import InputError


def value_columns(sheet: Sheet, unknowns: Sequence[str], name: str | None) -> list[str]:
    """The columns that hold u's components, in a file whose header names the coordinates."""
    others = [each for each in sheet.numeric_names() if each not in ("t", *AXES)]
    if len(unknowns) == 1 and name:
        return [name]
    if set(unknowns) <= set(sheet.names):
        return list(unknowns)
    if len(others) == len(unknowns) == 1:
        return others
    choices = others or [heading for heading in sheet.headings if heading]
    raise InputError(
        f"it needs the columns {', '.join(unknowns)}, or initial.name to choose one among "
        f"{', '.join(choices)}"
    )


def first_time(
    sheet: Sheet, points: np.ndarray, values: Sequence[str], is_named: bool
) -> np.ndarray:
    """True for the rows of the earliest time. `is_named` says that the user chose the column t."""
    taken = [sheet.place_of(name) for name in values]
    has_column = "t" in sheet.names and sheet.place_of("t") not in taken
    if not has_column and not (sheet.has_dates and repeats(points)):
        return np.ones(len(points), bool)
    times = sheet.times(points)
    is_first = times == times.min()
    is_capital = has_column and not is_named and sheet.heading("t") == "T"
    if is_capital and not is_first.all() and not repeats(points):
        raise InputError(
            f"line {sheet.lines[(times != times[0]).argmax()]} has another T than line "
            f"{sheet.lines[0]}, and T may be a time or a temperature. Set "
            'columns = { t = "T" }, or columns = { t = false }.'
        )
    return is_first


def bare_numbers(sheet: Sheet, name: str | None) -> np.ndarray:
    """One column or a matrix, from a file that gives no points."""
    sheet.require_no_gap()
    sheet.require_no_index_header()
    if sheet.names and (name or len(sheet.numeric_names()) == 1):
        return sheet.column(name or sheet.numeric_names()[0])[:, None]
    return np.column_stack([sheet.column(place) for place in range(sheet.width)])
