"""Pulls back through the residual of diffusion on each cell."""

from ufl.core.expr import Expr

from hdg_burgers.data.form_pullback import Pullback
from hdg_burgers.data.moments import UserFields
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.viscosity import Viscosity
from hdg_burgers.support.types import Batched
from hdg_burgers.terms.diffusion.matrices import DiffusionMatrices
from hdg_burgers.terms.diffusion.residual import residual_library


class ResidualPullback:
    """Differentiates G = -yᵀr(x), where r is the residual of diffusion on each cell.

    Attributes:
        x, y: Take each cell's (u, û), and its multipliers.
        reading: The actions that must come first.
        by_inputs: The actions that add the derivatives by the inputs to the sensitivities.
        by_state: The actions that put minus the derivative by x into `residual`.
        by_penalty: The derivative by each cell's ν̄, over the cell's volume.
    """

    def __init__(
        self,
        sensitivities: Sensitivities,
        viscosity: Viscosity | Expr,
        cells: DiffusionMatrices,
        penalty: Batched | None,
        by_state: bool = True,
        through_nu_alone: bool = False,
    ) -> None:
        """Compile the derivatives.

        Args:
            sensitivities: Takes the derivatives by the inputs.
            viscosity, cells: The parts of r. A viscosity in plain UFL is a constant.
            penalty: Where others keep a ν̄ that is not the cell's mean of ν. None if it is.
            by_state: Whether the derivative by x is needed.
            through_nu_alone: Whether to leave out of `residual` the part that a fixed ν has too.
        """
        problem = cells.problem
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
        nu = viscosity
        if isinstance(viscosity, Viscosity):
            nu = viscosity(u, q) + problem.diffusion.least
        unseen = Field(spaces.Q, q.values)  # A copy of q, which the derivative does not see.
        form = -problem.forms.weighted_A_h(nu, unseen if through_nu_alone else q, p)
        if penalty is None:
            form += nu * density * problem.forms.viscous_dx
        user_fields = UserFields(spaces)
        fields = [u, q, density] if by_state else []
        pullback = Pullback(sensitivities, user_fields.mirrored(form), fields)

        library = residual_library(spaces, cells)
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
