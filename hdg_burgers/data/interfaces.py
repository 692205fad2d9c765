"""A flux that may jump across facets: the test for that, and its functions on a facet's sides."""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
import ufl
import ufl.classes as uc
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from hdg_burgers.data.laws import Term
from hdg_burgers.data.moments import Quadrature, UserFields
from hdg_burgers.data.symbols import Symbols
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field, Parameter
from hdg_burgers.model.equations.interface import InterfaceLaw
from hdg_burgers.model.equations.law import Flux, Law
from hdg_burgers.model.problem import AXES
from hdg_burgers.model.special import Locate, Special, magnitude
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import global_range, reduced

# A table jumps between two points that are closer than this fraction of the smallest cell.
_NARROW = 1e-3
# Two values of a coefficient that differ by less than this fraction are the same.
_SAME = 1e-6


class Interfaces:
    """Decides from a flux's structure whether it may jump, for any values of the parameters.

    Attributes:
        may_jump: Whether the two sides of some facet may have different flux functions.
    """

    def __init__(self, flux: Term, symbols: Symbols) -> None:
        self._flux = flux
        self._symbols = symbols
        self._spaces = spaces = symbols.spaces
        self._stated = expand_derivatives(flux.as_stated(flux.u))
        self._coefficients = list(dict.fromkeys(self._coefficients_in(self._stated)))
        self._depth = symbols.constant(2 * spaces.geometry.tolerance)
        self._steep_tables: list[str] = []
        self.may_jump = False
        if self._coefficients:
            self._find_steep_tables()
            is_rough = any(map(self._is_rough, unique_pre_traversal(self._stated)))
            self.may_jump = is_rough or bool(self._steep_tables) or not self._is_periodic()

    def require_differentiable(self) -> None:
        """Refuse a gradient by a table that jumps: its pullback does not tell the sides apart."""
        for name in self._steep_tables:
            if name in self._symbols.inputs:
                raise InputError(
                    f"{self._flux.label} cannot be differentiated by {name}, a table that jumps "
                    "between two close points. State the jump by if(...), with a table or a "
                    "number for each side."
                )

    def law(self) -> Law:
        """The law as one cell knows it, which suffices inside the cell and on the boundary."""
        return self._law({self._symbols.x: self._just_inside()} if self.may_jump else {})

    def degree_in_cells(self, degree: int) -> int:
        """The least degree from a given one on whose rule has no point on a facet."""
        if self._spaces.geometry.is_simplex:
            points = Quadrature(self._spaces, degree).points
            if min(points.min(), 1 - points.sum(1).max()) < _SAME:
                return self.degree_in_cells(degree + 1)
        return degree

    def two_sided(self, rule: Quadrature, user_fields: UserFields) -> "TwoSided":
        """The law at a rule's points on the facets, which some user's fields keep up to date."""
        symbols = self._symbols
        flux = expand_derivatives(self._flux(self._flux.u))
        functions = extract_type(flux, fem.Function) | extract_type(flux, uc.Grad)
        # The order of a set would change from rank to rank, and from run to run.
        leaves = [node for node in unique_pre_traversal(flux) if node in functions]
        values = FacetValues(symbols, [self._just_inside(), *leaves], rule)
        if functions:
            user_fields.follow(values.update)
        inside, beyond = (
            dict(zip([symbols.x, *leaves], side, strict=True)) for side in values.sides
        )
        offsets = [table.offset for table in symbols.tables.values() if table.offset is not None]
        far_offsets = {offset: symbols.constant(0.0) for offset in offsets}
        beyond |= far_offsets

        agreements = []
        for coefficient in self._coefficients:
            near, far = (ufl.replace(coefficient, side) for side in (inside, beyond))
            size = ufl.inner(near, near) + ufl.inner(far, far)
            agreements.append(ufl.inner(near - far, near - far) <= _SAME**2 * size)
        is_continuous = reduce(ufl.And, agreements)
        law = InterfaceLaw(self._law(inside), self._law(beyond), is_continuous, self._flux.u)
        return TwoSided(law, values.points[1], far_offsets)

    def _law(self, on_facets: dict[Expr, Expr]) -> Law:
        flux = self._flux
        limit: Flux | None = None
        if on_facets:
            replaced = ufl.replace(expand_derivatives(flux(flux.u)), on_facets)
            limit = _function_of(replaced, flux.u)
        dim = self._spaces.geometry.dim
        return Law(dim, flux, flux.u, on_facets=limit, has_kinks=flux.has_kinks)

    def _just_inside(self) -> Expr:
        """A point so near to a facet's that only a jump tells them apart."""
        n = ufl.FacetNormal(self._spaces.domain)
        return self._symbols.x - self._depth * n / ufl.sqrt(ufl.dot(n, n))

    def _coefficients_in(self, node: Expr) -> Iterator[Expr]:
        """The largest parts that depend on the place, and not on u."""
        if not self._reads_place(node):
            return
        if node.ufl_free_indices or self._flux.u in extract_type(node, ufl.Coefficient):
            for operand in node.ufl_operands:
                yield from self._coefficients_in(operand)
        else:
            yield ufl.conditional(node, 1.0, 0.0) if isinstance(node, uc.Condition) else node

    def _reads_place(self, node: Expr) -> bool:
        return bool(extract_type(node, (ufl.SpatialCoordinate, fem.Function)))

    def _is_rough(self, node: Expr) -> bool:
        """Whether a node can jump in space, though its operands do not."""
        if isinstance(node, fem.Function):
            return bool(self._spaces.periodic) or node.ufl_element().sobolev_space != ufl.H1
        if isinstance(node, uc.Conditional):
            return self._reads_place(node) and not self._is_end_of_table(node.ufl_operands[0])
        if isinstance(node, Special) and node.name == "floor":
            return self._reads_place(node) and not isinstance(node.ufl_operands[0], Locate)
        is_angle = isinstance(node, uc.Atan2) and not isinstance(node, Locate)
        return (is_angle or isinstance(node, uc.Grad)) and self._reads_place(node)

    def _is_end_of_table(self, condition: Expr) -> bool:
        tables = self._symbols.tables.values()
        return any(end in condition.ufl_operands for table in tables for end in table.ends)

    def _find_steep_tables(self) -> None:
        """A cell reads such a table beyond the narrow interval."""
        spaces = self._spaces
        smallest, _ = global_range(spaces.comm, spaces.sizes)
        used = extract_type(self._stated, ufl.Constant)
        for name, table in self._symbols.tables.items():
            axes = [points for axis, points in table.table.axes.items() if axis in AXES]
            widths = np.concatenate([[], *map(np.diff, axes)])
            widths = widths[widths < _NARROW * smallest]
            if len(widths) and used.intersection(table.ends):
                self._steep_tables.append(name)
                depth = widths.max() + 2 * spaces.geometry.tolerance
                np.maximum(self._depth.value, depth, out=self._depth.value)

    def _is_periodic(self) -> bool:
        """Whether the coefficients agree on opposite periodic sides, for any parameters."""
        symbols = self._symbols
        spaces = self._spaces
        if not spaces.periodic:
            return True
        used = extract_type(self._stated, ufl.Constant)
        if any(table.offset in used for table in symbols.tables.values()):
            return False
        # Values that are nothing special stand for those of all the samples, at all times.
        numbers = [symbols.time, symbols.nu, *symbols.parameters.values()]
        generic = {
            number: symbols.constant(1.0137 * number.value.flat[0] + 0.0271 * np.sqrt(place + 2))
            for place, number in enumerate(numbers)
        }
        coefficients = [ufl.replace(each, generic) for each in self._coefficients]
        squares = []
        for axis, coefficient in ((a, c) for a in spaces.periodic for c in coefficients):
            sides = []
            for bound in spaces.geometry.bounds[:, axis]:
                point = list(symbols.x)
                point[axis] = symbols.constant(bound)
                sides.append(ufl.replace(coefficient, {symbols.x: ufl.as_vector(point)}))
            squares += [ufl.inner(each, each) for each in (sides[1] - sides[0], coefficient)]
        test = ufl.TestFunction(spaces.space(0, (len(squares),)))
        form = ufl.inner(ufl.as_vector(squares), test) * ufl.dx(spaces.domain, degree=4)
        sums = reduced(spaces.comm, spaces.kernel(form)().sum((0, 2)))
        return bool(np.all(sums[::2] <= _SAME**2 * sums[1::2]))


