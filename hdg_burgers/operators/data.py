"""Turns the user's data, of whatever kind, into UFL that a kernel can read."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type

from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model import formula
from hdg_burgers.model.overflow import without_overflow
from hdg_burgers.model.problem import AXES, Data, Problem
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import together


@dataclass(frozen=True)
class Numerical:
    """Data that only NumPy can evaluate: a function of points, of shape (3, n), and time."""

    name: str
    function: Callable[[np.ndarray, float], Any]

    def __call__(self, points: np.ndarray, time: float) -> np.ndarray:
        """The values at points of shape (n, dim)."""
        x = np.zeros((3, len(points)))
        x[: points.shape[1]] = points.T
        try:
            values = np.asarray(self.function(x, time)).astype(float, casting="same_kind")
            return np.broadcast_to(values, (1, len(points)))[0]
        except Exception as error:
            raise InputError(
                f"{self.name} gives neither UFL nor one real number for each point "
                f"({type(error).__name__}: {error})"
            ) from error


class Symbols:
    """The x, t and ν that data may use, and the reading of data in terms of them."""

    def __init__(self, problem: Problem, spaces: Spaces) -> None:
        self._spaces = spaces
        self.time = Parameter(spaces.domain)
        self.nu = Parameter(spaces.domain, problem.viscosity)
        self.x, self.t = ufl.SpatialCoordinate(spaces.domain), ufl.variable(self.time)
        self._names = {
            **{name: float(value) for name, value in problem.parameters.items()},
            **dict(zip(AXES, self.x, strict=False)),
            "t": self.t,
            "nu": self.nu,
        }
        self.exact = None if problem.exact is None else self._read_exact(problem.exact)

    def read(self, name: str, data: Data) -> Any:
        """A scalar UFL expression, or a Numerical."""
        if isinstance(data, str):
            data = formula.parse(name, data, self._names)
        elif callable(data) and not isinstance(data, ufl.core.expr.Expr):
            data = self._call(name, _with_time(name, data))
        if isinstance(data, Numerical):
            return data
        if isinstance(data, Real):
            return ufl.as_ufl(checks.number(name, data))
        if not isinstance(data, ufl.core.expr.Expr) or data.ufl_shape != ():
            raise InputError(
                f"{name} must be a number, a formula, scalar UFL, a DOLFINx function or a "
                f"callable, not {checks.shown(data)}"
            )
        if any(domain != self._spaces.domain for domain in ufl.domain.extract_domains(data)):
            raise InputError(f"{name} lives on another mesh. Interpolate it onto the problem's.")
        return without_overflow(data)

    def varies(self, data: Any) -> bool:
        """Whether data can change during a run, with time or at the hands of a callback."""
        if isinstance(data, Numerical):
            return True
        return bool(extract_coefficients(data) or extract_type(data, ufl.Constant) - {self.nu})

    def _call(self, name: str, function: Callable) -> Any:
        """Symbols are tried first, as they can be compiled and differentiated."""
        try:
            with warnings.catch_warnings(action="error"):
                value = function(self.x, self.t)
        except Exception:
            return Numerical(name, function)
        is_symbolic = isinstance(value, ufl.core.expr.Expr) or type(value) in (int, float)
        return value if is_symbolic else Numerical(name, function)

    def _read_exact(self, data: Data) -> Any:
        exact = self.read("exact", data)
        if isinstance(exact, Numerical):
            # A function that is simply broken deserves its own message.
            with together(self._spaces.comm):
                exact(self._spaces.geometry.vertices[:1, 0], 0.0)
            raise InputError(
                "exact is differentiated, so it must be a formula or give UFL, not NumPy values"
            )
        if extract_type(exact, ufl.SpatialCoordinate):
            return exact
        # UFL cannot take the gradient of what does not mention x, and would simplify 0 * x away.
        return exact + ufl.conditional(self.x[0] < self.x[0], 1, 0)


def _with_time(name: str, function: Callable) -> Callable:
    """A function of (x, t), from one of (x, t) or of x alone."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of x, or of x and t") from None
    required = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    names_time = any(p.name in ("t", "time") or p.kind is p.VAR_POSITIONAL for p in parameters)
    return function if len(required) > 1 or names_time else lambda x, t: function(x)
