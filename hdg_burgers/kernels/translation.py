"""Writes FFCx's syntax tree as C in which every scalar holds one value for each of LANES cells."""

from typing import Any

import ffcx.codegeneration.lnodes as nodes
from ffcx.codegeneration.C.formatter import Formatter, math_table

_COMPARISONS = (nodes.EQ, nodes.NE, nodes.LT, nodes.GT, nodes.LE, nodes.GE)
_LARGEST_UNROLLED_POWER = 16


class LaneFormatter(Formatter):
    """FFCx's C formatter, with the types of lanes.h, and masks in place of branches."""

    def __init__(self) -> None:
        super().__init__("float64")

    def __call__(self, node: Any) -> str:
        """The C text of one node."""
        if isinstance(node, nodes.ArrayDecl) and not node.const:
            sizes = "".join(f"[{size}]" for size in node.sizes)
            return f"lanes {node.symbol.name}{sizes} = {{0}};\n"
        if isinstance(node, nodes.VariableDecl) and node.symbol.dtype == nodes.DataType.BOOL:
            return f"mask {node.symbol.name} = {self(node.value)};\n"
        if isinstance(node, nodes.VariableDecl):
            return f"lanes {node.symbol.name} = {self._spread(node.value)};\n"
        if isinstance(node, nodes.Assign):
            return f"{self(node.lhs)} = {self._spread(node.rhs)};\n"
        if isinstance(node, _COMPARISONS):
            return f"({self._spread(node.lhs)} {node.op} {self._spread(node.rhs)})"
        if isinstance(node, nodes.And | nodes.Or):
            return f"({self(node.lhs)} {node.op[0]} {self(node.rhs)})"
        if isinstance(node, nodes.Not):
            return f"(~{self(node.arg)})"
        if isinstance(node, nodes.Div):
            # Division is slow, and the compiler can share the reciprocal.
            return f"(({self(node.lhs)}) * (1.0 / ({self(node.rhs)})))"
        if isinstance(node, nodes.Conditional):
            branches = f"{self._spread(node.true)}, {self._spread(node.false)}"
            return f"choose({self(node.condition)}, {branches})"
        if isinstance(node, nodes.MathFunction):
            return self._function(
                math_table["float64"].get(node.function, node.function), node.args
            )
        return super().__call__(node)

    def _function(self, name: str, arguments: list[Any]) -> str:
        exponent = getattr(arguments[-1], "value", 0)
        if name == "pow" and exponent in range(1, _LARGEST_UNROLLED_POWER + 1):
            return f"lanes_whole_power({self._spread(arguments[0])}, {int(exponent)})"
        return f"lanes_{name}({', '.join(map(self._spread, arguments))})"

    def _spread(self, node: Any) -> str:
        return f"SPREAD({self(node)})"

    def _format_number(self, value: Any) -> str:
        # FFCx writes 16 digits, one too few to give a double back.
        return repr(float(value)) if isinstance(value, float) else str(value)
