"""The functions that formulas may call, each for numbers and for UFL."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import ufl

from hdg_burgers.model.special import Special, magnitude

Value = Any
"""A float, or scalar UFL."""


def _either(for_numbers: Callable, for_ufl: Callable, *values: Value) -> Value:
    is_number = all(isinstance(value, float) for value in values)
    return float(for_numbers(*values)) if is_number else for_ufl(*values)


_ALIKE = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
_BASIC = {name: partial(_either, getattr(math, name), getattr(ufl, name)) for name in _ALIKE}
_SPECIAL = ("floor", "asinh", "acosh", "atanh", "log2", "log10", "cbrt", "erfc")
_BASIC |= {name: partial(_either, getattr(math, name), partial(Special, name)) for name in _SPECIAL}
exp = _BASIC["exp"]
sqrt = _BASIC["sqrt"]
log = partial(_either, math.log, ufl.ln)
floor = _BASIC["floor"]
sign = partial(_either, lambda x: (x > 0) - (x < 0), ufl.sign)
absolute = partial(_either, abs, magnitude)
least = partial(_either, min, ufl.min_value)
greatest = partial(_either, max, ufl.max_value)


def modulo(a: Value, b: Value) -> Value:
    """The remainder, with the sign of b."""
    return _either(float.__mod__, lambda a, b: a - b * floor(a / b), a, b)


def _sech(x: Value) -> Value:
    """sech x, from a decaying exponential on either side, so that no derivative overflows."""
    decay = exp(_either(lambda x: -abs(x), lambda x: ufl.conditional(x < 0, x, -x), x))
    return 2 * decay / (1 + decay * decay)


UNARY: dict[str, Callable] = {
    **_BASIC,
    "log": log,
    "ln": log,
    "abs": absolute,
    "sign": sign,
    "sgn": sign,
    "heaviside": lambda x: (1 + sign(x)) / 2,
    "ceil": lambda x: -floor(-x),
    "sec": lambda x: 1 / _BASIC["cos"](x),
    "csc": lambda x: 1 / _BASIC["sin"](x),
    "cot": lambda x: 1 / _BASIC["tan"](x),
    "sech": _sech,
    "csch": lambda x: 1 / _BASIC["sinh"](x),
    "coth": lambda x: 1 / _BASIC["tanh"](x),
}
UNARY |= {f"arc{f}{h}": UNARY[f"a{f}{h}"] for f in ("sin", "cos", "tan") for h in ("", "h")}
_atan2 = partial(_either, math.atan2, ufl.atan2)
BINARY: dict[str, Callable] = {
    "min": least,
    "max": greatest,
    "mod": modulo,
    "atan2": _atan2,
    "arctan2": _atan2,
    "hypot": lambda a, b: sqrt(a * a + b * b),
}
