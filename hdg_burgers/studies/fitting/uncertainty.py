"""The standard errors of a fit, and the unknowns that its data cannot tell apart."""

import numpy as np

from hdg_burgers.studies.fitting.measurements import Measurements
from hdg_burgers.studies.fitting.search import Model

# A change of the scaled unknowns that moves the values by less than this is not seen at all.
_UNSEEN = 2e-4
# An unknown with more than this fraction in such changes is not determined.
_INVOLVED = 1e-2


def standard_errors(model: Model, residuals: np.ndarray, data: Measurements) -> np.ndarray:
    """The linearised problem's standard errors, infinite for what is not determined.

    Without sigmas, the size of the errors in the data is estimated from the weighted residuals.
    """
    strengths, directions = np.linalg.eigh(model.curvature)
    is_seen = strengths > _UNSEEN**2
    inverse = directions[:, is_seen] / strengths[is_seen] @ directions[:, is_seen].T
    if data.sigmas is not None:
        variance = data.sigmas.min() ** 2 / np.sum((data.sigmas.min() / data.sigmas) ** 2)
    else:
        scaled = model.sensitivities * model.scales
        freedom = len(residuals) - np.vdot(inverse, scaled.T @ scaled)
        variance = residuals @ residuals / freedom if freedom > 0.5 else np.inf
    is_determined = np.linalg.norm(directions[:, ~is_seen], axis=1) < _INVOLVED
    errors = model.scales * np.sqrt(variance * np.where(is_determined, inverse.diagonal(), 1.0))
    return np.where(is_determined, errors, np.inf)
