"""Prints the loops over a cell's points, for the kernels that need a neighbour's values.

FFCx would compute each cell's geometry again at every point. Here that is looked up.
"""

from collections.abc import Sequence
from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr

from hdg_burgers.kernels.calls import Library
from hdg_burgers.kernels.factorisation import Factorised, definitions_for
from hdg_burgers.kernels.pointwise import Statements, Value, constant_value, spread
from hdg_burgers.support.errors import InputError

# With so few products of a point and a node, the loops are unrolled and zeros are left out. With
# more, sums are factorised where they can be.
_SMALL = 400


class Integral(NamedTuple):
    """An integral over a cell, or over all its facets in turn.

    Attributes:
        integrand: Linear in the test function. On facets, it must scale with the normal's length.
        rate: A scalar whose integral, over the cell's size, bounds one over the stable step.
        points, weights: The rule, on the reference cell.
        normals: For facets: the reference normal at each point, scaled by the facet's size.
    """

    integrand: Expr
    rate: Expr
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None


class StageIntegrals(NamedTuple):
    """The two integrals of an explicit operator.

    Attributes:
        u: The unknown.
        outer: Stands for the values beyond the facets.
        outer_basis: The basis of those values, at one facet's points.
        is_ensemble: Whether the lanes hold one cell of several samples.
    """

    in_cells: Integral
    on_facets: Integral
    u: ufl.Coefficient
    outer: ufl.Coefficient
    outer_basis: np.ndarray
    is_ensemble: bool

    @property
    def points(self) -> np.ndarray:
        """The quadrature points in the cell, and then those on its facets."""
        return np.vstack([self.in_cells.points, self.on_facets.points])


class StageKernel:
    """The loops of one kernel, and what they read.

    Attributes:
        fields: The coefficients that C does not have by name, in its order.
        constants: The constants that the loops read, in C's order.
        uses_x: Whether the cells' nodes must follow the fields.
        is_small: Whether its loops are unrolled.
        library: The compiled kernel, once `compile` has run.
    """

    def __init__(
        self,
        integrals: StageIntegrals,
        expressions: Sequence[Expr],
        is_affine: bool,
        named: dict[ufl.Coefficient, str],
    ) -> None:
        """`expressions` are all that the loops will print. `named` are C's arrays beside u."""
        self.integrals = integrals
        self.is_affine = is_affine
        self.named = {integrals.u: "u", integrals.outer: "outer"} | named
        fields = {each for part in expressions for each in extract_coefficients(part)}
        constants = {each for part in expressions for each in extract_type(part, ufl.Constant)}
        self.fields = sorted(fields - self.named.keys(), key=lambda field: field.count())
        self.constants = sorted(constants, key=lambda constant: constant.count())
        self.uses_x = any(extract_type(part, ufl.SpatialCoordinate) for part in expressions)
        self.mesh = integrals.u.ufl_function_space().ufl_domain()
        nodes = integrals.u.ufl_element().basix_element.dim
        self.is_small = nodes * len(integrals.points) <= _SMALL
        self._tables: dict[str, Any] = {}

    def loops(self) -> tuple["Loop", "Loop"]:
        """An empty loop over the cell's points, and one over those of its facets."""
        in_cells, on_facets = self.integrals[:2]
        return Loop(self, in_cells, 0), Loop(self, on_facets, len(in_cells.points))

    def compile(self, path: Path, preamble: str, **macros: Any) -> None:
        """Compile a C file, after some code that holds the loops."""
        integrals = self.integrals
        points = len(integrals.points)
        facets = len(integrals.on_facets.points) // len(integrals.outer_basis)
        nodes = integrals.u.ufl_element().basix_element.dim
        components = prod(integrals.u.ufl_shape)
        macros |= {
            "NODES": nodes,
            "COMPONENTS": components,
            "OUTER": facets * integrals.outer_basis.shape[1] * components,
            "METRIC": (self.mesh.geometric_dimension**2 + 1) * (1 if self.is_affine else points),
            "AFFINE": int(self.is_affine),
            "IN_LANES": int(integrals.is_ensemble),
            "SMALL": int(self.is_small),
            "CONSTANTS": len(self.constants),
        }
        shared = Path(__file__).with_suffix(".h").read_text(encoding="utf-8")
        code = shared + definitions_for(preamble) + preamble
        self.library = Library(path, lambda: code, **macros, **self._tables)

    def table(self, values: np.ndarray) -> str:
        """The name of a constant table in C."""
        for name, known in self._tables.items():
            if np.array_equal(known, values):
                return name
        name = f"TABLE_{len(self._tables)}"
        self._tables[name] = values
        return name


