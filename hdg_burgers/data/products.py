"""Writes data as a sum of products of a function of x and a function of t, as far as it can."""

from typing import NamedTuple

import ufl
import ufl.classes as uc
from ufl.core.expr import Expr

from hdg_burgers.data.dependence import SPACE, TIME, TimeDependence

# Each product keeps its moments, so their number is limited.
_MOST = 128


class Product(NamedTuple):
    """A function of x times a function of t."""

    in_space: Expr
    in_time: Expr


def separated(data: Expr, time: ufl.Constant) -> tuple[list[Product], Expr]:
    """The products, with one for each function of t, and what is left over."""
    splitter = _Splitter(time)
    by_time: dict[Expr, Expr] = {}
    rest = ufl.zero()
    for term in splitter.summands(data):
        products = splitter.products(term)
        if products is None or len(by_time) + len(products) > _MOST:
            rest += term
            continue
        for in_space, in_time in products:
            by_time[in_time] = by_time.get(in_time, 0) + in_space
    return [Product(in_space, in_time) for in_time, in_space in by_time.items()], rest


class _Splitter:
    def __init__(self, time: ufl.Constant) -> None:
        dependence = TimeDependence(time)
        self._depends_on = dependence.depends_on
        self.summands = dependence.summands

    def products(self, node: Expr) -> list[Product] | None:
        one = ufl.as_ufl(1.0)
        causes = self._depends_on(node)
        if TIME not in causes:
            return [Product(node, one)]
        if causes == {TIME}:
            return [Product(one, node)]
        if causes != {TIME, SPACE} or node.ufl_shape or node.ufl_free_indices:
            return None
        match node:
            case uc.Sin() | uc.Cos():
                return self._of_wave(node)
            case uc.Sum() | uc.Product():
                return self._of_pair(node)
            case uc.Division():
                return self._of_quotient(*node.ufl_operands)
            case uc.Conditional():
                return self._of_choice(*node.ufl_operands)
        return None

    def _of_wave(self, node: Expr) -> list[Product] | None:
        """The sine or the cosine of a(x) + b(t)."""
        terms = self.summands(node.ufl_operands[0])
        a = sum(term for term in terms if TIME not in self._depends_on(term))
        b = sum(term for term in terms if TIME in self._depends_on(term))
        if self._depends_on(b) != {TIME}:
            return None
        if isinstance(node, uc.Sin):
            return [Product(ufl.sin(a), ufl.cos(b)), Product(ufl.cos(a), ufl.sin(b))]
        return [Product(ufl.cos(a), ufl.cos(b)), Product(-ufl.sin(a), ufl.sin(b))]

    def _of_pair(self, node: Expr) -> list[Product] | None:
        first, second = map(self.products, node.ufl_operands)
        if first is None or second is None or len(first) * len(second) > _MOST:
            return None
        if isinstance(node, uc.Sum):
            return first + second
        return [Product(x * y, s * t) for x, s in first for y, t in second]

    def _of_quotient(self, above: Expr, below: Expr) -> list[Product] | None:
        products = self.products(above)
        divisors = self.products(below)
        if products is None or divisors is None or len(divisors) > 1:
            return None
        ((y, t),) = divisors
        return [Product(x / y, s / t) for x, s in products]

    def _of_choice(self, condition: Expr, yes: Expr, no: Expr) -> list[Product] | None:
        """The condition goes with one factor. The other must then have a value everywhere."""
        if self._depends_on(condition) != {TIME}:
            return None
        if_true = self.products(yes)
        if_false = self.products(no)
        if if_true is None or if_false is None:
            return None
        products = [Product(x, ufl.conditional(condition, t, 0.0)) for x, t in if_true]
        products += [Product(x, ufl.conditional(condition, 0.0, t)) for x, t in if_false]
        return [each for each in products if not isinstance(each.in_space, uc.Zero)]