class TwoSided(NamedTuple):
    """A law with both sides' flux functions, and where it reads the tables beyond the facets.

    Attributes:
        far_points: For each cell, the points beyond its facets.
        far_offsets: For the offset of each table that is an input, its stand-in at those points.
    """

    law: InterfaceLaw
    far_points: np.ndarray
    far_offsets: dict[Parameter, Parameter]


class FacetValues:
    """The values of some expressions at the facets' points, as each of the two cells has them.

    On the boundary, the values beyond a facet are the cell's own.

    Attributes:
        sides: UFL for the expressions' values inside the cell, and for those beyond.
        points: The values of the first expression, likewise: (cells, points, dim).
    """

    def __init__(self, symbols: Symbols, expressions: list[Expr], rule: Quadrature) -> None:
        self._spaces = spaces = symbols.spaces
        self._weights = rule.weights
        entries = [
            each[i] if i else each for each in expressions for i in np.ndindex(each.ufl_shape)
        ]
        space = rule.space((len(entries),))
        integrand = ufl.inner(ufl.as_vector(entries), ufl.TestFunction(space))
        if spaces.geometry.dim > 1:
            integrand /= magnitude(uc.FacetJacobianDeterminant(spaces.domain))
        self._user_fields = UserFields(spaces)
        self._kernel = self._user_fields.kernel(integrand * rule.measure())
        self._functions = [each for each in expressions if isinstance(each, fem.Function)]
        self._seen = [each.x.array.copy() for each in self._functions]

        trace = spaces.trace
        order = trace.agreed_order(spaces.geometry.facet_weights(rule.points))
        self._places = len(rule.points) * trace.facets.slots[:, :, None] + order
        self._shape = (*order.shape, len(entries))
        size = order.shape[1] * order.shape[2] * len(entries)
        self._fields = [Field(space, lanes.zeros(spaces.batches, size)) for _ in range(2)]
        self.sides = [_split(field, expressions) for field in self._fields]
        dim = spaces.geometry.dim
        count = order.shape[1] * order.shape[2]
        self.points = [side[..., :dim].reshape(spaces.cells, count, dim) for side in self._take()]

    def update(self, time: ArrayLike) -> None:
        """Take the values again, if a DOLFINx function has changed. It is collective."""
        arrays = [each.x.array for each in self._functions]
        if reduced(self._spaces.comm, not all(map(np.array_equal, arrays, self._seen))):
            self._seen = [each.copy() for each in arrays]
            self._take()

    def _take(self) -> tuple[np.ndarray, np.ndarray]:
        spaces = self._spaces
        sharing = spaces.trace.facets
        self._user_fields.update(0.0)
        own = lanes.to_cells(self._kernel(), spaces.cells).reshape(self._shape)
        own = own / self._weights[:, None]
        # Of the least and the greatest value at a point, one is the cell's own.
        ranges = np.full((sharing.size, len(self._weights), 2, own.shape[-1]), -np.inf)
        by_point = ranges.reshape(-1, *ranges.shape[2:])
        np.maximum.at(by_point, self._places, np.stack([-own, own], axis=3))
        sharing.to_all(ranges, np.maximum)
        below, above = np.moveaxis(by_point[self._places], 3, 0)
        beyond = np.where(own == above, -below, above)
        for field, values in zip(self._fields, (own, beyond), strict=True):
            field.values[...] = lanes.from_cells(values.reshape(-1, field.values.shape[1]))
        return own, beyond


def _split(field: Field, expressions: list[Expr]) -> list[Expr]:
    """A field's components, in the shapes of some expressions."""
    components = iter(field)

    def shaped(shape: tuple[int, ...]) -> Expr:
        if not shape:
            return next(components)
        return ufl.as_tensor([shaped(shape[1:]) for _ in range(shape[0])])

    return [shaped(each.ufl_shape) for each in expressions]


def _function_of(expression: Expr, u: Expr) -> Flux:
    return lambda state: ufl.replace(expression, {u: state})