class Loop:
    """A C loop over one integral's points q. Its expressions must have no derivatives left.

    Attributes:
        first_point: The number of its first point, among those of both integrals.
    """

    def __init__(self, kernel: StageKernel, integral: Integral, first_point: int) -> None:
        self._kernel = kernel
        self._integral = integral
        self.first_point = first_point
        self._shape = kernel.integrals.u.ufl_shape
        self._dim = kernel.mesh.geometric_dimension
        self._code = Statements()
        self._updates: list[str] = []
        # Factorised sums stand outside the loop, and share arrays with it.
        self._before: list[str] = []
        self._after: list[str] = []
        self._arrays: dict[object, str] = {}

    def add_moments(self, integrand: Expr, mixing: np.ndarray | None = None) -> None:
        """Add to `r` the integrals against u's basis, or against its combinations by a matrix."""
        code = self._code
        integral = self._integral
        dim = self._dim
        element = self._kernel.integrals.u.ufl_element().basix_element
        basis = element.tabulate(1, integral.points)[..., 0]
        if mixing is not None:
            basis = basis @ mixing
        terms = []
        for number, component in enumerate(np.ndindex(*self._shape)):
            factor = partial(self._factor_of_test, integrand, component)
            # Gradients carry det J themselves.
            slopes = [factor((axis,)) for axis in range(dim)]
            factors = [code.product(factor(()), self._size())]
            for row in range(dim):
                products = [
                    code.product(self._metric(row * dim + i), slopes[i]) for i in range(dim)
                ]
                factors.append(code.sum(*products))
            for table, value in zip(basis, factors, strict=True):
                if value != 0 and (factorised := self._factorised(self._weighted(table), element)):
                    self._integrate(factorised, number, value)
                else:
                    terms += self._term(f"r[i * {prod(self._shape)} + {number}]", table, value)
        self._updates.append(f"EACH(i, {element.dim}) {{ {' '.join(terms)} }}")

    def add_outer_moments(self, integrand: Expr, array: str) -> None:
        """Add to an array the integrals against the basis of the values beyond the facets."""
        table, start = self._outer_basis()
        terms = []
        for number, component in enumerate(np.ndindex(*self._shape)):
            target = f"{array}[{start} + i * {prod(self._shape)} + {number}]"
            terms += self._term(target, table, self._factor_of_test(integrand, component, ()))
        self._updates.append(f"EACH(i, {table.shape[1]}) {{ {' '.join(terms)} }}")

    def add_integral(self, integrand: Expr, target: str, condition: str = "1") -> None:
        """Add a scalar's integral to a C variable, if a C condition holds."""
        value = self._code.product(self._code.value(integrand, self._leaf), self._size())
        if value != 0:
            weight = f"{self._kernel.table(self._integral.weights)}[q]"
            self._updates.append(f"if ({condition}) {target} += {weight} * {spread(value)};")

    def add_totals(self, integrand: Expr) -> None:
        """Add to `totals` the integrals against a test function of 1.

        That array has the components of the cell's integral, and then those of each facet's.
        """
        code = self._code
        weight = f"{self._kernel.table(self._integral.weights)}[q]"
        points = len(self._kernel.integrals.outer_basis)
        column = "0" if self._integral.normals is None else f"(1 + q / {points})"
        for number, component in enumerate(np.ndindex(*self._shape)):
            value = code.product(self._factor_of_test(integrand, component, ()), self._size())
            target = f"totals[{column} * COMPONENTS + {number}]"
            self._updates.append(f"{target} += {weight} * {spread(value)};")

    def __str__(self) -> str:
        body = [f"  {line}" for line in (*self._code.lines, *self._updates)]
        loop = [f"EACH(q, {len(self._integral.points)}) {{", *body, "}"]
        return "".join(f"  {line}\n" for line in (*self._before, *loop, *self._after))

    def _term(self, target: str, table: np.ndarray, value: Value) -> list[str]:
        if value == 0:
            return []
        weighted = self._kernel.table(self._weighted(table))
        return [f"ADD({target}, {weighted}[q][i], {spread(value)});"]

    def _weighted(self, table: np.ndarray) -> np.ndarray:
        return table * self._integral.weights[:, None]

    def _factorised(self, table: np.ndarray, element: Any) -> Factorised | None:
        if self._kernel.is_small or element.dim == 1 or len(element.points) != element.dim:
            return None
        points = self._integral.points
        facets = len(points) // len(self._kernel.integrals.outer_basis)
        grids = 1 if self._integral.normals is None else facets
        return Factorised.of(table, points, grids, element.points)

    def _new_array(self, key: object) -> str:
        """Declare a C array with a value for each point, and return its name."""
        name = self._arrays[key] = f"at_points_{self.first_point}_{len(self._arrays)}"
        self._before.append(f"lanes {name}[{len(self._integral.points)}];")
        return name

    def _integrate(self, table: Factorised, component: int, value: Value) -> None:
        array = self._new_array(key=object())
        self._updates.append(f"{array}[q] = {spread(value)};")
        stride = prod(self._shape)
        self._after += table.integration(f"r + {component}", stride, array, self._kernel.table)

    def _combined(self, table: np.ndarray, element: Any, nodal: str, stride: int) -> Value:
        """The sum of a table's row for the loop's point, times some nodal values."""
        key = nodal, table.tobytes()
        if key not in self._arrays and (factorised := self._factorised(table, element)):
            array = self._new_array(key)
            self._before += factorised.evaluation(array, nodal, stride, self._kernel.table)
        if key in self._arrays:
            return self._code.named(f"{self._arrays[key]}[q]")
        return self._dot(table, nodal, stride)

    def _dot(self, table: np.ndarray, nodal: str, stride: int) -> Value:
        name = self._kernel.table(table)
        return self._code.named(f"DOT({name}[q], {table.shape[1]}, {nodal}, {stride})")

    def _size(self) -> Value:
        """|det J| at the loop's point. On facets it is 1, as the normal carries the measure."""
        return self._metric(self._dim**2) if self._integral.normals is None else 1.0

    def _factor_of_test(self, integrand: Expr, *chosen: tuple) -> Value:
        """What multiplies one component of the test function, or one of its derivatives."""

        def with_test(terminal: Expr, *which: tuple) -> Value:
            if isinstance(terminal, ufl.Argument):
                return float(which == chosen)
            return self._leaf(terminal, *which)

        return self._code.value(integrand, with_test)

    def _leaf(
        self, terminal: Expr, component: tuple[int, ...], directions: tuple[int, ...]
    ) -> Value:
        """A terminal's value, or one of its derivatives, at the loop's point."""
        code = self._code
        kernel = self._kernel
        integral = self._integral
        dim = self._dim
        entry = int(np.ravel_multi_index(component, terminal.ufl_shape)) if component else 0
        if isinstance(terminal, ufl.Constant):
            return constant_value(code, kernel.constants, terminal, component)
        if isinstance(terminal, ufl.FacetNormal) and integral.normals is not None:
            normals = kernel.table(integral.normals)
            return code.named(f"DOT({normals}[q], {dim}, &{self._metric_text(entry)}, {dim})")

        if terminal in kernel.fields and terminal.ufl_function_space().ufl_domain() != kernel.mesh:
            # A field on the facets has its values at the loop's own points.
            field = f"fields[{kernel.fields.index(terminal)}]"
            place = f"q * {prod(terminal.ufl_shape)} + {entry}"
            return code.named(f"{field}.values[b * {field}.stride + {place}]")

        source, element = self._source(terminal)
        if len(directions) > 1 or element.pullback != ufl.identity_pullback:
            raise InputError("IMEX schemes take only Lagrange functions in a flux or a reaction")
        stride = prod(terminal.ufl_shape)

        if terminal is kernel.integrals.outer:
            table, start = self._outer_basis()
            return self._dot(table, f"outer + {start} + {entry}", stride)

        def combined(table: np.ndarray) -> Value:
            return self._combined(table, element.basix_element, f"{source} + {entry}", stride)

        values, *slopes = element.basix_element.tabulate(1, integral.points)[..., 0]
        if not directions:
            return combined(values)
        terms = [
            code.product(combined(slopes[row]), self._metric(row * dim + directions[0]))
            for row in range(dim)
        ]
        return code.product(code.sum(*terms), code.quotient(1.0, self._metric(dim * dim)))

    def _outer_basis(self) -> tuple[np.ndarray, str]:
        """The outer basis at all the facets' points, and where the present facet's values start."""
        basis = self._kernel.integrals.outer_basis
        points, nodes = basis.shape
        table = np.tile(basis, (len(self._integral.points) // points, 1))
        return table, f"q / {points} * {nodes * prod(self._shape)}"

    def _source(self, terminal: Expr) -> tuple[str, Any]:
        """Where a function's values are, and its element."""
        kernel = self._kernel
        if terminal in kernel.named:
            return kernel.named[terminal], terminal.ufl_element()
        if isinstance(terminal, ufl.SpatialCoordinate):
            number = len(kernel.fields)
            element = kernel.mesh.ufl_coordinate_element()
        elif isinstance(terminal, ufl.Coefficient):
            number = kernel.fields.index(terminal)
            element = terminal.ufl_element()
        else:
            raise InputError(f"IMEX schemes cannot use {terminal} in a flux or a reaction")
        return f"(fields[{number}].values + b * {element.dim})", element

    def _metric(self, entry: int) -> str:
        return self._code.named(self._metric_text(entry))

    def _metric_text(self, entry: int) -> str:
        if self._kernel.is_affine:
            return f"metric[{entry}]"
        return f"metric[({self.first_point} + q) * {self._dim**2 + 1} + {entry}]"
