"""Integrals of the user's data, which may change from one evaluation to the next."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Kernel
from hdg_burgers.operators.data import Numerical, Symbols
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import global_range, together


class Inputs:
    """Keeps the fields that stand for the user's functions up to date, on some cells."""

    def __init__(self, spaces: Spaces, cells: np.ndarray | slice = slice(None)) -> None:
        self._spaces, self._cells = spaces, cells
        everywhere = isinstance(cells, slice)
        self._coordinates = spaces.coordinates if everywhere else spaces.coordinates_of(cells)
        self._updates: list[Callable[[float], None]] = []

    def kernel(self, form: ufl.Form, hot: bool = False) -> Kernel:
        """Compile a form that may hold DOLFINx functions."""
        functions = [f for f in form.coefficients() if isinstance(f, fem.Function)]
        if functions:
            form = ufl.replace(form, {function: self._mirror(function) for function in functions})
        return Kernel(form, self._coordinates, hot)

    def sampled(self, data: Numerical, degree: int, facets: np.ndarray | None) -> Field:
        """A field of values at quadrature points: in the cells, or on their marked facets."""
        geometry = self._spaces.geometry
        mesh = self._spaces.mesh if facets is None else self._spaces.facet_mesh
        if mesh.topology.dim:
            element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
            points, _ = element.custom_quadrature()
        else:
            element, points = basix.ufl.element("DG", mesh.basix_cell(), 0), np.zeros((1, 0))
        wanted: Any = np.s_[:]
        if facets is not None:
            wanted = facets[self._cells].repeat(len(points), axis=1).ravel()
            points = geometry.on_facets(points)
        places = geometry.mapped(points, self._cells)
        values = np.zeros(places.shape[:2])
        places = places.reshape(-1, geometry.dim)[wanted]
        field = Field(ufl.FunctionSpace(mesh.ufl_domain(), element), lanes.from_cells(values))

        def update(time: float) -> None:
            with together(self._spaces.comm):
                if len(places):
                    values.ravel()[wanted] = data(places, time)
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
        dofs = block * nodes.repeat(block, axis=1) + np.arange(nodes.shape[1] * block) % block
        index = lanes.from_cells(dofs)
        field = Field(space, lanes.zeros(*index.shape[:-1]))
        self._updates.append(lambda time: np.copyto(field.values, function.x.array[index]))
        return field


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
        self._symbols, self.varies = symbols, symbols.varies(data)
        self.cells = slice(None) if facets is None else np.flatnonzero(facets.any(1))
        self._inputs = Inputs(spaces, self.cells)
        if isinstance(data, Numerical):
            data = self._inputs.sampled(data, degree, facets)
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
