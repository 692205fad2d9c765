"""The distance from an exact solution."""

import math
from typing import Any, NamedTuple

import numpy as np
import ufl

from hdg_burgers.data.moments import CellIntegrals
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.support.parallel import reduced
from hdg_burgers.support.types import Batched

QuadratureChoice = int | tuple[np.ndarray, np.ndarray]


class Errors(NamedTuple):
    """L² errors, relative to the exact solution's norm, or absolute where that is zero."""

    u: float
    q: float


class ErrorIntegrals:
    """The squared L² errors of a u and a q, and the squared norms of the exact ones."""

    def __init__(
        self, symbols: Symbols, known: tuple[Any, Any], rule: QuadratureChoice, degree: int
    ) -> None:
        """`known` has the exact u and q, and `degree` is that of the u to be measured."""
        self._spaces = spaces = symbols.spaces
        if isinstance(rule, tuple):
            custom = dict(zip(("quadrature_points", "quadrature_weights"), rule, strict=True))
            dx = ufl.dx(spaces.domain, metadata={"quadrature_rule": "custom", **custom})
        else:
            dx = ufl.dx(spaces.domain, degree=rule)
        self._time = symbols.time
        self._u, self._q = (
            Field(space, lanes.zeros(spaces.batches, space.ufl_element().dim))
            for space in (spaces.space(degree, spaces.shape), spaces.Q)
        )
        exact, flux = known
        parts = (self._u - exact, exact, self._q - flux, flux)
        squares = [ufl.inner(part, part) for part in parts]
        self._integrals = CellIntegrals(spaces, squares, dx, hot=True)

    def __call__(self, u: Batched, q: Batched, time: float) -> np.ndarray:
        """A row for u and a row for q, each with the squared error and the squared norm."""
        spaces = self._spaces
        self._u.values[...] = u
        self._q.values[...] = q
        self._time.value[...] = time
        own = lanes.to_cells(self._integrals().swapaxes(0, 1), spaces.cells).sum(0)
        return reduced(spaces.comm, own).reshape(2, 2)


def relative(squared_error: float, squared_norm: float) -> float:
    """An error over the exact solution's norm, or the error itself if that is zero."""
    return math.sqrt(abs(squared_error / (squared_norm or 1.0)))
