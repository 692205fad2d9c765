"""The standard errors of a fit, and the unknowns that its data cannot tell apart."""

import numpy as np

from hdg_burgers.studies.fitting.measurements import Measurements
from hdg_burgers.studies.fitting.misfit import Trial
from hdg_burgers.studies.fitting.search import Model
from hdg_burgers.studies.fitting.unknowns import Unknowns

# A change of the scaled unknowns that moves the values by less than this is not seen at all.
_UNSEEN = 2e-4
# An unknown with more than this fraction in such changes is not determined.
_INVOLVED = 1e-2


def standard_errors(
    model: Model, best: Trial, unknowns: Unknowns, data: Measurements
) -> np.ndarray:
    """The linearised problem's standard errors, infinite for what is not determined.

    Without sigmas, the size of the errors in the data is estimated from the weighted residuals.

    A penalty |R p|² biases the values by H⁻¹RᵀR p, for the curvature H. The errors allow for that,
    with R p taken as random. Its mean square is that of the fitted table, over the degrees of
    freedom that the data has decided.
    """
    strengths, directions = np.linalg.eigh(model.curvature)
    is_seen = strengths > _UNSEEN**2
    inverse = directions[:, is_seen] / strengths[is_seen] @ directions[:, is_seen].T
    scaled = model.sensitivities * model.scales
    decided = (inverse * (scaled.T @ scaled)).sum(1)
    if data.sigmas is not None:
        variance = data.sigmas.min() ** 2 / np.sum((data.sigmas.min() / data.sigmas) ** 2)
    else:
        freedom = len(best.residuals) - decided.sum()
        variance = best.residuals @ best.residuals / freedom if freedom > 0.5 else np.inf
    is_determined = np.linalg.norm(directions[:, ~is_seen], axis=1) < _INVOLVED
    squares = variance * np.where(is_determined, inverse.diagonal(), 1.0)
    for name in np.unique(unknowns.names):
        is_own = unknowns.names == name
        roughness = unknowns.roughness[:, is_own]
        rough = roughness @ best.vector[is_own]
        # Up to `variance`, the inverse of the curvature has allowed for the penalty already.
        excess = max(rough @ rough / max(decided[is_own].sum(), 1.0) - variance, 0.0)
        biases = roughness @ (model.scales[is_own, None] * inverse[is_own])
        squares += excess * (biases**2).sum(0)
    return np.where(is_determined, model.scales * np.sqrt(squares), np.inf)
