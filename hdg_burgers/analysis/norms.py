"""The distance from an exact solution."""

import math
from typing import Any, NamedTuple

import numpy as np
import ufl

from hdg_burgers.data.moments import UserFields
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced

QuadratureChoice = int | tuple[np.ndarray, np.ndarray]


class Errors(NamedTuple):
    """L² errors, relative to the exact solution's norm, or absolute where that is zero."""

    u: float
    q: float


def relative_errors(
    spaces: Spaces,
    ours: tuple[np.ndarray, np.ndarray],
    known: Any,
    time: float,
    rule: QuadratureChoice,
) -> Errors:
    """The errors of batched u and q against the known ones, by a rule's degree or its points."""
    if isinstance(rule, tuple):
        custom = dict(zip(("quadrature_points", "quadrature_weights"), rule, strict=True))
        dx = ufl.dx(spaces.domain, metadata={"quadrature_rule": "custom", **custom})
    else:
        dx = ufl.dx(spaces.domain, degree=rule)
    u, q = ours
    exact, flux = known
    parts = (Field(spaces.V, u) - exact, exact, Field(spaces.Q, q) - flux, flux)
    # Testing against four constants gives the four integrals in one pass.
    squares = ufl.as_vector([ufl.inner(part, part) for part in parts])
    user_fields = UserFields(spaces)
    kernel = user_fields.kernel(
        ufl.dot(squares, ufl.TestFunction(spaces.space(0, (4,)))) * dx, hot=True
    )
    user_fields.update(time)
    totals = reduced(spaces.comm, lanes.to_cells(kernel(), spaces.cells).sum(0)).tolist()
    return Errors(
        *(math.sqrt(abs(error / (size or 1.0))) for error, size in (totals[:2], totals[2:]))
    )
