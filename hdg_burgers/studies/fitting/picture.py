"""The picture of a fit: the data beside the model, the residuals, and each table that was found."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.model.table import Table
from hdg_burgers.output.picture import new_figure, save
from hdg_burgers.studies.fitting.measurements import Measurements

_MOST_DOTS = 5000
_MOST_TABLES = 3


def draw_fit(
    path: Path,
    data: Measurements,
    fitted: np.ndarray,
    tables: Mapping[str, Table],
    errors: Mapping[str, Any],
) -> None:
    """Save it. `fitted` has the model's value for each measurement."""
    shown = list(tables.items())[:_MOST_TABLES]
    figure = new_figure(4.2 * (2 + len(shown)), 3.4)
    values, residuals, *others = figure.subplots(1, 2 + len(shown))
    some = slice(None, None, -(-len(fitted) // _MOST_DOTS))
    x = data.points[some, 0]
    t = data.times[some]
    # A few gauges are drawn against the time, and anything else against x.
    by_time = len(np.unique(x)) * 5 < len(np.unique(t))
    along, across = (t, x) if by_time else (x, t)
    along_name, across_name = "tx" if by_time else "xt"
    dots = values.scatter(along, data.values[some], 14, across, label="measured")
    values.scatter(along, fitted[some], 1, "black", label="fitted")
    values.set(xlabel=along_name, title="u")
    values.legend()
    residuals.scatter(along, (fitted - data.values)[some], 6, across)
    residuals.set(xlabel=along_name, title="fitted minus measured")
    figure.colorbar(dots, ax=residuals, label=across_name)
    for axes, (name, table) in zip(others, shown, strict=True):
        _draw_table(axes, name, table, errors[name])
    save(figure, path)


def _draw_table(axes: Any, name: str, table: Table, errors: np.ndarray) -> None:
    names = list(table.axes)
    if len(names) == 1:
        margins = np.where(np.isfinite(errors), 2 * errors, np.nan)
        axes.errorbar(table.axes[names[0]], table.values, margins, marker=".")
        axes.set(xlabel=names[0], title=f"{name}, ± 2 standard errors")
        return
    middle = tuple(size // 2 for size in table.values.shape[2:])
    plane = table.values[:, :, *middle].T
    image = axes.pcolormesh(table.axes[names[0]], table.axes[names[1]], plane, shading="gouraud")
    axes.set(xlabel=names[0], ylabel=names[1], title=name)
    axes.figure.colorbar(image, ax=axes)
