"""A GIF of a run. Each frame's pixels are kept beside it, so that a restart loses none."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.output import files, vtk
from hdg_burgers.output.picture import Viewport
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import on_root
from hdg_burgers.support.types import Batched

NAME = "movie.gif"
_PIXELS = 256
_DOTS_PER_INCH = 90
_MOST_PICTURES = 300
# It lasts about so long, within what GIF players keep to for one picture.
_MILLISECONDS = 4000
_SHORTEST = 40
_LONGEST = 400


class Movie:
    """A run's GIF. A frame's file holds its time, and then u at the viewport's points."""

    def __init__(self, directory: Path, spaces: Spaces) -> None:
        self._directory = directory
        self._comm = spaces.comm
        self._view = Viewport(spaces.geometry, _PIXELS)
        self._points = Evaluation.at(spaces, self._view.points)

    def take(self, step: int, time: float, u: Batched) -> None:
        """Keep the pixels of a frame."""
        row = np.append(time, self._points.values(u))

        def keep() -> None:
            with files.replacing(self._directory / vtk.FOLDER / f"step_{step:08d}.npy") as file:
                np.save(file, row)

        on_root(self._comm, keep)

    def write(self) -> None:
        """Draw the frames that are kept, all to one scale. Only rank 0 calls this."""
        frames = sorted(vtk.frame_files(self._directory))
        paths = [path for _, path in frames if path.suffix == ".npy"]
        if not paths:
            return
        chosen = np.linspace(0, len(paths) - 1, min(len(paths), _MOST_PICTURES)).round().astype(int)
        pictures = self._pictures([paths[number] for number in chosen])
        duration = min(max(_MILLISECONDS // len(chosen), _SHORTEST), _LONGEST)
        with files.replacing(self._directory / NAME) as file:
            next(pictures).save(
                file, "GIF", save_all=True, append_images=pictures, duration=duration, loop=0
            )

    def _pictures(self, paths: list[Path]) -> Iterator[Any]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from PIL import Image

        # The figure is laid out for values that span those of all the frames.
        spanning = np.load(paths[0])[1:].reshape(len(self._view.points), -1)
        for path in paths:
            values = np.vstack([spanning[:2], np.load(path)[1:].reshape(spanning.shape)])
            spanning[:2] = np.fmin.reduce(values), np.fmax.reduce(values)
        figure = self._view.figure(spanning, 0.0)
        figure.set_dpi(_DOTS_PER_INCH)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        figure.set_layout_engine("none")
        for path in paths:
            row = np.load(path)
            self._view.show(figure, row[1:], row[0])
            canvas.draw()
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())[:, :, :3])
