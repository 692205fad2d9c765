"""Observed orders of convergence, and their plot."""

import math
from collections.abc import Sequence
from pathlib import Path

from hdg_burgers.output.picture import new_figure, save


def observed_order(errors: Sequence[float | None], refinement: float) -> float | None:
    """The order that two errors show, the second being `refinement` times finer."""
    coarse, fine = errors
    if not coarse or not fine or math.isnan(coarse + fine) or refinement == 1:
        return None
    return math.log(coarse / fine, refinement)


def plot_errors(
    path: Path,
    size_name: str,
    curves: dict[str, tuple[list, list]],
    title: str = "",
    printed: Sequence[tuple] = (),
) -> None:
    """Save a log-log plot. Each curve is labelled with the order of its last segment."""
    figure = new_figure(5.6, 4.4)
    axes = figure.subplots()
    for label, (sizes, errors) in curves.items():
        order = observed_order(errors[-2:], sizes[-2] / sizes[-1]) if len(sizes) > 1 else None
        shown = label if order is None else f"{label}, order {order:.2f}"
        axes.plot(sizes, errors, "o-", label=shown, fillstyle="none")
    if printed:
        axes.plot(*zip(*printed, strict=True), "kx", label="printed")
    # Errors that are all zero or unknown have no place on a logarithmic axis.
    scale = "log" if any(e and e > 0 for _, errors in curves.values() for e in errors) else "linear"
    axes.set(xscale="log", yscale=scale, xlabel=size_name, ylabel="relative L² error", title=title)
    # Over a short range, the labels of a logarithmic axis would run into each other.
    marked = sorted({size for sizes, _ in curves.values() for size in sizes})
    axes.set_xticks([], minor=True)
    axes.set_xticks(marked, [f"{size:.3g}" for size in marked])
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    save(figure, path)
