"""Pictures of a solution, drawn with no display."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hdg_burgers.analysis.solution import Solution
from hdg_burgers.meshes.geometry import Geometry
from hdg_burgers.output import files
from hdg_burgers.support import checks
from hdg_burgers.support.parallel import on_root

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PIXELS = 400


def plot(solution: Solution, path: str | os.PathLike, title: str | None = None) -> None:
    """Save a picture of u: a curve in 1D, a map in 2D, and the middle slice across z in 3D.

    A vector has a panel for each component.
    """
    geometry = Geometry.of(solution.mesh)
    lower, upper = geometry.bounds
    caption = f"at t = {solution.time:g}"
    if geometry.dim == 1:
        inside_cells = geometry.mapped(np.linspace(1e-6, 1 - 1e-6, 9)[:, None]).ravel()
        points = np.sort(np.concatenate(geometry.comm.allgather(inside_cells)))[:, None]
    else:
        centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
        unit_box = np.stack(np.meshgrid(centres, centres, *[[0.5]] * (geometry.dim - 2)), axis=-1)
        points = lower + (upper - lower) * unit_box.reshape(-1, geometry.dim)
        caption += f", z = {points[0, 2]:g}" if geometry.dim == 3 else ""
    values = solution.at(points, allow_outside=True)

    def draw() -> None:
        components = values.reshape(len(points), -1).T
        figure = new_figure(5.6 if len(components) == 1 else 4.8 * len(components), 4.4)
        panels = figure.subplots(1, len(components), squeeze=False)[0]
        for axes, name, component in zip(panels, "uvw", components, strict=False):
            heading = title or f"{name} {caption}"
            axes.set(title=heading, xlabel="x", ylabel=name if geometry.dim == 1 else "y")
            if geometry.dim == 1:
                axes.plot(points, component)
                continue
            extent = (lower[0], upper[0], lower[1], upper[1])
            image = axes.imshow(component.reshape(_PIXELS, _PIXELS), origin="lower", extent=extent)
            figure.colorbar(image, axes.inset_axes((1.03, 0, 0.04, 1)), label=name)
        save(figure, Path(path))

    on_root(geometry.comm, draw)


def new_figure(width: float, height: float) -> "Figure":
    """A figure, in inches. Matplotlib is slow to import, so that waits until here."""
    from matplotlib.figure import Figure

    return Figure((width, height), dpi=120, layout="constrained")


def save(figure: "Figure", path: Path) -> None:
    """Write a figure in the format that its name suggests, making its folder if need be."""
    kind = checks.choice(
        f"the type of {path}", path.suffix[1:].lower() or "png", ["png", "pdf", "svg"]
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.replacing(path) as file:
        figure.savefig(file, format=kind, bbox_inches="tight")
