"""Where a data set's values are taken: on a grid, at the user's points, or at u's own nodes."""

from math import prod
from typing import Any

import numpy as np

from hdg_burgers.analysis.points import Evaluation, checked_points, nodes_of
from hdg_burgers.model.fields import PLACES, grid_fractions
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_MOST_POINTS = 2**27


class Places:
    """The points, checked.

    Attributes:
        axes: The coordinates of a grid. Empty if the points are a list.
        shape: The shape of one frame.
        are_nodes: Whether the values are the coefficients of u, cell after cell.
    """

    def __init__(self, spaces: Spaces, grid: Any, points: Any) -> None:
        self._spaces = spaces
        geometry = spaces.geometry
        lower, upper = geometry.bounds
        volume = spaces.volumes.sum()
        is_box = volume > (1 - 1e-9) * prod(upper - lower)
        if points is None:
            points = "centres" if is_box or grid is not None else "coefficients"
        kind = "list"
        if isinstance(points, str):
            kind = checks.choice("points", points, (*PLACES, "coefficients"))
        if grid is not None and kind not in PLACES:
            raise InputError('grid needs points = "centres" or "nodes"')
        self.axes: list[np.ndarray] = []
        self.are_nodes = kind == "coefficients"
        if kind in PLACES:
            for axis, count in enumerate(self._counts(grid)):
                fractions = grid_fractions(count, kind, axis in spaces.periodic)
                self.axes.append(lower[axis] + fractions * (upper[axis] - lower[axis]))
        elif self.are_nodes:
            self._listed = nodes_of(spaces)
        else:
            self._listed = checked_points(points, geometry.dim)
            if not len(self._listed):
                raise InputError("points must not be empty")
        self.shape = (*(map(len, self.axes) if self.axes else [len(self._listed)]), *spaces.shape)

    def coordinates(self) -> np.ndarray:
        """Shape (points, dim)."""
        if not self.axes:
            return self._listed
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1).reshape(-1, len(self.axes))

    def evaluation(self, spaces: Spaces) -> Evaluation:
        """The matrix that gives the values from u on the data set's own spaces, or on finer."""
        if self.are_nodes and spaces is self._spaces:
            return Evaluation.at_nodes(spaces)
        points = self.coordinates()
        if self.are_nodes:
            # Just inside its own cell, a node has one value.
            by_cell = points.reshape(self._spaces.cells, -1, points.shape[1])
            inside = by_cell + 1e-7 * (by_cell.mean(1, keepdims=True) - by_cell)
            points = inside.reshape(points.shape)
        matrix = Evaluation.at(spaces, points)
        return matrix if self.axes else matrix.require_inside("points:")

    def _counts(self, grid: Any) -> list[int]:
        spaces = self._spaces
        sides = np.ptp(self._spaces.geometry.bounds, axis=0)
        if grid is None:
            grid = [max(2, round(side * spaces.degree / spaces.sizes.mean())) for side in sides]
        given = checks.sequence("grid", grid) if np.ndim(grid) else [grid] * len(sides)
        if len(given) != len(sides):
            raise InputError(f"grid must have {len(sides)} entries, not {len(given)}")
        counts = [checks.integer("grid", count) for count in given]
        if prod(counts) > _MOST_POINTS:
            raise InputError(
                f"grid has {prod(counts):,} points, and the limit is {_MOST_POINTS:,}: a frame "
                "must fit in memory, and the file on the disk"
            )
        return counts
