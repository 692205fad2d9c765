"""Turns the UFL of an explicit operator into a kernel that does a whole Runge-Kutta stage.

FFCx would compute each cell's geometry again at every point. Here that is looked up, and the
neighbours' values, the inverse mass and the sum of the stages share one pass over memory.
"""

from functools import partial
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type
from ufl.core.expr import Expr

from hdg_burgers.kernels.calls import Library
from hdg_burgers.kernels.pointwise import Leaf, Statements, Value, constant_value, spread
from hdg_burgers.support.errors import InputError

# With so few products of a point and a node, the loops are unrolled and zeros are left out.
_SMALL = 400
_INTEGRATE = """
INLINE void integrate(const lanes *u, const lanes *outer, const lanes *metric,
    const field *fields, const long b, const parameter *constants, const lanes *c,
    lanes *restrict r, lanes *restrict rate, const int measures) {{
{loops}}}
"""


class Integral(NamedTuple):
    """An integral over a cell, or over all its facets in turn.

    Attributes:
        integrand: Linear in the test function. On facets, it must scale with the normal's length.
        rate: Its integral, divided by the cell's size, bounds one over the stable step.
        points, weights: The rule, on the reference cell.
        normals: For facets: the reference normal at each point, scaled by the facet's size.
    """

    integrand: Expr
    rate: Expr
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None


