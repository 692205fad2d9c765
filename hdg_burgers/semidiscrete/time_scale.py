"""The time in which convection and diffusion cross the domain."""

import math

import numpy as np
import ufl

from hdg_burgers.data.choices import TimeSettings
from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.spaces.spaces import Layout, spaces_for
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import global_range
from hdg_burgers.support.types import Batched, Time


def crossing_rate(problem: DiscreteProblem, u: Batched) -> float:
    """Roughly how often convection and diffusion cross the domain in a unit of time."""
    spaces = problem.spaces
    extent = spaces.geometry.extent
    # One node's value stands for its cell.
    value = Field(spaces.space(0, spaces.shape), u[:, : spaces.components])
    axes = map(ufl.as_vector, np.eye(spaces.geometry.dim).tolist())
    speed = sum(problem.equation.speed(value, value, axis) for axis in axes)
    speeds, volumes = CellIntegrals(spaces, [speed, 1])()
    _, fastest = global_range(spaces.comm, speeds / volumes)
    return fastest / extent + math.pi**2 * problem.diffusion.greatest() / extent**2


def time_scale_of(stated: Problem, method: HDG, start: Time) -> float:
    """The crossing time of the initial data, or of its boundary values if that is shorter."""
    spaces = spaces_for(stated.mesh, Layout.of(stated, method))
    problem = DiscreteProblem(stated, method, spaces, TimeSettings(start, math.inf))
    problem.begin()
    initial = problem.initial.projection()
    on_boundary = lanes.zeros(spaces.batches, spaces.trace.local_size)
    problem.boundary.set_values(on_boundary, problem.start)
    rates = []
    for extreme in (None, *global_range(spaces.comm, on_boundary)):
        u = initial if extreme is None else initial + extreme
        problem.take_first(u)
        rates.append(crossing_rate(problem, u))
    if not np.isfinite(rates[0]):
        raise InputError("the initial data, or the flux or the viscosity there, is NaN or infinite")
    if not np.nanmax(rates) > 0:
        raise InputError(
            "nothing moves or diffuses in the initial data, so the problem has no time scale. "
            "Give initial data of about the size that u will have."
        )
    return float(1 / np.nanmax(rates))
