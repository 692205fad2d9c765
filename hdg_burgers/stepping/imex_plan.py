"""The work of each stage of an IMEX pair, planned from its tableaux alone.

Stage i starts from z = u + dt Σⱼ (ãᵢⱼ Eⱼ + aᵢⱼ Kⱼ), over the earlier stages j. It solves
U = z + dt aᵢᵢ Kᵢ for the diffusion Kᵢ, and then evaluates the explicit terms Eᵢ at U. The kernel
that does so also sums up the next stage's z, or the result, while the cell is in cache.
"""

from typing import NamedTuple

import numpy as np

from hdg_burgers.stepping.tableaux import Pair


class Slope(NamedTuple):
    """The name of a slope: the diffusion Kⱼ, or the explicit terms Eⱼ."""

    is_implicit: bool
    stage: int


class StagePlan(NamedTuple):
    """The work of one stage.

    Attributes:
        fraction: The stage's time, as a fraction of the step.
        diagonal: aᵢᵢ, which may be zero. None if nothing needs Kᵢ.
        evaluates: Whether anything needs Eᵢ.
        terms: The earlier slopes in the next sum, with their weights.
        own_weight: The weight of Eᵢ in the next sum.
        keeps_slope: Whether Eᵢ is needed again after that.
    """

    fraction: float
    diagonal: float | None
    evaluates: bool
    terms: dict[Slope, float]
    own_weight: float
    keeps_slope: bool


def plan_stages(pair: Pair, is_viscous: bool, estimates_error: bool) -> list[StagePlan]:
    """The stages that have anything to do. The last leaves the result behind."""
    implicit, explicit = pair.arrays()
    implicit = implicit * is_viscous
    last_evaluated = int(np.flatnonzero(explicit.any(0))[-1])
    estimate = error_weights(pair, is_viscous) if estimates_error else {}
    plans = []
    for i in range(len(explicit) - 1):
        evaluates = i <= last_evaluated
        diagonal = float(implicit[i, i]) if implicit[:, i].any() else None
        if diagonal is None and not evaluates:
            continue
        terms = _nonzero(implicit[i + 1, : i + 1], explicit[i + 1, :i])
        is_in_later_sum = explicit[i + 2 : last_evaluated + 2, i].any()
        keeps_slope = bool(is_in_later_sum) or Slope(False, i) in estimate
        fraction = float(explicit[i].sum())
        own_weight = float(explicit[i + 1, i])
        plans.append(StagePlan(fraction, diagonal, evaluates, terms, own_weight, keeps_slope))
    return plans


def error_weights(pair: Pair, is_viscous: bool) -> dict[Slope, float]:
    """The slopes' weights in the result, less those in the embedded scheme's."""
    implicit, explicit = pair.arrays()
    embedded_implicit, embedded_explicit = pair.embedded_weights()
    return _nonzero(
        (implicit[-1] - embedded_implicit) * is_viscous, explicit[-1] - embedded_explicit
    )


def _nonzero(implicit: np.ndarray, explicit: np.ndarray) -> dict[Slope, float]:
    weights = {Slope(True, j): weight for j, weight in enumerate(implicit.tolist())}
    weights |= {Slope(False, j): weight for j, weight in enumerate(explicit.tolist())}
    return {slope: weight for slope, weight in weights.items() if weight}
