"""Parses the formulas of case files into UFL. Only arithmetic is understood; nothing is run."""

import ast
import keyword
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import ufl

from hdg_burgers.model import functions
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

MAX_LENGTH = 2000
MAX_NESTING = 30
MAX_POWER = 100
# Of the UFL that results, which is deeper than the text where a function is made of others.
_MAX_HEIGHT = 48

VARIABLES = ("x", "y", "z", "t", "nu")
_CONSTANTS = {"pi": math.pi, "e": math.e}
_CONDITIONALS = ("if", "where", "conditional")
_ARGUMENTS = dict.fromkeys(functions.UNARY, 1) | dict.fromkeys([*functions.BINARY, "pow"], 2)
_ARGUMENTS |= dict.fromkeys([*_CONDITIONALS, "clip"], 3)
# No name may be added: people have parameters of any other name. A call shows which is meant.
_RESERVED = (
    *(*VARIABLES, "pi", *_CONDITIONALS, "min", "max", "abs", "sign", "exp", "log", "ln", "sqrt"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "erf"),
)
_COMPARISONS = {
    ast.Lt: ufl.lt,
    ast.LtE: ufl.le,
    ast.Gt: ufl.gt,
    ast.GtE: ufl.ge,
    ast.Eq: ufl.eq,
    ast.NotEq: ufl.ne,
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "π": "pi", "ν": "nu"}
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u200b": "", "\u2060": "", "\ufeff": ""}
)


class _Refusal(Exception):
    """What is wrong with a formula, before its name is added."""


def parse(name: str, text: str, symbols: Mapping[str, Any]) -> Any:
    """The value of a formula: a float if it is made of numbers alone, otherwise UFL.

    Args:
        name: What the formula is called in messages.
        text: The formula.
        symbols: The variables and parameters that it may use.
    """
    try:
        return _FormulaReader({**_CONSTANTS, **symbols}).value(_syntax_tree(text), depth=0)
    except _Refusal as refusal:
        raise InputError(f"{name} = {checks.shown(text)} cannot be used: {refusal}") from None
    except ZeroDivisionError:
        reason = "it divides by zero"
    except OverflowError:
        reason = "a number in it is too large"
    except ValueError:
        reason = "it divides by zero, or takes a function outside its domain"
    raise BadValue(f"{name} = {checks.shown(text)} cannot be used: {reason}")


def require_parameter_name(key: str, name: Any) -> None:
    """Refuse what a formula could not mean a parameter by."""
    if not str(name).isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
        raise InputError(f"{key}: this name is reserved, or is not a name")


def mentions(text: Any, name: str) -> bool:
    """Whether something is a formula with a name in it."""
    if not isinstance(text, str):
        return False
    plain = unicodedata.normalize("NFKC", text.translate(_TYPOGRAPHY))
    return name in re.findall(r"(?<![\w.])[^\W\d]\w*", plain)


def number(name: str, value: Any, parameters: Mapping[str, float]) -> float:
    """A number, or the value of a formula of numbers and parameters."""
    if isinstance(value, str):
        value = parse(name, value, {key: float(each) for key, each in parameters.items()})
    if isinstance(value, ufl.core.expr.Expr) and not ufl.domain.extract_domains(value):
        value = float(value)
    return checks.number(name, value)


def _syntax_tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise _Refusal(f"it is longer than {MAX_LENGTH} characters")
    if "#" in text:
        raise _Refusal("'#' is not arithmetic")
    plain = " ".join(text.translate(_TYPOGRAPHY).split())
    # `if(...)` is a call where a value is due, and Python's keyword where an operator is.
    plain = re.sub(r"(^|[-+*/%(,<>=]|\belse)( ?)if ?\(", r"\1\2where(", plain)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(plain, mode="eval").body
    except (RecursionError, MemoryError):
        raise _Refusal(f"it is nested more than {MAX_NESTING} deep") from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise _Refusal(f"it is nested more than {MAX_NESTING} deep") from None
        raise _Refusal(
            "it is not a formula. Check the brackets, and write * for products"
        ) from None


