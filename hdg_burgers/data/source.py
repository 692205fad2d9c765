"""The moments of the source: its products of x and t, the rest of it, and the noise."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from hdg_burgers.algebra import dense
from hdg_burgers.data.moments import Moments, Quadrature
from hdg_burgers.data.noise import Noise
from hdg_burgers.data.products import Product, separated
from hdg_burgers.data.symbols import Components, Symbols, is_zero
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Action, Call, Library, perform
from hdg_burgers.kernels.kernel import parameter_table
from hdg_burgers.kernels.pointwise import Statements, constant_value, spread
from hdg_burgers.support.types import Batched

# With more products than this, it pays to look for fewer functions of x that span theirs.
_FEW = 8
_NEGLIGIBLE = 1e-14

_FACTORS = """
static inline void factors(lanes *values, const lanes *c, const parameter *constants) {{
  {lines}
}}
"""


class Source:
    """The moments of the source.

    A product's function of x needs its moments only once, and a travelling sine is two products.

    Attributes:
        varies: Whether the moments can change during a run.
        has_inputs: Whether the moments depend on any of the symbols' inputs.
        products: For each component that has any, its products.
        data: The components of f.
        rest: The moments of what is left. None if nothing is.
    """

    def __init__(
        self,
        data: Components,
        symbols: Symbols,
        quadrature: Quadrature,
        noise: Noise | None,
        may_separate: bool,
    ) -> None:
        self._symbols = symbols
        self._spaces = spaces = symbols.spaces
        self._noise = noise
        self.data = data
        self.varies = symbols.varies(data) or noise is not None
        self.has_inputs = symbols.has_inputs(data)
        self.products: list[Products] = []
        rest = list(data)
        for component, part in enumerate(data):
            if may_separate and not is_zero([part]) and not symbols.is_mutable([part]):
                products, rest[component] = separated(part, symbols.time)
                if products:
                    self.products.append(Products(products, component, symbols, quadrature))
        self.rest = None if is_zero(rest) else Moments(symbols, rest, quadrature, spaces.V)

    def begin(self) -> None:
        """Take the parameters as they now are."""
        for products in self.products:
            products.begin()

    def actions(self, out: Batched) -> list[Action]:
        """The actions that put the moments at the symbols' time into an array."""
        noise = self._noise.moments if self._noise else None
        actions = self.rest.actions(out) if self.rest else []
        if noise is not None or not self.rest:
            actions.append(dense.copier(out, noise, self._spaces.groups, adds=bool(self.rest)))
        return [*actions, *(products.adder(out) for products in self.products)]

    def __call__(self, time: ArrayLike) -> Batched:
        """The moments at a time, in a new array."""
        self._symbols.time.value[...] = time
        out = lanes.zeros(self._spaces.batches, self._spaces.cell_size)
        perform(self.actions(out))
        return out


class Products:
    """The products of x and t in one component of the source.

    Attributes:
        in_space: The moments of the functions of x.
        in_time: The functions of t.
    """

    def __init__(
        self, products: list[Product], component: int, symbols: Symbols, quadrature: Quadrature
    ) -> None:
        self._spaces = spaces = symbols.spaces
        self.component = component
        in_space, self.in_time = zip(*products, strict=True)
        self._count = len(products)
        test = spaces.space(spaces.degree, (self._count,))
        self.in_space = Moments(symbols, list(in_space), quadrature, test)
        code, constants = code_of_factors(self.in_time)
        self._library = Library(__file__, code, FACTORS=self._count, CONSTANTS=len(constants))
        # Only the first `rank` of each are used, so that the calls can keep their addresses.
        self._moments = lanes.zeros(spaces.batches, spaces.cell_nodes * self._count)
        self._mixing = lanes.zeros(spaces.groups, self._count**2) if self._count > _FEW else None
        self._rank = np.zeros(1, np.int64)
        self._arguments = {
            "groups": spaces.groups,
            "period": spaces.period,
            "nodes": spaces.cell_nodes,
            "components": spaces.components,
            "component": component,
            "rank": self._rank,
            "moments": self._moments,
            "mixing": self._mixing,
            "constants": parameter_table(constants),
        }

    def begin(self) -> None:
        spaces = self._spaces
        shape = spaces.groups, spaces.period * spaces.cell_nodes, self._count, lanes.LANES
        moments = self.in_space.kernel().reshape(shape)
        if self._mixing is not None:
            moments, mixing = _compressed(moments)
            self._mixing.ravel()[: mixing.size] = mixing.ravel()
        self._moments.ravel()[: moments.size] = moments.ravel()
        self._rank[0] = moments.shape[2]

    def adder(self, out: Batched) -> Call:
        return self._library.bind("add_products", **self._arguments, out=out)


def code_of_factors(factors: Sequence[Expr]) -> tuple[Callable[[], str], list[ufl.Constant]]:
    """A printer of the C function `factors`, for UFL of constants alone, and those constants."""
    found = {each for part in factors for each in extract_type(part, ufl.Constant)}
    constants = sorted(found, key=lambda constant: constant.count())
    return partial(_printed, factors, constants), constants


def _printed(factors: Sequence[Expr], constants: list[ufl.Constant]) -> str:
    code = Statements()

    def leaf(terminal: Any, component: tuple[int, ...], directions: tuple) -> str:
        return constant_value(code, constants, terminal, component)

    values = [spread(code.value(factor, leaf)) for factor in factors]
    stores = [f"values[{number}] = {value};" for number, value in enumerate(values)]
    return _FACTORS.format(lines="\n  ".join([*code.lines, *stores]))


def _compressed(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer columns that span the given ones, and the weights that give those back.

    The method is Gram and Schmidt's process with pivoting, for each lane by itself.
    """
    left = np.ascontiguousarray(moments.transpose(0, 3, 2, 1))
    # A column's size says nothing, as its function of t may make up for it.
    sizes = np.abs(left).max(3, keepdims=True, initial=0.0)
    left /= np.where(sizes > 0, sizes, 1.0)
    columns: list[np.ndarray] = []
    weights = []
    for _ in range(moments.shape[2]):
        norms = np.sqrt(np.einsum("gljn,gljn->glj", left, left))
        is_wanted = ~(norms.max(2, keepdims=True) <= _NEGLIGIBLE * np.sqrt(left.shape[3]))
        if columns and not is_wanted.any():
            break
        pivot = norms.argmax(2, keepdims=True)
        column = np.take_along_axis(left, pivot[..., None], 2)
        column *= (is_wanted / np.where(is_wanted, norms.max(2, keepdims=True), 1.0))[..., None]
        overlap = left @ column.swapaxes(2, 3)
        left -= overlap * column
        columns.append(column)
        weights.append((overlap * sizes).swapaxes(2, 3))
    basis = np.concatenate(columns, 2).transpose(0, 3, 2, 1)
    return basis, np.concatenate(weights, 2).transpose(0, 2, 3, 1)
