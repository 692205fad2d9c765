"""A better u, of degree k + 1, found on each cell from q and the mean of u."""

import ufl

from hdg_burgers.algebra import dense
from hdg_burgers.analysis.context import ProblemSummary, Workspace
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model import formula
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError, UnderResolvedWarning
from hdg_burgers.support.parallel import warn
from hdg_burgers.support.types import Batched


def require_superconvergence(spaces: Spaces, problem: ProblemSummary) -> None:
    """Refuse the settings with which q or the means of u, and so u*, lack the extra order."""
    k = spaces.degree
    geometry = spaces.geometry
    # An earlier release's solution has None for the default, which is a multiple of 1/h.
    grows = problem.tau in (None, "diameter") or formula.mentions(problem.tau, "h")
    is_implicit = problem.explicit_tau is None and not problem.has_potential
    is_viscous = not isinstance(problem.viscosity, float) or problem.viscosity > 0
    needs = {
        f"flux_degree = {k}": spaces.flux_degree == k,
        f"trace_degree = {k}": spaces.trace_degree == k,
        "a tau that does not read h, such as 1/(the domain's size)": (
            not (grows and is_viscous and is_implicit)
        ),
        "a viscosity above zero": is_viscous,
        "lumped_mass = false, or a degree above 1": k > 1 or not problem.lumped_mass,
        "simplices, or parallelograms or parallelepipeds in place of these distorted cells": (
            geometry.is_simplex or geometry.is_affine
        ),
    }
    if missing := [need for need, is_met in needs.items() if not is_met]:
        raise InputError(f"post-processing gains an order only with {' and '.join(missing)}")
    if not is_implicit:
        # The default may choose another diffusion, so it is not refused.
        message = 'post-processing is sure to gain an order only with diffusion = "implicit"'
        warn(spaces.comm, message, UnderResolvedWarning)


def postprocessed(workspace: Workspace, u: Batched, q: Batched) -> Batched:
    """The values of u*, from a solution's u and q."""
    spaces = workspace.spaces
    forms = workspace.local_problems.forms
    means = [workspace.measures.cell_means(part) for part in spaces.split(u)]
    scalar = spaces.space(spaces.degree + 1)
    shaped = spaces.space(spaces.degree + 1, spaces.shape)
    w = ufl.TestFunction(scalar)
    no_flux = ufl.zero(spaces.geometry.dim)
    stiffness = spaces.kernel(forms.postprocessing(ufl.TrialFunction(scalar), no_flux, w))
    volumes = spaces.kernel(forms.mass(ufl.as_ufl(1.0), w))
    flat = Field(shaped, lanes.zeros(spaces.batches, shaped.ufl_element().dim))
    load = forms.postprocessing(flat, Field(spaces.Q, q), ufl.TestFunction(shaped))
    loads = spaces.kernel(load)()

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