class StageKernel:
    """The compiled integrals of an explicit stage. explicit.c declares its arguments.

    Attributes:
        library: It has the function `stage`.
        fields: The coefficients, apart from u and the values beyond the facets, in C's order.
        constants: Likewise.
        uses_x: Whether the cells' nodes must follow the fields.
    """

    def __init__(
        self,
        in_cells: Integral,
        on_facets: Integral,
        u: ufl.Coefficient,
        outer: ufl.Coefficient,
        outer_basis: np.ndarray,
        inverse_mass: np.ndarray | None,
    ) -> None:
        """Compile the integrals.

        Args:
            in_cells, on_facets: The two integrals.
            u: The unknown.
            outer: Stands for the values beyond the facets.
            outer_basis: Their basis at one facet's points.
            inverse_mass: That of the reference cell. None if the cells are not affine.
        """
        self._u = u
        self._outer = outer
        self._outer_basis = outer_basis
        self._inverse_mass = inverse_mass
        self._is_affine = inverse_mass is not None
        self._mesh = u.ufl_function_space().ufl_domain()
        self._dim = self._mesh.geometric_dimension
        self._tables: dict[str, Any] = {}

        in_cells = _expanded(in_cells)
        on_facets = _expanded(on_facets)
        parts = [in_cells.integrand, in_cells.rate, on_facets.integrand, on_facets.rate]
        fields = {each for part in parts for each in extract_coefficients(part)} - {u, outer}
        constants = {each for part in parts for each in extract_type(part, ufl.Constant)}
        self.fields = sorted(fields, key=lambda field: field.count())
        self.constants = sorted(constants, key=lambda constant: constant.count())
        self.uses_x = any(extract_type(part, ufl.SpatialCoordinate) for part in parts)

        loops = self._loop(in_cells, 0) + self._loop(on_facets, len(in_cells.points))
        points = len(in_cells.points) + len(on_facets.points)
        facets = len(on_facets.points) // len(outer_basis)
        nodes = u.ufl_element().basix_element.dim
        components = prod(u.ufl_shape)
        macros: dict[str, Any] = {
            "NODES": nodes,
            "COMPONENTS": components,
            "OUTER": facets * outer_basis.shape[1] * components,
            "METRIC": (self._dim**2 + 1) * (1 if self._is_affine else points),
            "AFFINE": int(self._is_affine),
            "SMALL": int(nodes * points <= _SMALL),
            "CONSTANTS": len(self.constants),
            "INVERSE_MASS": np.eye(1) if inverse_mass is None else inverse_mass,
        }
        preamble = partial(_INTEGRATE.format, loops=loops)
        self.library = Library(Path(__file__).with_suffix(".c"), preamble, **macros, **self._tables)

    def _loop(self, integral: Integral, first_point: int) -> str:
        """The C loop over an integral's points, the first of which has the given number."""
        code = Statements()
        leaf = partial(self._leaf, code, integral, first_point)
        metric = partial(self._metric, code, first_point)
        dim = self._dim
        components = prod(self._u.ufl_shape)
        basis = self._u.ufl_element().basix_element.tabulate(1, integral.points)[..., 0]
        if self._inverse_mass is not None:
            basis = basis @ self._inverse_mass
        # On facets the normal carries the measure. In cells, gradients carry det J themselves.
        size = metric(dim * dim) if integral.normals is None else 1.0

        terms = []
        for number, component in enumerate(np.ndindex(*self._u.ufl_shape)):
            factor = partial(_factor_of_test, code, integral.integrand, leaf, component)
            slopes = [factor((axis,)) for axis in range(dim)]
            factors = [code.product(factor(()), size)]
            for row in range(dim):
                products = [code.product(metric(row * dim + i), slopes[i]) for i in range(dim)]
                factors.append(code.sum(*products))
            for table, value in zip(basis, factors, strict=True):
                if value != 0:
                    weighted = self._table(table * integral.weights[:, None])
                    target = f"r[i * {components} + {number}]"
                    terms.append(f"ADD({target}, {weighted}[q][i], {spread(value)});")
        updates = [f"EACH(i, {basis.shape[2]}) {{ {' '.join(terms)} }}"]

        rate = code.product(code.value(integral.rate, leaf), size)
        if rate != 0:
            weight = f"{self._table(integral.weights)}[q]"
            updates.append(f"if (measures) *rate += {weight} * {spread(rate)};")
        lines = "\n    ".join([*code.lines, *updates])
        return f"  EACH(q, {len(integral.points)}) {{\n    {lines}\n  }}\n"

    def _leaf(
        self,
        code: Statements,
        integral: Integral,
        first_point: int,
        terminal: Expr,
        component: tuple[int, ...],
        directions: tuple[int, ...],
    ) -> Value:
        """A terminal's value, or one of its derivatives, at the loop's point."""
        dim = self._dim
        metric = partial(self._metric, code, first_point)
        entry = int(np.ravel_multi_index(component, terminal.ufl_shape)) if component else 0
        if isinstance(terminal, ufl.Constant):
            return constant_value(code, self.constants, terminal, component)
        if isinstance(terminal, ufl.FacetNormal) and integral.normals is not None:
            normals = self._table(integral.normals)
            column = self._metric_text(first_point, entry)
            return code.named(f"DOT({normals}[q], {dim}, &{column}, {dim})")

        source, element = self._source(terminal)
        if len(directions) > 1 or element.pullback != ufl.identity_pullback:
            raise InputError("IMEX schemes take only Lagrange functions in a flux or a reaction")
        stride = prod(terminal.ufl_shape)

        def combined(table: np.ndarray, source: str = source) -> str:
            name = self._table(table)
            return code.named(f"DOT({name}[q], {table.shape[1]}, {source} + {entry}, {stride})")

        if terminal is self._outer:
            points, nodes = self._outer_basis.shape
            table = np.tile(self._outer_basis, (len(integral.points) // points, 1))
            return combined(table, f"outer + q / {points} * {nodes * stride}")
        values, *slopes = element.basix_element.tabulate(1, integral.points)[..., 0]
        if not directions:
            return combined(values)
        terms = [
            code.product(combined(slopes[row]), metric(row * dim + directions[0]))
            for row in range(dim)
        ]
        return code.product(code.sum(*terms), code.quotient(1.0, metric(dim * dim)))

    def _source(self, terminal: Expr) -> tuple[str, Any]:
        """Where a function's values are, and its element."""
        if terminal is self._u:
            return "u", terminal.ufl_element()
        if terminal is self._outer:
            return "outer", terminal.ufl_element()
        if isinstance(terminal, ufl.SpatialCoordinate):
            number = len(self.fields)
            element = self._mesh.ufl_coordinate_element()
        elif isinstance(terminal, ufl.Coefficient):
            number = self.fields.index(terminal)
            element = terminal.ufl_element()
        else:
            raise InputError(f"IMEX schemes cannot use {terminal} in a flux or a reaction")
        return f"(fields[{number}].values + b * {element.dim})", element

    def _metric(self, code: Statements, first_point: int, entry: int) -> str:
        return code.named(self._metric_text(first_point, entry))

    def _metric_text(self, first_point: int, entry: int) -> str:
        if self._is_affine:
            return f"metric[{entry}]"
        return f"metric[({first_point} + q) * {self._dim**2 + 1} + {entry}]"

    def _table(self, values: np.ndarray) -> str:
        for name, known in self._tables.items():
            if np.array_equal(known, values):
                return name
        name = f"TABLE_{len(self._tables)}"
        self._tables[name] = values
        return name


def _expanded(integral: Integral) -> Integral:
    return integral._replace(
        integrand=expand_derivatives(ufl.as_ufl(integral.integrand)),
        rate=expand_derivatives(ufl.as_ufl(integral.rate)),
    )


def _factor_of_test(code: Statements, integrand: Expr, leaf: Leaf, *chosen: tuple) -> Value:
    """What multiplies one component of the test function, or one of its derivatives."""

    def with_test(terminal: Expr, *which: tuple) -> Value:
        if isinstance(terminal, ufl.Argument):
            return float(which == chosen)
        return leaf(terminal, *which)

    return code.value(integrand, with_test)
