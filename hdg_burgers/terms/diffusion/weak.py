"""A constant ν as an explicit term, for the steps in which it is no stiffer than convection.

The matrices are the usual ones, but û is the mean of the two sides, and no system is solved.
"""

from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np

from hdg_burgers.algebra.dense import SymmetricMatrices
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.hdg.shapes import Shapes
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Library
from hdg_burgers.spaces.neighbours import Neighbours
from hdg_burgers.support.parallel import global_range, reduced
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices, greatest_eigenvalues


class WeakDiffusion:
    """It makes nothing until it may be of use, so a stiff run does not pay for it."""

    def __init__(self, problem: DiscreteProblem, shapes: Shapes) -> None:
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._shapes = shapes
        self._nu = problem.diffusion.greatest()
        smallest, _ = global_range(spaces.comm, spaces.sizes)
        self._least_rate = self._nu * (spaces.degree + 1) ** 3 / smallest**2

    def rate_below(self, bound: float) -> float | None:
        """One over its stable step, if that does not exceed a bound. It is collective."""
        return self._rate if self._least_rate <= bound and self._rate <= bound else None

    @cached_property
    def load(self) -> Batched:
        """Where the actions leave the moments of the source and the diffusion together."""
        return lanes.zeros(self._spaces.batches, self._spaces.cell_size)

    def actions(
        self, stage: ArrayPointer, source: Batched | None, neighbours: Neighbours
    ) -> list[Action]:
        """Those for a stage at the symbols' time. The neighbours' halo must be that stage's."""
        spaces = self._spaces
        boundary = self._problem.boundary
        fluxes, given, by_facet = self._on_facets
        block = spaces.trace.block
        is_given = lanes.from_cells(boundary.closed_facets.repeat(block, axis=1))
        library = Library(
            Path(__file__).with_suffix(".c"),
            NODES=spaces.cell_nodes,
            OUTER=spaces.nodes_on_facets.size,
            COMPONENTS=spaces.components,
            FACET_NODES=spaces.nodes_on_facets.ravel().astype(float),
            SMALL=int(self._matrices.size <= 24),
        )
        arguments = {
            "batches": spaces.batches,
            "has_given": is_given.any((1, 2)).astype(np.int8),
            "is_free": 1.0 - is_given,
            "given": given,
            "stage": stage,
            "kinds": self._matrices.kinds,
            "matrices": self._matrices.packed,
            "source": source,
            "fluxes": fluxes,
            "load": self.load,
        }
        return [
            *([self._take_boundary_values] if boundary.varies else []),
            library.bind("diffuse", **arguments, **neighbours.lookup(False)._asdict()),
            *by_facet.exchange(ArrayPointer(fluxes)),
            library.bind("distribute", **arguments, **by_facet.lookup(False)._asdict()),
        ]

    @cached_property
    def _on_facets(self) -> tuple[Batched, Batched, Neighbours]:
        """Room for the fluxes, the Dirichlet values, and where to find the neighbours' fluxes."""
        spaces = self._spaces
        fluxes = lanes.zeros(spaces.batches, spaces.trace.local_size)
        given = lanes.zeros(spaces.batches, spaces.trace.local_size)
        self._problem.boundary.set_values(given, self._problem.symbols.time.value)
        return fluxes, given, Neighbours(spaces, [], by_facet=True)

    def _take_boundary_values(self) -> None:
        self._problem.boundary.set_values(self._on_facets[1], self._problem.symbols.time.value)

    @cached_property
    def _matrices(self) -> SymmetricMatrices:
        matrices = DiffusionMatrices(self._problem, "explicit_tau").for_unit_viscosity()
        matrices.packed *= self._nu
        return matrices

    @cached_property
    def _rate(self) -> float:
        """Every scheme is stable up to λ Δt = 2."""
        eigenvalues = greatest_eigenvalues(self._matrices, self._shapes.masses)
        return float(reduced(self._spaces.comm, eigenvalues.max(initial=0.0), MPI.MAX)) / 2
