"""Reads from the structure of UFL how it depends on the time."""

from functools import cache

import ufl
import ufl.classes as uc
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from hdg_burgers.model.special import Locate, Special

TIME = "time"
SPACE = "space"
UNKNOWN = "unknown"
"""What an expression may depend on. The last is u, a DOLFINx function or the mesh's geometry."""

# With these, separable operands give a sum of products of a function of x and a function of t.
_SEPARABLE = (uc.Sum, uc.Product, uc.AndCondition, uc.OrCondition, uc.NotCondition, uc.Variable)


class TimeDependence:
    """Takes expressions apart, into pieces that show every change in time that they have.

    Most pieces are functions of t alone, which are cheap to look at however small their support is.

    Attributes:
        frequencies: The frequencies of the sines and cosines whose phase is linear in t.
        uniform: The other pieces that depend on t alone.
        mixed: The pieces in which x and t cannot be parted.
    """

    def __init__(self, time: ufl.Constant) -> None:
        self._time = time
        self.frequencies: list[Expr] = []
        self.uniform: list[Expr] = []
        self.mixed: list[Expr] = []
        self.depends_on = cache(self._depends_on)
        self._is_separable = cache(self._separability)
        self._visited: set[tuple[Expr, bool]] = set()

    def add(self, node: Expr, is_covered: bool = False) -> None:
        """Take an expression apart. It is covered if it lies within a mixed piece."""
        causes = self.depends_on(node)
        if TIME not in causes or (node, is_covered) in self._visited:
            return
        self._visited.add((node, is_covered))
        if self.slope(node) is not None:
            return
        if (frequency := self._frequency(node)) is not None:
            _append(self.frequencies, frequency)
            return
        if _is_table(node):
            # A stated table has its own stops. An input's values are known only when it is used.
            if _is_special(node.ufl_operands[0], "whole"):
                _append(self.mixed if SPACE in causes else self.uniform, node)
            return
        if _is_scalar(node) and UNKNOWN not in causes and not self._follows_operands(node):
            if SPACE not in causes:
                _append(self.uniform, _as_number(node))
                # The jumps beside a table must be found without it, in the other operands.
                if not reads_table(node):
                    return
            elif not is_covered and not self._is_separable(node):
                _append(self.mixed, _as_number(node))
                is_covered = True
        if isinstance(node, uc.Exp):
            self._add_factor_of_exponential(node)
        for operand in node.ufl_operands:
            self.add(operand, is_covered)

    def add_rows(self, node: Expr) -> None:
        """Add a piece that jumps at each row of an expression's tables, as its derivative may."""
        for part in unique_post_traversal(node):
            if isinstance(part, Locate) and self.depends_on(part) == {TIME}:
                _append(self.uniform, part)

    def slope(self, node: Expr) -> Expr | None:
        """The derivative by t, if the structure shows that it depends on constants alone."""
        if TIME not in self.depends_on(node):
            return ufl.zero()
        if node is self._time:
            return ufl.as_ufl(1.0)
        if isinstance(node, uc.Variable):
            return self.slope(node.ufl_operands[0])
        if not isinstance(node, uc.Sum | uc.Product | uc.Division) or not _is_scalar(node):
            return None
        first, second = node.ufl_operands
        if isinstance(node, uc.Sum):
            slopes = self.slope(first), self.slope(second)
            return None if slopes[0] is None or slopes[1] is None else slopes[0] + slopes[1]
        if isinstance(node, uc.Product) and not self.depends_on(first):
            first, second = second, first
        if self.depends_on(second) or (slope := self.slope(first)) is None:
            return None
        return slope * second if isinstance(node, uc.Product) else slope / second

    def summands(self, node: Expr) -> list[Expr]:
        """The terms of a sum, with constant factors multiplied out."""
        if isinstance(node, uc.Sum):
            return [term for operand in node.ufl_operands for term in self.summands(operand)]
        if isinstance(node, uc.Product | uc.Division) and _is_scalar(node):
            first, second = node.ufl_operands
            if isinstance(node, uc.Product) and not self.depends_on(first):
                return [first * term for term in self.summands(second)]
            if not self.depends_on(second):
                return [type(node)(term, second) for term in self.summands(first)]
        return [node]

    def _depends_on(self, node: Expr) -> frozenset[str]:
        if node is self._time:
            return frozenset([TIME])
        if isinstance(node, uc.SpatialCoordinate):
            return frozenset([SPACE])
        if isinstance(node, uc.FormArgument | uc.GeometricQuantity | uc.BesselFunction):
            inner = (self.depends_on(operand) for operand in node.ufl_operands)
            return frozenset([UNKNOWN]).union(*inner)
        return frozenset().union(*(self.depends_on(operand) for operand in node.ufl_operands))

    def _frequency(self, node: Expr) -> Expr | None:
        return self.slope(node.ufl_operands[0]) if isinstance(node, uc.Sin | uc.Cos) else None

    def _follows_operands(self, node: Expr) -> bool:
        """Whether a node changes just as its operands do, so that they can stand for it."""
        changing = [TIME in self.depends_on(operand) for operand in node.ufl_operands]
        if isinstance(node, uc.Product):
            return not all(changing) or any(map(_is_table, node.ufl_operands))
        if isinstance(node, uc.Division):
            return not changing[1]
        return isinstance(node, uc.Sum | uc.Variable)

    def _separability(self, node: Expr) -> bool:
        if not self.depends_on(node) >= {TIME, SPACE} or self._frequency(node) is not None:
            return True
        if isinstance(node, uc.Division) and self.depends_on(node.ufl_operands[1]) >= {TIME, SPACE}:
            return False
        keeps_separable = isinstance(node, (*_SEPARABLE, uc.Division, uc.Conditional))
        return keeps_separable and all(self._is_separable(operand) for operand in node.ufl_operands)

    def _add_factor_of_exponential(self, node: Expr) -> None:
        """exp(a(x) + b(t)) has the factor exp(b), as a blob that comes and goes does."""
        terms = self.summands(node.ufl_operands[0])
        in_time = [term for term in terms if self.depends_on(term) == {TIME}]
        if in_time and self.slope(exponent := sum(in_time)) is None:
            _append(self.uniform, ufl.exp(exponent))


def reads_table(node: Expr) -> bool:
    """Whether an expression follows a table in t. A condition only switches, so it does not."""

    @cache
    def reads(part: Expr) -> bool:
        is_switch = isinstance(part, uc.Condition)
        return not is_switch and (_is_table(part) or any(map(reads, part.ufl_operands)))

    return reads(node)


def _is_table(node: Expr) -> bool:
    return _is_special(node, "record")


def _is_special(node: Expr, name: str) -> bool:
    return isinstance(node, Special) and node.name == name


def _is_scalar(node: Expr) -> bool:
    return not node.ufl_shape and not node.ufl_free_indices


def _as_number(node: Expr) -> Expr:
    return ufl.conditional(node, 1.0, 0.0) if isinstance(node, uc.Condition) else node


def _append(pieces: list[Expr], piece: Expr) -> None:
    if not any(piece == known for known in pieces):
        pieces.append(piece)
