"""Integrals and values of the user's data, which may change from one evaluation to the next."""

from collections.abc import Callable
from functools import partial
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from hdg_burgers.data.symbols import Components, Numerical, Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action
from hdg_burgers.kernels.kernel import Field, Kernel, Parameter
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import together


class UserFields:
    """Keeps the fields that stand for the user's functions up to date, on some cells."""

    def __init__(self, spaces: Spaces, cells: np.ndarray | slice = slice(None)) -> None:
        self._spaces = spaces
        self._cells = cells
        self._updates: list[Callable[[Any], None]] = []

    def mirrored(self, form: Any) -> Any:
        """A form or an expression, with fields in the place of DOLFINx functions."""
        found = ufl.algorithms.extract_coefficients(form)
        fields = {f: self._mirror(f) for f in found if isinstance(f, fem.Function)}
        return ufl.replace(form, fields) if fields else form

    def kernel(self, form: ufl.Form, hot: bool = False) -> Kernel:
        """Compile a form that may hold DOLFINx functions."""
        return self._spaces.kernel(self.mirrored(form), hot, self._cells)

    def sampled(self, data: Any, rule: "Quadrature", facets: np.ndarray | None) -> Any:
        """UFL for data. A Numerical is sampled in the cells, or on their marked facets."""
        if not isinstance(data, Numerical):
            return data
        spaces = self._spaces
        geometry = spaces.geometry
        points = rule.points
        wanted: Any = np.s_[:]
        if facets is not None:
            wanted = facets[self._cells].repeat(len(points), axis=1).ravel()
            points = geometry.on_facets(points)
        places = geometry.mapped(points, self._cells)
        values = np.zeros(places.shape[:2])
        places = places.reshape(-1, geometry.dim)[wanted]
        samples = geometry.samples[self._cells].repeat(len(points))[wanted]
        field = Field(rule.space(), lanes.from_cells(values))
        # An ensemble's samples have the same places, and each has its own time.
        owners: list = [...]
        if spaces.is_ensemble:
            owners = [np.flatnonzero(samples == s) for s in np.unique(samples)]

        def update(time: ArrayLike) -> None:
            found = np.zeros(len(places))
            times = np.broadcast_to(time, spaces.sample_shape).ravel()
            with together(spaces.comm):
                for sample, own in enumerate(owners if len(places) else ()):
                    found[own] = data(places[own], float(times[sample]), sample)
            values.ravel()[wanted] = found
            field.values[...] = lanes.from_cells(values)

        self._updates.append(update)
        return field

    def follow(self, update: Callable[[Any], None]) -> None:
        """Have other fields renewed along with these, by a function of the time."""
        self._updates.append(update)

    def update(self, time: ArrayLike) -> None:
        """Read the user's functions again."""
        for update in self._updates:
            update(time)

    def updates(self, time: Parameter) -> list[Action]:
        """The actions that `update` at whatever time a parameter then holds, if any are needed."""
        return [partial(self.update, time.value)] if self._updates else []

    def _mirror(self, function: fem.Function) -> Field:
        space = function.function_space
        nodes = space.dofmap.list[self._spaces.geometry.mesh_cells[self._cells]]
        block = space.dofmap.bs
        dofs = block * nodes.repeat(block, axis=1) + np.arange(nodes.shape[1] * block) % block
        index = lanes.from_cells(dofs)
        field = Field(space, lanes.zeros(*index.shape[:-1]))
        self._updates.append(lambda time: np.copyto(field.values, function.x.array[index]))
        return field