class _FormulaReader:
    """Walks a syntax tree, and refuses every kind of node that it does not list."""

    def __init__(self, symbols: Mapping[str, Any]) -> None:
        self._symbols = symbols

    def value(self, node: ast.expr, depth: int) -> Any:
        result = self._value(node, _deeper(depth))
        if _height(result, self._symbols.values()) > _MAX_HEIGHT:
            _deeper(_MAX_HEIGHT)
        if isinstance(result, float) and not math.isfinite(result):
            raise OverflowError
        return result

    def _value(self, node: ast.expr, depth: int) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return float(number)
            case ast.Name(id=name) if name in self._symbols:
                return self._symbols[name]
            case ast.Name(id=name):
                known = checks.alternatives(name, list(self._symbols))
                raise _Refusal(f"the name {name!r} is unknown. {known}")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return (-1.0 if isinstance(sign, ast.USub) else 1.0) * self.value(operand, depth)
            case ast.BinOp(op=ast.Pow(), left=base, right=exponent):
                return _power(self.value(base, depth), self.value(exponent, depth))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self._chain(node, depth, ast.Add, ast.Sub)
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                return self._chain(node, depth, ast.Mult, ast.Div)
            case ast.BinOp(op=ast.Mod(), left=left, right=right):
                return self._call("mod", [left, right], depth)
            case ast.BinOp(op=ast.FloorDiv(), left=left, right=right):
                return functions.floor(self.value(left, depth) / self.value(right, depth))
            case ast.IfExp(test=test, body=yes, orelse=no):
                return self._call("if", [test, yes, no], depth)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, depth)
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return ufl.conditional(self._condition(node, depth), 1.0, 0.0)
        raise _Refusal(f"{checks.shown(ast.unparse(node))} is not arithmetic")

    def _chain(self, node: ast.expr, depth: int, join: type, inverse: type) -> Any:
        """a + b - c + ..., or a * b / c * ..., which is long but need not be deep."""
        joined: list[Any] = []
        inverted: list[Any] = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, (join, inverse)):
            operands = joined if isinstance(node.op, join) else inverted
            operands.append(self.value(node.right, depth))
            node = node.left
        joined.append(self.value(node, depth))
        if join is ast.Add:
            return _in_pairs(operator.add, joined + [-term for term in inverted])
        return reduce(operator.truediv, inverted, _in_pairs(operator.mul, joined))

    def _call(self, name: str, arguments: list[ast.expr], depth: int) -> Any:
        if name not in _ARGUMENTS:
            known = checks.alternatives(name, _ARGUMENTS)
            raise _Refusal(f"the function {name!r} is unknown. {known}")
        wanted = _ARGUMENTS[name]
        if len(arguments) != wanted and not (name in ("min", "max") and len(arguments) > 2):
            raise _Refusal(f"{name} takes {wanted} argument{'s' * (wanted > 1)}")
        if name in _CONDITIONALS:
            branches = (self.value(branch, depth) for branch in arguments[1:])
            return ufl.conditional(self._condition(arguments[0], depth), *branches)
        values = [self.value(argument, depth) for argument in arguments]
        if name == "pow":
            return _power(*values)
        if name == "clip":
            return functions.least(functions.greatest(*values[:2]), values[2])
        if name in functions.UNARY:
            return functions.UNARY[name](*values)
        return reduce(functions.BINARY[name], values)

    def _condition(self, node: ast.expr, depth: int) -> Any:
        depth = _deeper(depth)
        match node:
            case ast.Compare(left=left, ops=tests, comparators=others) if all(
                type(test) in _COMPARISONS for test in tests
            ):
                sides = [ufl.as_ufl(self.value(side, depth)) for side in (left, *others)]
                pairs = zip(tests, sides, sides[1:], strict=False)
                return reduce(ufl.And, (_COMPARISONS[type(test)](a, b) for test, a, b in pairs))
            case ast.BoolOp(op=joint, values=parts):
                join = ufl.And if isinstance(joint, ast.And) else ufl.Or
                return reduce(join, (self._condition(part, depth) for part in parts))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ufl.Not(self._condition(operand, depth))
        raise _Refusal(f"{checks.shown(ast.unparse(node))} is not a comparison, such as x < 0.5")


def _deeper(depth: int) -> int:
    if depth > MAX_NESTING:
        raise _Refusal(f"it is nested more than {MAX_NESTING} deep")
    return depth + 1


def _in_pairs(operation: Callable, values: list[Any]) -> Any:
    """Combine as a balanced tree: UFL recurses, and a long chain would exhaust the stack."""
    if len(values) == 1:
        return values[0]
    middle = len(values) // 2
    return operation(_in_pairs(operation, values[:middle]), _in_pairs(operation, values[middle:]))


def _height(value: Any, symbols: Iterable[Any]) -> int:
    """The longest chain of operations in a value, down to the symbols."""
    known = set(map(id, symbols))
    level = [value]
    height = -1
    while level:
        below = (getattr(node, "ufl_operands", ()) for node in level if id(node) not in known)
        level = list({id(operand): operand for operands in below for operand in operands}.values())
        height += 1
    return height


def _power(base: Any, exponent: Any) -> Any:
    if not isinstance(exponent, float):
        return base**exponent
    if abs(exponent) > MAX_POWER:
        raise _Refusal(f"it has a power beyond {MAX_POWER}")
    if isinstance(base, float):
        return math.pow(base, exponent)
    return base ** (int(exponent) if exponent.is_integer() else exponent)
