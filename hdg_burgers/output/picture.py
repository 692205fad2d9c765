"""Pictures of a solution, drawn with no display."""

import os
from functools import cache
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hdg_burgers.analysis.solution import Solution
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.output import files
from hdg_burgers.support import checks
from hdg_burgers.support.parallel import together

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 400


def plot(
    solution: Solution, path: str | os.PathLike | None = None, title: str | None = None
) -> "Figure | None":
    """Draw u: a curve in 1D, a map in 2D, and the middle slice across z in 3D.

    Args:
        solution: What to draw. A vector has a panel for each component.
        path: A PNG, PDF or SVG file to save the picture in.
        title: In place of the name and the time.

    Returns:
        Without a path, the Matplotlib figure on rank 0, which a notebook shows. Otherwise None.

    Raises:
        InputError: If the path has another type.

    Example:
        >>> solution = solve(Problem(mesh, 0.1, initial="sin(pi*x)"), HDG(2), 0.5, steps=10)
        >>> plot(solution).axes[0].get_title()
        'u at t = 0.5'
        >>> plot(solution, "u.png")
    """
    checks.instance("solution", solution, Solution)
    view = Viewport(Geometry.of(solution.mesh), _PIXELS)
    values = solution.at(view.points, allow_outside=True)
    comm = solution.mesh.comm
    with together(comm):
        figure = view.figure(values, solution.time, title) if comm.rank == 0 else None
        if figure and path is not None:
            save(figure, checks.path("path", path))
    return figure if path is None else None


class Viewport:
    """The points at which a picture needs u, and how it is drawn from the values there."""

    def __init__(self, geometry: Geometry, pixels: int) -> None:
        self._dim = geometry.dim
        self._pixels = pixels
        self._lower, self._upper = lower, upper = geometry.bounds
        if geometry.dim == 1:
            inside_cells = geometry.mapped(np.linspace(1e-6, 1 - 1e-6, 9)[:, None]).ravel()
            self.points = np.sort(np.concatenate(geometry.comm.allgather(inside_cells)))[:, None]
        else:
            centres = (np.arange(pixels) + 0.5) / pixels
            axes = [centres, centres, np.array([0.5])][: geometry.dim]
            unit_box = np.stack(np.meshgrid(*axes), axis=-1)
            self.points = lower + (upper - lower) * unit_box.reshape(-1, geometry.dim)

    def figure(self, values: np.ndarray, time: float, title: str | None = None) -> "Figure":
        """A new figure."""
        components = values.reshape(len(self.points), -1).T
        figure = new_figure(5.6 if len(components) == 1 else 4.8 * len(components), 4.4)
        panels = figure.subplots(1, len(components), squeeze=False)[0]
        for axes, name, component in zip(panels, "uvw", components, strict=False):
            axes.set(xlabel="x", ylabel=name if self._dim == 1 else "y")
            if self._dim == 1:
                axes.plot(self.points, component)
                continue
            extent = (self._lower[0], self._upper[0], self._lower[1], self._upper[1])
            image = axes.imshow(component.reshape(self._pixels, -1), origin="lower", extent=extent)
            figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), label=name)
        self.show(figure, values, time, title)
        return figure

    def show(
        self, figure: "Figure", values: np.ndarray, time: float, title: str | None = None
    ) -> None:
        """Put other values into such a figure, and keep its scales."""
        caption = f"at t = {time:g}" + (f", z = {self.points[0, 2]:g}" if self._dim == 3 else "")
        components = values.reshape(len(self.points), -1).T
        for axes, name, component in zip(figure.axes, "uvw", components, strict=False):
            axes.set_title(title or f"{name} {caption}")
            if self._dim == 1:
                axes.lines[0].set_ydata(component)
            else:
                axes.images[0].set_data(component.reshape(self._pixels, -1))


def new_figure(width: float, height: float) -> "Figure":
    """A figure, in inches."""
    return _figure_class()((width, height), dpi=120, layout="constrained")


@cache
def _figure_class() -> "type[Figure]":
    """Matplotlib is slow to import, so that waits until here."""
    from matplotlib.figure import Figure

    class InlineFigure(Figure):
        """A notebook shows it, whether or not pyplot has been imported."""

        def _repr_png_(self) -> bytes:
            file = BytesIO()
            self.savefig(file, format="png", bbox_inches="tight")
            return file.getvalue()

    return InlineFigure


def save(figure: "Figure", path: Path) -> None:
    """Write a figure in the format that its name suggests, making its folder if need be."""
    suffix = path.suffix[1:].lower() or "png"
    kind = checks.choice(f"the type of {path}", suffix, ["png", "pdf", "svg"])
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.replacing(path) as file:
        figure.savefig(file, format=kind, bbox_inches="tight")
