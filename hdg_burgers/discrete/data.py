"""Turns the user's data, of whatever kind, into UFL that a kernel can read."""

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients, extract_type

from hdg_burgers import checks, formula
from hdg_burgers.discrete.overflow import without_overflow
from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.errors import InputError
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel, Parameter
from hdg_burgers.parallel import global_range, together
from hdg_burgers.problem import AXES, Data, Problem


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

    def _call(self, name: str, function: Callable) -> Any:
        """Symbols are tried first, as they can be compiled and differentiated."""
        try:
            with warnings.catch_warnings(action="error"):
                value = function(self.x, self.t)
        except Exception:
            return Numerical(name, function)
        return (
            value
            if isinstance(value, ufl.core.expr.Expr) or type(value) in (int, float)
            else Numerical(name, function)
        )

    def _read_exact(self, data: Data) -> Any:
        exact = self.read("exact", data)
        if isinstance(exact, Numerical):
            with together(self._spaces.comm):
                exact(self._spaces.geometry.vertices[:1, 0], 0.0)
            raise InputError(
                "exact is differentiated, so it must be a formula or give UFL, not NumPy values"
            )
        # UFL cannot differentiate what does not mention the mesh.
        return (
            exact
            if extract_type(exact, ufl.SpatialCoordinate)
            else exact + 0 * self.x[0] + ufl.conditional(self.x[0] < self.x[0], 1, 0)
        )


def _with_time(name: str, function: Callable) -> Callable:
    """A function of (x, t), from one of (x, t) or of x alone."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of x, or of x and t") from None
    required = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    if len(required) > 1 or any(
        p.name in ("t", "time") or p.kind is p.VAR_POSITIONAL for p in parameters
    ):
        return function
    return lambda x, t: function(x)


class Inputs:
    """Keeps the fields that stand for the user's functions up to date, on some cells."""

    def __init__(self, spaces: Spaces, cells: np.ndarray | slice = slice(None)) -> None:
        self._spaces, self._cells = spaces, cells
        self._coordinates = (
            spaces.coordinates if isinstance(cells, slice) else spaces.coordinates_of(cells)
        )
        self._updates: list[Callable[[float], None]] = []

    def kernel(self, form: ufl.Form, hot: bool = False) -> Kernel:
        """Compile a form that may hold DOLFINx functions."""
        functions = [f for f in form.coefficients() if isinstance(f, fem.Function)]
        if functions:
            form = ufl.replace(form, {function: self._mirror(function) for function in functions})
        return Kernel(form, self._coordinates, hot)

    def sampled(self, data: Numerical, degree: int, facets: np.ndarray | None = None) -> Field:
        """A field of values at quadrature points: in the cells, or on their marked facets."""
        geometry = self._spaces.geometry
        mesh = self._spaces.mesh if facets is None else self._spaces.facet_mesh
        domain, cell = mesh.ufl_domain(), mesh.basix_cell()
        if cell == basix.CellType.point:
            element, points = basix.ufl.element("DG", cell, 0), np.zeros((1, 0))
        else:
            element = basix.ufl.quadrature_element(cell, degree=degree)
            points, _ = element.custom_quadrature()
        places = geometry.mapped(
            points if facets is None else geometry.on_facets(points), self._cells
        )
        values = np.zeros(places.shape[:2])
        wanted = (
            np.ones_like(values, bool) if facets is None else facets.repeat(len(points), axis=1)
        )
        field, places = (
            Field(ufl.FunctionSpace(domain, element), lanes.from_cells(values)),
            places[wanted],
        )

        def update(time: float) -> None:
            with together(self._spaces.comm):
                if len(places):
                    values[wanted] = data(places, time)
            field.values[...] = lanes.from_cells(values)

        self._updates.append(update)
        return field

    def update(self, time: float) -> None:
        """Read the user's functions again."""
        for update in self._updates:
            update(time)

    def _mirror(self, function: fem.Function) -> Field:
        space = function.function_space
        nodes, block = space.dofmap.list[: self._spaces.cells][self._cells], space.dofmap.bs
        dofs = (block * nodes[:, :, None] + np.arange(block)).reshape(
            len(nodes), nodes.shape[1] * block
        )
        index = lanes.from_cells(dofs)
        field = Field(space, lanes.zeros(*index.shape[:-1]))
        self._updates.append(lambda time: np.copyto(field.values, function.x.array[index]))
        return field


def varies(data: Any, symbols: Symbols) -> bool:
    """Whether data can change during a run, with time or at the hands of a callback."""
    if isinstance(data, Numerical):
        return True
    return bool(extract_coefficients(data) or extract_type(data, ufl.Constant) - {symbols.nu})


class Moments:
    """The integrals of data against the basis of V on all cells, or of M on marked facets."""

    def __init__(
        self,
        spaces: Spaces,
        symbols: Symbols,
        data: Any,
        degree: int,
        facets: np.ndarray | None = None,
    ) -> None:
        """Compile the integrals. `facets` is a mask of shape (cells, facets)."""
        self._symbols, self.varies = symbols, varies(data, symbols)
        self.cells = slice(None) if facets is None else np.flatnonzero(facets.any(1))
        self._inputs = Inputs(spaces, self.cells)
        if isinstance(data, Numerical):
            data = self._inputs.sampled(
                data, degree, None if facets is None else facets[self.cells]
            )
        self._spaces, self._data, self._degree = spaces, data, degree
        test, measure = (spaces.V, ufl.dx) if facets is None else (spaces.M, ufl.ds)
        form = data * ufl.TestFunction(test) * measure(spaces.domain, degree=degree)
        self._kernel = self._inputs.kernel(form, hot=self.varies)

    def __call__(self, time: float) -> np.ndarray:
        """The moments at a time, batched."""
        self._set_time(time)
        return self._kernel()

    def range_at(self, time: float) -> tuple[float, float]:
        """The least and the greatest value at the cells' quadrature points."""
        spaces = self._spaces
        element = basix.ufl.quadrature_element(spaces.geometry.cell_type, degree=self._degree)
        test = ufl.TestFunction(ufl.FunctionSpace(spaces.domain, element))
        forms = (factor * test * ufl.dx(spaces.domain) for factor in (self._data, 1.0))
        weighted, weights = map(self._inputs.kernel, forms)
        self._set_time(time)
        return global_range(spaces.comm, weighted() / weights())

    def _set_time(self, time: float) -> None:
        self._symbols.time.value[...] = time
        self._inputs.update(time)
