"""Pulls back through a viscosity that varies."""

from functools import partial
from pathlib import Path

import numpy as np

from hdg_burgers.data.boundary_pullback import BoundaryPullback
from hdg_burgers.data.form_pullback import KernelPullback, Pullback
from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action, Library
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.argmax import winners_on_cells
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.penalty import Penalty


class ViscosityPullback:
    """Differentiates G = -yᵀr(x), where r is the residual of diffusion on each cell.

    Attributes:
        x, y: Take each cell's (u, û), and its multipliers.
        reading: The actions that must come first.
        by_inputs: Those that add the derivatives by the inputs to the sensitivities.
        by_state: Those that put minus the derivative by x into `residual`.
        by_penalty: The derivative by each cell's ν̄, over the cell's volume.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        sensitivities: Sensitivities,
        viscosity: Viscosity,
        cells: DiffusionMatrices,
        penalty: Batched | None,
        through_nu_alone: bool = False,
    ) -> None:
        """Compile the derivatives.

        Args:
            problem, sensitivities, viscosity, cells: What r is made of, and the inputs.
            penalty: Where others keep a ν̄ that is not the cell's mean of ν. None if it is.
            through_nu_alone: Whether to leave out of `residual` the part that a fixed ν has too.
        """
        spaces = problem.spaces
        self.x, self.y, self.residual = (
            lanes.zeros(spaces.batches, spaces.local_size) for _ in range(3)
        )
        u = Field(spaces.V, self.x[:, : spaces.cell_size])
        q, p = (
            Field(spaces.Q, lanes.zeros(spaces.batches, spaces.flux_places.size)) for _ in range(2)
        )
        density = Field(spaces.space(0), lanes.zeros(spaces.batches, 1))
        self.by_penalty = density.values[:, 0]
        nu = viscosity(u, q) + problem.diffusion.least
        unseen = Field(spaces.Q, q.values)  # A copy of q, which the derivative does not see.
        form = -problem.forms.weighted_A_h(nu, unseen if through_nu_alone else q, p)
        if penalty is None:
            form += nu * density * problem.forms.viscous_dx
        user_fields = UserFields(spaces)
        fields = [u, q, density] if viscosity.changes else []
        pullback = Pullback(sensitivities, user_fields.mirrored(form), fields)

        library = Library(
            Path(__file__).with_suffix(".c"),
            NODES=spaces.cell_nodes,
            COMPONENTS=spaces.components,
            WIDTH=cells.size,
            FLUXES=len(spaces.flux_places),
            PLACES=spaces.flux_places,
            SMALL=int(cells.size <= 16),
        )
        shared = {
            "batches": spaces.batches,
            "kinds": cells.kinds,
            "flux": cells.parts.flux,
            "stabilisation": cells.parts.stabilisation,
            "volumes": lanes.from_cells(spaces.volumes),
            "y": self.y,
        }
        spread = library.bind(
            "spread", **shared, x=self.x, q=q.values, p=p.values, density=density.values
        )
        self.reading: list[Action] = [*user_fields.updates(problem.symbols.time), spread]
        self.by_inputs = pullback.by_inputs
        self.by_state = list(pullback.by_fields)
        if fields:
            collect = library.bind(
                "collect",
                **shared,
                by_u=pullback.by[u],
                by_q=pullback.by[q],
                integrals=pullback.by[density],
                penalty=penalty,
                stabilises=not through_nu_alone,
                residual=self.residual,
            )
            self.by_state.append(collect)


class PenaltyPullback:
    """That of a ν̄ which is the greatest mean of a ν(u), on any cell or Dirichlet facet."""

    def __init__(
        self, penalty: Penalty, sensitivities: Sensitivities, boundary: BoundaryPullback
    ) -> None:
        self._spaces = sensitivities.spaces
        self._penalty = penalty
        self._boundary = boundary
        pull_back = partial(KernelPullback, sensitivities)
        self._in_cells = pull_back(penalty.means.kernel, [penalty.means.u])
        self._on_facets = (
            pull_back(penalty.on_boundary, [penalty.g]) if penalty.on_boundary else None
        )

    def __call__(self, z: Batched, densities: Batched) -> Batched:
        """The derivative by z, from a `ViscosityPullback.by_penalty`. It is collective."""
        spaces = self._spaces
        penalty = self._penalty
        volumes = lanes.from_cells(spaces.volumes)
        by_penalty = spaces.sample_sum(densities * volumes).ravel()
        candidates = penalty.candidates(z)
        winners = winners_on_cells(spaces, candidates, spaces.sample_maximum(candidates.max(1)))
        by_candidates = np.zeros(candidates.shape)
        by_candidates.reshape(-1)[winners.places] = winners.shares * by_penalty[winners.samples]

        self._in_cells.weights[:, 0] = by_candidates[:, 0] / volumes
        self._in_cells()
        if self._on_facets and penalty.on_boundary:
            self._on_facets.weights[:, ::2] = by_candidates[:, 1:] / penalty.on_boundary()[:, 1::2]
            self._on_facets()
            if self._boundary.by_values is not None:
                self._boundary.by_values += self._on_facets.by[penalty.g]
        return self._in_cells.by[penalty.means.u]
