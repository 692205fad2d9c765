"""Writes UFL at one point as C, with one cell in each lane."""

from collections.abc import Callable
from typing import Any

import ufl.classes as uc

from hdg_burgers.support.errors import InputError

Value = float | str
"""A number that is known already, or a name in the C code."""

Leaf = Callable[[Any, tuple[int, ...], tuple[int, ...]], Value]
"""Gives a terminal's component, differentiated in some directions."""

_FUNCTIONS = {"ln": "log", "abs": "fabs", "min_value": "fmin", "max_value": "fmax", "power": "pow"}
_JOINTS = {uc.AndCondition: "&", uc.OrCondition: "|"}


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
                total = self.named(f"{total} + {term}")
        return total

    def product(self, a: Value, b: Value) -> Value:
        """The product of two values."""
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        if a in (0, 1) or b in (0, 1):
            return 0.0 if 0 in (a, b) else b if a == 1 else a
        return self.named(f"{a} * {b}")

    def value(self, expression: Any, leaf: Leaf) -> Value:
        """Compute a scalar whose derivatives are expanded."""
        return _Walk(self, leaf).value(expression, (), {})


def spread(value: Value) -> str:
    """A value as lanes."""
    return f"SPREAD({value!r})" if isinstance(value, float) else value


class _Walk:
    def __init__(self, code: Statements, leaf: Leaf) -> None:
        self._code, self._leaf = code, leaf
        self._known: dict[tuple, Value] = {}

    def value(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        key = id(node), component, tuple(indices[index] for index in node.ufl_free_indices)
        if key not in self._known:
            self._known[key] = self._value(node, component, indices)
        return self._known[key]

    def _value(self, node: Any, component: tuple[int, ...], indices: dict[int, int]) -> Value:
        code, operands = self._code, node.ufl_operands
        match node:
            case uc.Zero() | uc.ScalarValue():
                return 0.0 if isinstance(node, uc.Zero) else float(node)
            case uc.Identity():
                return float(component[0] == component[1])
            case uc.Terminal() | uc.Grad():
                rank = len(component)
                while isinstance(node, uc.Grad):
                    (node,), rank = node.ufl_operands, rank - 1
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
                return code.sum(*(self.value(operands[0], component, each) for each in choices))
            case uc.ListTensor():
                return self.value(operands[component[0]], component[1:], indices)
            case uc.Variable() | uc.Conj() | uc.Real():
                return self.value(operands[0], component, indices)
        values = [
            self.value(each, component if each.ufl_shape else (), indices) for each in operands
        ]
        return self._operation(node, values)

    def _operation(self, node: Any, values: list[Value]) -> Value:
        code, texts = self._code, list(map(spread, values))
        match node:
            case uc.Sum():
                return code.sum(*values)
            case uc.Product():
                return code.product(*values)
            case uc.Division():
                divisor = values[1]
                is_known = isinstance(divisor, float) and divisor
                return code.product(
                    values[0], 1 / float(divisor) if is_known else code.named(f"1.0 / {texts[1]}")
                )
            case uc.Power() if values[1] in range(1, 17):
                return code.named(f"lanes_whole_power({texts[0]}, {int(values[1])})")
            case uc.Conditional():
                return (
                    values[1]
                    if values[1] == values[2]
                    else code.named(f"choose({', '.join(texts)})")
                )
            case uc.NotCondition():
                return code.named(f"~{texts[0]}", "mask")
            case uc.BinaryCondition():
                return code.named(f" {_JOINTS.get(type(node), node._name)} ".join(texts), "mask")
            case (
                uc.MathFunction()
                | uc.Power()
                | uc.Abs()
                | uc.MinValue()
                | uc.MaxValue()
                | uc.Atan2()
            ):
                name = node._ufl_handler_name_
                return code.named(f"lanes_{_FUNCTIONS.get(name, name)}({', '.join(texts)})")
        raise InputError(f"IMEX schemes cannot use {type(node).__name__} in a flux or a reaction")
