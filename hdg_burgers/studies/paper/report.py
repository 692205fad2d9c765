"""Our errors beside the printed ones, as tables and plots."""

from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path

from hdg_burgers.output.orders import observed_order, plot_errors
from hdg_burgers.studies.paper.experiments import Row
from hdg_burgers.support import tables

_COLUMNS = {
    "printed_{}": ("printed {}", ".4e"),
    "err_{}": ("ours", ".4e"),
    "deviation_{}": ("off by", "+.2%"),
    "order_{}": ("order", ".2f"),
    "true_{}": ("true", ".4e"),
    "true_order_{}": ("order", ".2f"),
}


def add_comparisons(rows: list[Row]) -> None:
    """Give each row its observed orders, and its relative distance from the printed errors."""
    for coarse, row in pairwise([rows[0], *rows]):
        in_series = (coarse["table"], coarse["l"]) == (row["table"], row["l"])
        refinement = _size(coarse) / _size(row) if in_series else 1
        for f in "uq":
            printed = row[f"printed_{f}"]
            row[f"deviation_{f}"] = printed and row[f"err_{f}"] / printed - 1
            for order, error in ((f"order_{f}", f"err_{f}"), (f"true_order_{f}", f"true_{f}")):
                row[order] = observed_order((coarse[error], row[error]), refinement)


def as_text(rows: list[Row], style: str) -> str:
    """One table for each of the paper's."""
    parts = []
    for its_rows in _by_table(rows):
        columns = {name: (name, "d") for name in ("l", "M", "steps")}
        for f in _fields(its_rows[0]):
            for key, (head, layout) in _COLUMNS.items():
                columns[key.format(f)] = head.format(f), layout
        cells = [
            [tables.cell(row[key], layout) for key, (_, layout) in columns.items()]
            for row in its_rows
        ]
        headings = [head for head, _ in columns.values()]
        parts += [_title(its_rows[0]), tables.render(headings, cells, style)]
    return "\n\n".join(parts)


def draw(rows: list[Row], directory: Path) -> None:
    """One convergence plot for each table, with the printed values as crosses."""
    for its_rows in _by_table(rows):
        first = its_rows[0]
        curves = {}
        for degree, grouped in groupby(its_rows, itemgetter("l")):
            series = list(grouped)
            variant = "HDG-I" if degree == first["k"] else "HDG-II"
            sizes = list(map(_size, series))
            for f in _fields(first):
                curves[f"{f}, {variant}"] = sizes, [row[f"err_{f}"] for row in series]
        marks = [(_size(row), row[f"printed_{f}"]) for row in its_rows for f in _fields(first)]
        size_name = "dt" if _refines_time(first) else "h"
        path = directory / f"table{first['table']}.png"
        plot_errors(path, size_name, curves, _title(first), marks)


def _by_table(rows: list[Row]) -> list[list[Row]]:
    return [list(its_rows) for _, its_rows in groupby(rows, itemgetter("table"))]


def _refines_time(row: Row) -> bool:
    return row["table"] == 5


def _fields(row: Row) -> str:
    return "u" if _refines_time(row) else "uq"


def _size(row: Row) -> float:
    return 1 / row["steps" if _refines_time(row) else "M"]


def _title(row: Row) -> str:
    return "Table {table}: Example {example}, ν = {nu:g}, k = {k}, {scheme}".format(**row)
