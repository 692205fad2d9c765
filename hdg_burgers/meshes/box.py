"""Meshes of intervals, rectangles and cuboids."""

from dataclasses import dataclass
from math import prod
from typing import Any, Self

from mpi4py import MPI

import dolfinx.mesh
import numpy as np

from hdg_burgers.meshes.geometry import CELL_DIMENSIONS
from hdg_burgers.meshes.partition import partitioner_for
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_DIAGONALS = ("left", "right", "crossed", "left_right", "right_left")


@dataclass(frozen=True)
class Box:
    """A box and its division into cells, not yet built."""

    corners: list[list[float]]
    divisions: list[int]
    cell_type: str
    diagonal: str = "left"

    @classmethod
    def checked(cls, box: Any, cells: Any, cell_type: Any = None, diagonal: Any = "left") -> Self:
        """From the values in a case file."""
        corners = [c if isinstance(c, list) else [c] for c in checks.sequence("box", box)]
        if [len(corner) for corner in corners] not in ([1, 1], [2, 2], [3, 3]):
            raise InputError(
                f"box must be two corners, like [[0, 0], [1, 1]], not {checks.shown(box)}"
            )
        lower, upper = ([checks.number("box", x) for x in corner] for corner in corners)
        if not all(1e-50 < b - a < 1e50 for a, b in zip(lower, upper, strict=True)):
            raise InputError(f"box must list its lower corner and then its upper one, not {box}")
        dim = len(lower)
        given = cells if isinstance(cells, list) else [cells] * dim
        counts = [checks.integer("cells", n) for n in given]
        if len(counts) != dim:
            raise InputError(f"cells must have {dim} entries, as the box has, not {len(counts)}")
        kinds = [name for name, its_dim in CELL_DIMENSIONS.items() if its_dim == dim]
        kind = checks.choice("cell_type", kinds[0] if cell_type is None else cell_type, kinds)
        return cls([lower, upper], counts, kind, checks.choice("diagonal", diagonal, _DIAGONALS))

    @property
    def cells(self) -> int:
        """How many cells the mesh will have."""
        parts = {"triangle": 4 if self.diagonal == "crossed" else 2, "tetrahedron": 6}
        return prod(self.divisions) * parts.get(self.cell_type, 1)

    def build(self, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
        """The distributed mesh."""
        corners = np.array(self.corners, dtype=float)
        counts = self.divisions
        kind = dolfinx.mesh.CellType[self.cell_type]
        ghosts = dolfinx.mesh.GhostMode.none
        options: dict[str, Any] = {
            "ghost_mode": ghosts,
            "partitioner": partitioner_for(comm, ghosts),
        }
        if len(counts) == 1:
            return dolfinx.mesh.create_interval(comm, counts[0], corners[:, 0], **options)
        if len(counts) == 2:
            options["diagonal"] = dolfinx.mesh.DiagonalType[self.diagonal]
            return dolfinx.mesh.create_rectangle(comm, corners, counts, kind, **options)
        return dolfinx.mesh.create_box(comm, corners, counts, kind, **options)
