"""Diffusion as an explicit term, which solves no system.

The residual r on each cell is the hybridised one, but û is Π of the mean of the two sides. With G
for that map from u to the cells' (u, û), the term's moments are -Gᵀ r(G u + Dirichlet values).
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.arguments import ArrayPointer
from hdg_burgers.kernels.calls import Action, Call, Library
from hdg_burgers.kernels.kernel import Field, Parameter
from hdg_burgers.spaces.neighbours import Neighbours, dofs_on_facets
from hdg_burgers.support.types import Batched, Chosen, PerSample
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.residual import DiffusionResidual
from hdg_burgers.terms.diffusion.residual_pullback import ResidualPullback

# A mean û lies between zero and Πu. Its eigenvalues exceed those two cases' by less than this.
_BETWEEN_EXTREMES = 1.15
# Lumping on simplices slows those two cases more, by this at most, times (d - 1)/k.
_LUMPED_EXCESS = 0.7


class ExplicitDiffusion:
    """The explicit part of ν. Its matrices are made on first use, which may never come.

    Attributes:
        viscosity: The part of a ν that varies. None if ν is constant.
        is_active: For each sample with a constant ν, 1 while the term acts, and otherwise 0.
        load: Takes the moments of the term, added to those of a source.
        cells: The cells' matrices.
        neighbours: The lookup of u beyond the facets, which the convection shares.
    """

    def __init__(self, problem: DiscreteProblem, neighbours: Neighbours) -> None:
        self.problem = problem
        self._spaces = spaces = problem.spaces
        self.neighbours = neighbours
        self.viscosity = problem.diffusion.split(problem.method.diffusion).explicit
        self._is_eddy = bool(self.viscosity) and problem.method.diffusion == "mixed"
        self.cells = DiffusionMatrices(problem, "explicit_tau")
        self.is_active = Parameter(spaces.domain, np.ones(spaces.sample_shape), spaces.is_ensemble)
        self.load = lanes.zeros(spaces.batches, spaces.cell_size)
        self._scale = lanes.zeros(spaces.groups) + 1.0
        self._given = lanes.zeros(spaces.batches, spaces.trace.local_size)

    def begin(self) -> None:
        """Take the parameters and the boundary values as they now are."""
        self._take_boundary_values()
        if not self.viscosity:
            self.act_on(True)

    def act_on(self, chosen: Chosen | bool) -> None:
        """Let a constant ν act on some samples alone."""
        self.is_active.value[...] = chosen
        np.multiply(self.problem.diffusion.nu.value, chosen, out=self._scale)

    def rate(self) -> Expr:
        """What the term adds to each cell's rate, at the stage of the last actions.

        An eddy viscosity peaks where the convection has room to spare. So it adds only the rate
        for û = 0, and `raising` sees to it that it is stable by itself.
        """
        constants = self._spaces.space(0)
        values = self.eigenvalues_without_trace if self._is_eddy else self.eigenvalues
        eigenvalues = Field(constants, values[:, None])
        # Every scheme is stable up to λ Δt = 2, and a flux like slope * q has the derivative 2ν.
        if self.viscosity:
            return Field(constants, self._residual.greatest_nu[:, None]) * eigenvalues
        return 0.5 * self.problem.diffusion.nu * eigenvalues

    def raising(self, rate: PerSample) -> list[Action]:
        """The actions that raise a stage's rate to the one that an eddy viscosity has alone."""
        if not self._is_eddy:
            return []
        call = self._library.bind(
            "raise_rate",
            groups=self._spaces.groups,
            period=self._spaces.period,
            nu=self._residual.greatest_nu,
            eigenvalues=self.eigenvalues,
            rate=rate,
        )
        return [call]

    @cached_property
    def eigenvalues_without_trace(self) -> Batched:
        """For each cell, the fastest decay for ν = 1 and û = 0."""
        return self.cells.greatest_eigenvalues(is_continuous=False)

    def actions(self, stage: ArrayPointer, source: Batched | None) -> list[Action]:
        """The actions that fill `load` at the symbols' time. The halo must be the stage's."""
        if not self.viscosity:
            arguments = {"matrices": self.cells.unit.packed, "source": source, "load": self.load}
            return [
                *self._updates(),
                self._call("subtract_product", stage=stage, given=self._given, **arguments),
                *self._distributing(load=self.load),
            ]
        residual = self._residual
        return [
            *residual.user_fields.updates(self.problem.symbols.time),
            *self.localising(stage, residual.local),
            residual.evaluate,
            *self.subtracting(residual.residual, source, self.load),
        ]

    def facet_residuals(self) -> tuple[Batched, PerSample]:
        """Where the actions leave the residual at u's nodes on each facet, and its factor."""
        return self._arguments["fluxes"], self._scale

    def localising(self, u: ArrayPointer, local: Batched, with_data: bool = True) -> list[Action]:
        """The actions that set local = G u, with or without the Dirichlet values."""
        if not with_data:
            return [self._call("localise", stage=u, local=local)]
        return [*self._updates(), self._call("localise", stage=u, local=local, given=self._given)]

    def subtracting(self, residual: Batched, source: Batched | None, out: Batched) -> list[Action]:
        """The actions that set out = source - Gᵀ residual."""
        arguments = {"scale": lanes.zeros(self._spaces.groups) + 1.0, "load": out}
        subtract = self._call("subtract", local=residual, source=source, **arguments)
        return [subtract, *self._distributing(**arguments)]

    def _distributing(self, **arguments: Any) -> list[Action]:
        lookup = self._by_facet.lookup(with_boundary=False)._asdict()
        return [
            *self._by_facet.exchange(ArrayPointer(self._arguments["fluxes"])),
            self._call("distribute", **lookup, **arguments),
        ]

    def _updates(self) -> list[Action]:
        return [self._take_boundary_values] if self.problem.boundary.varies else []

    def _take_boundary_values(self) -> None:
        self.problem.boundary.set_values(self._given, self.problem.symbols.time.value)

    def _call(self, function: str, **arguments: Any) -> Call:
        return self._library.bind(function, **self._arguments | arguments)

    @cached_property
    def eigenvalues(self) -> Batched:
        """For each cell, a bound on the fastest decay for ν = 1."""
        continuous = self.cells.greatest_eigenvalues(is_continuous=True)
        factor = _BETWEEN_EXTREMES
        geometry = self._spaces.geometry
        # The rate of a ν that varies is doubled anyway.
        if self.problem.method.lumped_mass and geometry.is_simplex and not self.viscosity:
            factor *= 1 + _LUMPED_EXCESS * (geometry.dim - 1) / self._spaces.degree
        return factor * np.maximum(self.eigenvalues_without_trace, continuous)

    @cached_property
    def _library(self) -> Library:
        spaces = self._spaces
        facets, side = spaces.nodes_on_facets.shape
        return spaces.library(
            __file__,
            OUTER=self.cells.size - spaces.cell_nodes,
            FACETS=facets,
            SIDE=side,
            FACET_NODES=spaces.nodes_on_facets.ravel().astype(float),
            SMALL=int(self.cells.size <= 24),
        )

    @cached_property
    def _arguments(self) -> dict[str, Any]:
        spaces = self._spaces
        size = len(dofs_on_facets(spaces))
        facets = self.problem.boundary.dirichlet_facets
        is_given = lanes.from_cells(facets.repeat(size // facets.shape[1], axis=1))
        return {
            "groups": spaces.groups,
            "period": spaces.period,
            **self.neighbours.lookup(with_boundary=False)._asdict(),
            "has_given": is_given.any((1, 2)).astype(np.int8),
            "is_free": 1.0 - is_given,
            "kinds": self.cells.kinds,
            "scale": self._scale,
            "fluxes": lanes.zeros(spaces.batches, size),
            "projection": self.cells.parts.projection if size > spaces.trace.local_size else None,
            **dict.fromkeys(("matrices", "stage", "given", "local", "source", "load")),
        }

    @cached_property
    def _by_facet(self) -> Neighbours:
        return Neighbours(self._spaces, [], by_facet=True)

    @cached_property
    def _residual(self) -> DiffusionResidual:
        assert self.viscosity is not None
        return DiffusionResidual(self.viscosity, self.cells, penalty=None)


def explicit_diffusion_pullback(
    diffusion: ExplicitDiffusion,
    sensitivities: Sensitivities,
    boundary: BoundaryPullback,
    stage: ArrayPointer,
    by_load: ArrayPointer,
    by_u: Batched,
) -> list[Action]:
    """The actions that add to `by_u`, and to the derivatives by the inputs and the boundary values.

    The halo must be the stage's, and is overwritten.
    """
    problem = diffusion.problem
    nu = diffusion.viscosity or problem.diffusion.nu * diffusion.is_active
    pullback = ResidualPullback(sensitivities, nu, diffusion.cells, penalty=None)
    actions = [
        *diffusion.localising(stage, pullback.x),
        *diffusion.neighbours.exchange(by_load),
        *diffusion.localising(by_load, pullback.y, with_data=False),
        *pullback.reading,
        *pullback.by_state,
        *pullback.by_inputs,
        *diffusion.subtracting(pullback.residual, by_u, by_u),
    ]
    if (by_values := boundary.by_values) is not None:
        on_facets = pullback.residual[:, problem.spaces.cell_size :]
        actions.append(partial(np.subtract, by_values, on_facets, out=by_values))
    return actions
