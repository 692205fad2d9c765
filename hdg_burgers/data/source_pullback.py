"""Pulls back through the moments of the source."""

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.core.expr import Expr

from hdg_burgers.algebra import dense
from hdg_burgers.data.form_pullback import MomentsPullback
from hdg_burgers.data.sensitivities import Sensitivities
from hdg_burgers.data.source import Products, Source, code_of_factors
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action, Library
from hdg_burgers.kernels.derivatives import by_constant
from hdg_burgers.kernels.kernel import parameter_table
from hdg_burgers.support.types import Batched


def source_actions(
    source: Source | None, sensitivities: Sensitivities, by_load: Batched
) -> list[Action]:
    """The actions that pass the derivatives by the present moments on to the inputs."""
    actions: list[Action] = []
    if source is None or not source.has_inputs:
        return actions
    if source.rest and (rest := MomentsPullback(sensitivities, source.rest)).by_inputs:
        actions.append(dense.copier(rest.weights, by_load, groups=1, adds=True))
        (actions if source.rest.varies else sensitivities.closing).extend(rest.emptying)
    for products in source.products:
        actions += _ProductsPullback(products, sensitivities, by_load).actions
    return actions


class _ProductsPullback:
    """Σ T(t) X. The derivatives by the moments of each X add up, and are passed on at the end."""

    def __init__(self, products: Products, sensitivities: Sensitivities, by_load: Batched) -> None:
        spaces = sensitivities.spaces
        in_space = MomentsPullback(sensitivities, products.in_space)
        sensitivities.closing.extend(in_space.emptying)
        moments = np.zeros_like(in_space.weights)
        sensitivities.opening.append(products.in_space.kernel.evaluator(moments))

        # The functions of t are the same in all the cells, so each lane has one sum for each.
        samples = np.arange(spaces.groups * lanes.LANES) % sensitivities.samples
        in_time = [expand_derivatives(ufl.as_ufl(factor)) for factor in products.in_time]
        slopes: list[Expr] = []
        owners: list[int] = []
        sums = []
        following: list[Action] = []
        for parameter in (*sensitivities.numbers, *sensitivities.tables):
            found = {j: by_constant(factor, parameter) for j, factor in enumerate(in_time)}
            found = {j: slope for j, slope in found.items() if slope is not None}
            if not found:
                continue
            if parameter in sensitivities.tables:
                nowhere = np.zeros((len(samples), 1, spaces.geometry.dim))
                array, actions = sensitivities.sums_at(parameter, nowhere, samples)
                following += actions
            else:
                array = sensitivities.sums_for([parameter], samples)
            slopes += found.values()
            owners += found.keys()
            sums += [array] * len(found)

        code, constants = code_of_factors([*in_time, *slopes])
        library = Library(
            __file__, code, FACTORS=len(in_time), SLOPES=len(slopes), CONSTANTS=len(constants)
        )
        call = library.bind(
            "pull_back",
            groups=spaces.groups,
            period=spaces.period,
            cells=spaces.cells,
            nodes=spaces.cell_nodes,
            components=spaces.components,
            component=products.component,
            constants=parameter_table(constants),
            by_load=by_load,
            moments=moments,
            by_moments=in_space.weights if in_space.by_inputs else None,
            owners=np.array(owners, np.int32),
            sums=sums,
        )
        self.actions: list[Action] = [call, *following] if slopes or in_space.by_inputs else []
