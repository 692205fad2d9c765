"""A picture of a data set's first few samples."""

from pathlib import Path

import numpy as np

from hdg_burgers.output.picture import new_figure, save
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.store import DONE, Store

_SAMPLES = 4
_FRAMES = 4


def draw(path: Path, store: Store, places: Places, times: np.ndarray) -> None:
    """The first component: curves in 1D, and else maps, of the middle slice of a 3D grid."""
    samples = np.flatnonzero(store.status() == DONE)[:_SAMPLES].tolist()
    fractions = np.linspace(0, 1, _FRAMES) ** 2
    frames = np.unique(np.rint(fractions * (len(times) - 1)).astype(int)).tolist()
    points = places.coordinates()
    is_curve = points.shape[1] == 1
    rows = 1 if is_curve else len(frames)
    figure = new_figure(2.8 * len(samples), 2.5 * rows)
    panels = figure.subplots(rows, len(samples), squeeze=False, sharex=True, sharey=True)
    for sample, column in zip(samples, panels.T, strict=True):
        for number, frame in enumerate(frames):
            values = store.read(sample, frame, 1).reshape(len(points), -1)[:, 0]
            axes = column[number % rows]
            caption = f"t = {times[frame]:.3g}"
            axes.set_title(f"sample {sample}" + ("" if is_curve else f", {caption}"), fontsize=10)
            if is_curve:
                order = np.argsort(points[:, 0], kind="stable")
                axes.plot(points[order, 0], values[order], label=caption, linewidth=1.2)
            elif places.axes:
                grid = values.reshape(*map(len, places.axes[:2]), -1)
                image = axes.pcolormesh(*places.axes[:2], grid[:, :, grid.shape[2] // 2].T)
                figure.colorbar(image)
            else:
                figure.colorbar(axes.scatter(*points[:, :2].T, c=values, s=6))
    if is_curve:
        panels[0, 0].legend(fontsize=8)
    save(figure, path)
