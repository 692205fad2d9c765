"""Turns the UFL of an explicit operator into a kernel that does a whole Runge-Kutta stage.

FFCx would compute each cell's geometry again at every point. Here that is looked up, and the
neighbours' values, the inverse mass and the sum of the stages share one pass over memory.
"""

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, extract_type

from hdg_burgers.kernels import compiler
from hdg_burgers.kernels.pointwise import Statements, Value, spread
from hdg_burgers.support.errors import InputError

# With so few products of a point and a node, the loops are unrolled and zeros are left out.
_SMALL = 400
_INTEGRATE = """
INLINE void integrate(const lanes *u, const lanes *outer, const lanes *metric,
    const lanes *const *fields, const long b, const parameter *constants, const lanes *c,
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

    integrand: Any
    rate: Any
    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray | None = None


class Operator:
    """The compiled integrals. See explicit.c for the arrays that `stage` takes.

    Attributes:
        fields: The coefficients, apart from u and the values beyond the facets, in C's order.
        constants: Likewise.
        uses_x: Whether the cells' nodes follow the fields.
    """

    def __init__(
        self,
        integrals: tuple[Integral, Integral],
        u: ufl.Coefficient,
        outer: tuple[ufl.Coefficient, np.ndarray],
        inverse_mass: np.ndarray | None,
    ) -> None:
        """Compile them.

        Args:
            integrals: Over the cell, and over its facets.
            u: The unknown.
            outer: The values beyond the facets, and their basis at one facet's points.
            inverse_mass: That of the reference cell. None if the cells are not affine.
        """
        expanded = [[expand_derivatives(ufl.as_ufl(e)) for e in each[:2]] for each in integrals]
        everything = [expression for pair in expanded for expression in pair]
        self._u, self._mesh = u, u.ufl_function_space().ufl_domain()
        self._dim, self._tables = self._mesh.geometric_dimension, dict[str, np.ndarray]()
        found = {f for e in everything for f in extract_coefficients(e)} - {u, outer[0]}
        self.fields = sorted(found, key=lambda field: field.count())
        constants = {c for e in everything for c in extract_type(e, ufl.Constant)}
        self.constants = sorted(constants, key=lambda constant: constant.count())
        self.uses_x = any(extract_type(e, ufl.SpatialCoordinate) for e in everything)
        self._outer, self._is_affine, self._inverse_mass = (
            outer,
            inverse_mass is not None,
            inverse_mass,
        )

        first, bodies = 0, []
        for integral, (integrand, rate) in zip(integrals, expanded, strict=True):
            bodies.append(self._loop(integral._replace(integrand=integrand, rate=rate), first))
            first += len(integral.points)
        nodes, components = u.ufl_element().basix_element.dim, prod(u.ufl_shape)
        self._library = compiler.load_file(
            "explicit.c",
            {"stage": "p"},
            preamble=_INTEGRATE.format(loops="".join(bodies)),
            NODES=nodes,
            COMPONENTS=components,
            OUTER=len(integrals[1].points) // len(outer[1]) * outer[1].shape[1] * components,
            METRIC=(self._dim**2 + 1) * (1 if self._is_affine else first),
            AFFINE=int(self._is_affine),
            SMALL=int(nodes * first <= _SMALL),
            CONSTANTS=len(self.constants),
            INVERSE_MASS=np.eye(1) if inverse_mass is None else inverse_mass,
            **self._tables,
        )

    def stage(self, *arguments: Any) -> Callable[[], object]:
        """A call of the kernel, ready to be made."""
        return compiler.prepared(self._library.stage, *arguments)

    def _loop(self, integral: Integral, first_point: int) -> str:
        code, u, dim = Statements(), self._u, self._dim
        on_facets, components = integral.normals is not None, prod(u.ufl_shape)
        leaf = partial(self._leaf, code, integral, first_point)
        weight = f"{self._table(integral.weights)}[q]"
        # On facets the normal carries the measure. In cells, gradients carry det J themselves.
        basis = u.ufl_element().basix_element.tabulate(1, integral.points)[..., 0]
        basis = basis if self._inverse_mass is None else basis @ self._inverse_mass
        size = 1.0 if on_facets else self._metric(first_point, dim * dim)
        terms = []
        for number, component in enumerate(np.ndindex(*u.ufl_shape)):
            factor = partial(self._factor, code, integral.integrand, leaf, component)
            slopes = [factor((axis,)) for axis in range(dim)]
            pulled_back = [
                code.sum(
                    *(
                        code.product(self._metric(first_point, r * dim + i), slopes[i])
                        for i in range(dim)
                    )
                )
                for r in range(dim)
            ]
            for table, value in zip(
                basis, [code.product(factor(()), size), *pulled_back], strict=True
            ):
                if value != 0:
                    weighted = self._table(table * integral.weights[:, None])
                    target = f"r[i * {components} + {number}]"
                    terms.append(f"ADD({target}, {weighted}[q][i], {spread(value)});")
        updates = [f"EACH(i, {basis.shape[2]}) {{ {' '.join(terms)} }}"]
        rate = code.product(code.value(integral.rate, leaf), size)
        if rate != 0:
            updates.append(f"if (measures) *rate += {weight} * {spread(rate)};")
        lines = "\n    ".join([*code.lines, *updates])
        return f"  EACH(q, {len(integral.points)}) {{\n    {lines}\n  }}\n"

    def _factor(self, code: Statements, integrand: Any, leaf: Callable, *chosen: tuple) -> Value:
        """What multiplies one component of the test function, or one of its derivatives."""

        def with_test(terminal: Any, *which: tuple) -> Value:
            return (
                float(which == chosen)
                if isinstance(terminal, ufl.Argument)
                else leaf(terminal, *which)
            )

        return code.value(integrand, with_test)

    def _leaf(
        self,
        code: Statements,
        integral: Integral,
        first_point: int,
        terminal: Any,
        component: tuple[int, ...],
        directions: tuple[int, ...],
    ) -> Value:
        dim, metric = self._dim, partial(self._metric, first_point)
        entry = int(np.ravel_multi_index(component, terminal.ufl_shape)) if component else 0
        if isinstance(terminal, ufl.Constant):
            position = self.constants.index(terminal)
            return (
                code.named(f"SPREAD(constants[{position}].values[{entry}])")
                if component
                else f"c[{position}]"
            )
        if isinstance(terminal, ufl.FacetNormal) and integral.normals is not None:
            normals = self._table(integral.normals)
            return code.named(f"DOT({normals}[q], {dim}, &{metric(entry)}, {dim})")
        source, element = self._source(terminal)
        if len(directions) > 1 or element.pullback != ufl.identity_pullback:
            raise InputError("IMEX schemes take only Lagrange functions in a flux or a reaction")
        stride = prod(terminal.ufl_shape)

        def combined(table: np.ndarray, source: str = source) -> str:
            name, count = self._table(table), table.shape[1]
            return code.named(f"DOT({name}[q], {count}, {source} + {entry}, {stride})")

        if terminal is self._outer[0]:
            points, nodes = self._outer[1].shape
            table = np.tile(self._outer[1], (len(integral.points) // points, 1))
            return combined(table, f"outer + q / {points} * {nodes * stride}")
        values, *slopes = element.basix_element.tabulate(1, integral.points)[..., 0]
        if not directions:
            return combined(values)
        terms = (
            code.product(combined(slopes[r]), metric(r * dim + directions[0])) for r in range(dim)
        )
        return code.product(code.sum(*terms), code.named(f"1.0 / {metric(dim * dim)}"))

    def _source(self, terminal: Any) -> tuple[str, Any]:
        """Where a function's values are, and its element."""
        if terminal is self._u or terminal is self._outer[0]:
            return "u" if terminal is self._u else "outer", terminal.ufl_element()
        if isinstance(terminal, ufl.SpatialCoordinate):
            number, element = len(self.fields), self._mesh.ufl_coordinate_element()
        elif isinstance(terminal, ufl.Coefficient):
            number, element = self.fields.index(terminal), terminal.ufl_element()
        else:
            raise InputError(f"IMEX schemes cannot use {terminal} in a flux or a reaction")
        return f"(fields[{number}] + b * {element.dim})", element

    def _metric(self, first_point: int, entry: int) -> str:
        if self._is_affine:
            return f"metric[{entry}]"
        return f"metric[({first_point} + q) * {self._dim**2 + 1} + {entry}]"

    def _table(self, values: np.ndarray) -> str:
        for name, known in self._tables.items():
            if np.array_equal(known, values):
                return name
        self._tables[name := f"TABLE_{len(self._tables)}"] = values
        return name
