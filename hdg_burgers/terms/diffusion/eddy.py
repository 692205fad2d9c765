"""An eddy viscosity as an explicit term. It shrinks with the cells, so it is hardly stiff.

The diffusion is the usual one, but û is the mean of the two sides, and no system is solved.
"""

from pathlib import Path
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Library
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices, greatest_eigenvalues
from hdg_burgers.terms.diffusion.nonlinear import NonlinearDiffusion


def split_viscosity(problem: DiscreteProblem) -> tuple[Viscosity | None, Viscosity | None]:
    """The implicit part and the explicit part of a ν that varies."""
    viscosity = problem.diffusion.viscosity
    if viscosity is None or problem.method.diffusion != "mixed":
        return viscosity, None
    return viscosity.split()


class EddyDiffusion:
    """Prepares the actions that add the term to a load.

    Attributes:
        rate: One over its stable step on each cell, once those actions have run.
        viscosity, cells, diffusion: Its ν, its matrices, and its residual on each cell.
    """

    def __init__(
        self, problem: DiscreteProblem, viscosity: Viscosity, shapes: Shapes, load: Batched
    ) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self.viscosity = viscosity
        self.cells = cells = DiffusionMatrices(problem, "explicit_tau")
        self.diffusion = NonlinearDiffusion(problem, viscosity, cells, penalty=None)
        # A flux like slope * q has the derivative 2ν, and every scheme is stable up to λ Δt = 2.
        peaks = Field(spaces.space(0), self.diffusion.peaks[:, None])
        eigenvalues = greatest_eigenvalues(cells.for_unit_viscosity(), shapes.masses)
        self.rate: Expr = peaks * Field(spaces.space(0), eigenvalues[cells.kinds][:, None].copy())
        trace = spaces.trace
        shares = ~problem.boundary.closed_facets / trace.neighbours[trace.facets.slots]
        self._given = lanes.zeros(spaces.batches, trace.local_size)
        self._sums = np.zeros((trace.facets.size, trace.block))
        self._library = Library(
            Path(__file__).with_suffix(".c"),
            NODES=spaces.cell_nodes,
            OUTER=cells.size - spaces.cell_nodes,
            COMPONENTS=spaces.components,
            SMALL=int(cells.size <= 16),
        )
        self._arguments = {
            "groups": spaces.groups,
            "period": spaces.period,
            "cells": spaces.cells,
            "kinds": cells.kinds,
            "projection": cells.parts.projection,
            "index": trace.index,
            "shares": lanes.from_cells(shares.repeat(trace.block, axis=1)),
            "sums": self._sums,
        }
        self._load = load

    def take_boundary_values(self) -> None:
        """Take those of the symbols' time."""
        self._problem.boundary.set_values(self._given, self._problem.symbols.time.value)

    def actions(self, stage: ArrayPointer) -> list[Action]:
        """Those for a stage at the symbols' time."""
        diffusion = self.diffusion
        return [
            *self.reading(stage, diffusion.local),
            diffusion.evaluate,
            *self.collecting(diffusion.residual, self._load),
        ]

    def reading(self, stage: ArrayPointer, local: Batched) -> list[Action]:
        """The actions that give each cell a stage's u and û, and take the data of the time."""
        return [
            *self.diffusion.user_fields.updates(self._problem.symbols.time),
            *([self.take_boundary_values] if self._problem.boundary.varies else []),
            *self.spreading(stage, local, self._given),
        ]

    def spreading(self, u: ArrayPointer, local: Batched, given: Batched) -> list[Action]:
        """The actions that put a u and its û into `local`. `given` has the Dirichlet values."""
        arguments = self._arguments | {"stage": u, "local": local, "given": given, "load": None}
        return [
            self._library.bind("project", **arguments),
            *self._summing(arguments),
            self._library.bind("average", **arguments),
        ]

    def collecting(self, residual: Batched, load: Batched) -> list[Action]:
        """Their transpose: the actions that take the cells' residuals from a load."""
        arguments = self._arguments | {
            "stage": None,
            "local": residual,
            "given": None,
            "load": load,
        }
        return [*self._summing(arguments), self._library.bind("distribute", **arguments)]

    def _summing(self, arguments: dict[str, Any]) -> list[Action]:
        add_sides = self._library.bind("add_sides", **arguments)
        return [add_sides] if self._spaces.comm.size == 1 else [add_sides, self._share]

    def _share(self) -> None:
        self._spaces.trace.facets.to_all(self._sums)
