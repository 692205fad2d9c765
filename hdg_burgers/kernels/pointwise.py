"""Turns UFL at one point into straight-line code, for the kernels that FFCx cannot write."""

from collections.abc import Callable
from typing import Any

import ffcx.codegeneration.lnodes as nodes
import numpy as np
import ufl.classes as uc
from ufl.core.expr import Expr

from hdg_burgers.kernels.printer import LanePrinter
from hdg_burgers.support.errors import InputError

Value = float | str
"""A number that is known already, or the name of a variable in the C code."""

Leaf = Callable[[Any, tuple[int, ...], tuple[int, ...]], Value]
"""Gives a terminal's component, differentiated in some directions."""

_PRINTER = LanePrinter()


class Statements:
    """Straight-line code. Equal operations are done once, and those on 0 and 1 not at all."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[str, str] = {}

    def named(self, text: str, kind: str = "lanes") -> str:
        """A name for the value of some C."""
        if text not in self._names:
            self._names[text] = f"v{len(self._names)}"
            self.lines.append(f"const {kind} {self._names[text]} = {text};")
        return self._names[text]

    def sum(self, *terms: Value) -> Value:
        """The sum of some values."""
        total: Value = 0.0
        for term in terms:
            if isinstance(total, float) and isinstance(term, float):
                total += term
            elif total == 0 or term == 0:
                total = total or term
            else:
                total = self._printed(nodes.Add(_node(total), _node(term)))
        return total

    def product(self, a: Value, b: Value) -> Value:
        """The product of two values."""
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        if a == 0 or b == 0:
            return 0.0
        if a == 1 or b == 1:
            return b if a == 1 else a
        return self._printed(nodes.Mul(_node(a), _node(b)))

    def quotient(self, a: Value, b: Value) -> Value:
        """The quotient of two values."""
        if a == 0:
            return 0.0
        return self._printed(nodes.Div(_node(a), _node(b)))

    def operation(self, node: Expr, values: list[Value]) -> Value:
        """What a scalar operator of UFL makes of some values."""
        match node:
            case uc.Sum():
                return self.sum(*values)
            case uc.Product():
                return self.product(*values)
            case uc.Division():
                return self.quotient(*values)
            case uc.Conditional() if values[1] == values[2]:
                return values[1]
        try:
            tree = nodes.ufl_to_lnodes(node, *map(_node, values))
        except RuntimeError:
            name = type(node).__name__
            raise InputError(f"IMEX schemes cannot use {name} in a flux or a reaction") from None
        return self._printed(tree, "mask" if isinstance(node, uc.Condition) else "lanes")

    def value(self, expression: Expr, leaf: Leaf) -> Value:
        """Compute a scalar whose derivatives are expanded."""
        return _Walk(self, leaf).value(expression, (), {})

    def _printed(self, tree: Any, kind: str = "lanes") -> str:
        return self.named(_PRINTER(tree), kind)


def constant_value(
    code: Statements, constants: list[Expr], constant: Expr, component: tuple[int, ...]
) -> str:
    """A constant's value, in C that has all of them as `constants`, and the scalars as `c`."""
    position = constants.index(constant)
    if not component:
        return code.named(f"c[{position}]")
    entry = np.ravel_multi_index(component, constant.ufl_shape)
    return code.named(f"SPREAD(constants[{position}].values[{entry}])")


def spread(value: Value) -> str:
    """A value as lanes."""
    return _PRINTER.spread(_node(value)) if isinstance(value, float) else value


def _node(value: Value) -> Any:
    if isinstance(value, float):
        return nodes.LiteralFloat(value)
    return nodes.Symbol(value, nodes.DataType.REAL)


class _Walk:
    """Takes UFL's tensors and indices apart, so that only scalar operations reach the code."""

    def __init__(self, code: Statements, leaf: Leaf) -> None:
        self._code = code
        self._leaf = leaf
        self._known: dict[tuple, Value] = {}

    def value(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        key = id(node), component, tuple(indices[index] for index in node.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._value(node, component, indices)
        return self._known[key]

    def _value(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        operands = node.ufl_operands
        match node:
            case uc.Zero():
                return 0.0
            case uc.ScalarValue():
                return float(node)
            case uc.Identity():
                return float(component[0] == component[1])
            case uc.Terminal() | uc.Grad():
                rank = len(component)
                while isinstance(node, uc.Grad):
                    (node,) = node.ufl_operands
                    rank -= 1
                return self._leaf(node, component[:rank], component[rank:])
            case uc.Indexed():
                fixed = (
                    int(i) if isinstance(i, uc.FixedIndex) else indices[i.count()]
                    for i in operands[1]
                )
                return self.value(operands[0], tuple(fixed), indices)
            case uc.ComponentTensor():
                bound = {index.count(): n for index, n in zip(operands[1], component, strict=True)}
                return self.value(operands[0], (), indices | bound)
            case uc.IndexSum():
                choices = (indices | {node.index().count(): n} for n in range(node.dimension()))
                terms = [self.value(operands[0], component, each) for each in choices]
                return self._code.sum(*terms)
            case uc.ListTensor():
                return self.value(operands[component[0]], component[1:], indices)
            case uc.Variable() | uc.Conj() | uc.Real():
                return self.value(operands[0], component, indices)
        values = [
            self.value(each, component if each.ufl_shape else (), indices) for each in operands
        ]
        return self._code.operation(node, values)
