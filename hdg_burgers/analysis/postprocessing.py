"""A better u, of degree k + 1, found on each cell from q and the mean of u."""

import numpy as np
import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.hdg.forms import Forms
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError


def require_superconvergence(spaces: Spaces, tau: float | str | None, viscosity: object) -> None:
    """Refuse the settings with which q, and so the result, lacks the extra order."""
    k = spaces.degree
    needs = {
        f"flux_degree = {k}": spaces.flux_degree == k,
        f"trace_degree = {k}": spaces.trace_degree == k,
        "a tau that does not grow as the mesh is refined, such as 1/(the domain's size)": (
            isinstance(tau, float)
        ),
        "a viscosity above zero": not isinstance(viscosity, float) or viscosity > 0,
    }
    if missing := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(f"post-processing gains an order only with {' and '.join(missing)}")


def postprocessed(
    spaces: Spaces, forms: Forms, means: list[np.ndarray], q: np.ndarray
) -> np.ndarray:
    """Batched values of degree k + 1, from each component's batched means and from q."""
    scalar = spaces.space(spaces.degree + 1)
    shaped = spaces.space(spaces.degree + 1, spaces.shape)
    w = ufl.TestFunction(scalar)
    no_flux = ufl.zero(spaces.geometry.dim)
    stiffness = spaces.kernel(forms.postprocessing(ufl.TrialFunction(scalar), no_flux, w))
    volumes = spaces.kernel(forms.mass(ufl.as_ufl(1.0), w))
    flat = Field(shaped, lanes.zeros(spaces.batches, shaped.ufl_element().dim))
    loads = spaces.kernel(
        forms.postprocessing(flat, Field(spaces.Q, q), ufl.TestFunction(shaped))
    )()

    better = spaces.as_columns(flat.values)
    for chunk in lanes.chunks(spaces.batches, better.shape[1]):
        # The first node is held at zero, and the mean is put right afterwards.
        inverse = dense.invert(stiffness(chunk)[:, 1:, 1:].copy())
        dense.multiply(better[chunk, 1:], inverse, spaces.as_columns(loads[chunk])[:, 1:], -1.0)
    weights = volumes()
    weights /= weights.sum(1, keepdims=True)
    for component, mean in zip(spaces.split(flat.values), means, strict=True):
        component += (mean - (weights * component).sum(1))[:, None]
    return flat.values