class Quadrature:
    """A quadrature rule on the reference cell or facet, by its degree or by its points."""

    def __init__(self, spaces: Spaces, points: int | np.ndarray, on_facets: bool = False) -> None:
        self._spaces = spaces
        self._on_facets = on_facets
        geometry = spaces.geometry
        self._cell = geometry.facet_type if on_facets else geometry.cell_type
        self.degree = points if isinstance(points, int) else None
        if self._cell == basix.CellType.point:
            self.points = np.zeros((1, 0))
            self.weights = np.ones(1)
        elif isinstance(points, int):
            self.points, self.weights = basix.make_quadrature(self._cell, points)
        else:
            self.points = points
            self.weights = np.ones(len(points))

    def space(self, shape: tuple[int, ...] = ()) -> ufl.FunctionSpace:
        """The space of values at the points."""
        if self._cell == basix.CellType.point:
            return self._spaces.space(0, shape, on_facets=True)
        rule = {"points": self.points, "weights": self.weights}
        chosen = rule if self.degree is None else {"degree": self.degree}
        domain = self._spaces.facet_domain if self._on_facets else self._spaces.domain
        return ufl.FunctionSpace(domain, basix.ufl.quadrature_element(self._cell, shape, **chosen))

    def measure(self) -> ufl.Measure:
        """dx or ds with this rule."""
        measure = ufl.ds if self._on_facets else ufl.dx
        if self.degree is not None:
            return measure(self._spaces.domain, degree=self.degree)
        custom = {"quadrature_points": self.points, "quadrature_weights": self.weights}
        return measure(self._spaces.domain, metadata={"quadrature_rule": "custom", **custom})


class Moments:
    """The integrals of data against a basis: on all cells, or on the cells of marked facets.

    Attributes:
        cells: The cells that the kernel covers.
        user_fields: The user's functions, which must be up to date when the kernel runs.
    """

    def __init__(
        self,
        symbols: Symbols,
        data: Components,
        rule: Quadrature,
        test: ufl.FunctionSpace,
        facets: np.ndarray | None = None,
        factor: Any = 1,
        hot: bool = False,
    ) -> None:
        """Compile the integrals of factor * data. `facets` is a mask of shape (cells, facets)."""
        self._symbols = symbols
        self.varies = symbols.varies(data)
        self.cells = slice(None) if facets is None else np.flatnonzero(facets.any(1))
        self.user_fields = UserFields(symbols.spaces, self.cells)
        parts = [self.user_fields.sampled(part, rule, facets) for part in data]
        w = ufl.TestFunction(test)
        integrand = ufl.inner(ufl.as_vector(parts), w) if w.ufl_shape else parts[0] * w
        form = factor * integrand * rule.measure()
        self.kernel = self.user_fields.kernel(form, hot or self.varies)

    @classmethod
    def at_points(cls, symbols: Symbols, data: Components, points: np.ndarray) -> "Moments":
        """Moments that are the data's values at some reference points of each cell."""
        spaces = symbols.spaces
        quadrature = Quadrature(spaces, points)
        per_volume = 1 / abs(ufl.JacobianDeterminant(spaces.domain))
        values = quadrature.space((len(data),) if len(data) > 1 else ())
        return cls(symbols, data, quadrature, values, factor=per_volume)

    def __call__(self, time: ArrayLike) -> np.ndarray:
        """The moments at a time, batched."""
        self.set_time(time)
        return self.kernel()

    def actions(self, out: np.ndarray) -> list[Action]:
        """The actions that put the moments at the symbols' time into an array."""
        return [*self.user_fields.updates(self._symbols.time), self.kernel.evaluator(out)]

    def set_time(self, time: ArrayLike) -> None:
        """Make the kernel read the data of a time."""
        self._symbols.time.value[...] = time
        self.user_fields.update(time)


class CellIntegrals:
    """The integrals of some scalars over each cell, which one kernel finds together."""

    def __init__(
        self, spaces: Spaces, scalars: Components, dx: ufl.Measure | None = None, hot: bool = False
    ) -> None:
        """The default measure is the midpoint rule. The scalar 1 gives the cells' volumes."""
        self._user_fields = UserFields(spaces)
        dx = dx or ufl.dx(spaces.domain, degree=1)
        test = ufl.TestFunction(spaces.space(0, (len(scalars),)))
        integrand = sum(scalar * test[number] for number, scalar in enumerate(scalars))
        self.kernel = self._user_fields.kernel(integrand * dx, hot)

    def __call__(self) -> np.ndarray:
        """The integrals at the symbols' time, of the shape (scalars, batches, LANES)."""
        self._user_fields.update(0.0)  # Only DOLFINx functions are read, and they have no time.
        return self.kernel().swapaxes(0, 1)
