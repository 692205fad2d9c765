"""The one printer of expressions: FFCx's syntax tree, as C in which every scalar is `lanes`.

codegen.py gets that tree from FFCx, and pointwise.py builds it from UFL.
"""

from typing import Any

import ffcx.codegeneration.lnodes as nodes
from ffcx.codegeneration.C.formatter import Formatter, math_table

from hdg_burgers.model.special import Locate, Special

_COMPARISONS = (nodes.EQ, nodes.NE, nodes.LT, nodes.GT, nodes.LE, nodes.GE)
_LARGEST_UNROLLED_POWER = 16

# FFCx looks a node up by its exact class.
for _kind in (Special, Locate):
    nodes._ufl_call_lookup[_kind] = lambda node, *values: nodes.MathFunction(node.name, values)


class LanePrinter(Formatter):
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
            return f"lanes {node.symbol.name} = {self.spread(node.value)};\n"
        if isinstance(node, nodes.Assign):
            return f"{self(node.lhs)} = {self.spread(node.rhs)};\n"
        if isinstance(node, _COMPARISONS):
            return f"({self.spread(node.lhs)} {node.op} {self.spread(node.rhs)})"
        if isinstance(node, nodes.And | nodes.Or):
            return f"({self(node.lhs)} {node.op[0]} {self(node.rhs)})"
        if isinstance(node, nodes.Not):
            return f"(~{self(node.arg)})"
        if isinstance(node, nodes.Div):
            return f"({self.spread(node.lhs)} / {self.spread(node.rhs)})"
        if isinstance(node, nodes.Conditional):
            branches = f"{self.spread(node.true)}, {self.spread(node.false)}"
            return f"choose({self(node.condition)}, {branches})"
        if isinstance(node, nodes.MathFunction):
            name = math_table["float64"].get(node.function, node.function)
            return self._function(name, node.args)
        return super().__call__(node)

    def spread(self, node: Any) -> str:
        """A node as lanes, even if it is one number."""
        return f"SPREAD({self(node)})"

    def _function(self, name: str, arguments: list[Any]) -> str:
        exponent = getattr(arguments[-1], "value", 0)
        if name == "pow" and exponent in range(1, _LARGEST_UNROLLED_POWER + 1):
            return f"lanes_whole_power({self.spread(arguments[0])}, {int(exponent)})"
        return f"lanes_{name}({', '.join(map(self.spread, arguments))})"

    def _format_number(self, value: Any) -> str:
        # FFCx writes 16 digits, one too few to give a double back.
        return repr(float(value)) if isinstance(value, float) else str(value)
