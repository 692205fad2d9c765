"""The functions that formulas may call, each for numbers and for UFL."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import ufl
from ufl.algebra import Division

from hdg_burgers.model.special import Special, magnitude

Value = Any
"""A float, or scalar UFL."""


def _either(for_numbers: Callable, for_ufl: Callable, *values: Value) -> Value:
    is_number = all(isinstance(value, float) for value in values)
    return float(for_numbers(*values)) if is_number else for_ufl(*values)


def _rounded(down: int, x: Value) -> Value:
    whole = down * Special("floor", down * x)
    if not isinstance(x, Division):
        return whole
    # Kernels divide by a reciprocal, which leaves 49/49 just short of 1.
    dividend, divisor = x.ufl_operands
    return ufl.conditional(ufl.eq((whole + down) * divisor, dividend), whole + down, whole)


_ALIKE = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "sqrt", "erf")
_BASIC = {name: partial(_either, getattr(math, name), getattr(ufl, name)) for name in _ALIKE}
exp = _BASIC["exp"]
sqrt = _BASIC["sqrt"]
log = partial(_either, math.log, ufl.ln)
floor = partial(_either, math.floor, partial(_rounded, 1))
ceil = partial(_either, math.ceil, partial(_rounded, -1))
sign = partial(_either, lambda x: (x > 0) - (x < 0), ufl.sign)
absolute = partial(_either, abs, magnitude)
least = partial(_either, min, ufl.min_value)
greatest = partial(_either, max, ufl.max_value)


def modulo(a: Value, b: Value) -> Value:
    """The remainder, with the sign of b."""
    return _either(float.__mod__, lambda a, b: a - b * floor(a / b), a, b)


def _sech(x: Value) -> Value:
    """Through a decaying exponential on either side, so that no derivative overflows."""
    decay = exp(_either(lambda x: -abs(x), lambda x: ufl.conditional(x < 0, x, -x), x))
    return 2 * decay / (1 + decay * decay)


def _asinh(x: Value) -> Value:
    root = sqrt(x * x + 1)
    return _either(math.asinh, lambda x: ufl.conditional(x < 0, -log(root - x), log(root + x)), x)


UNARY: dict[str, Callable] = {
    **_BASIC,
    "log": log,
    "ln": log,
    "log2": lambda x: log(x) / math.log(2),
    "log10": lambda x: log(x) / math.log(10),
    "abs": absolute,
    "sign": sign,
    "sgn": sign,
    "heaviside": lambda x: (1 + sign(x)) / 2,
    "floor": floor,
    "ceil": ceil,
    "cbrt": lambda x: sign(x) * absolute(x) ** (1 / 3),
    "erfc": lambda x: 1 - _BASIC["erf"](x),
    "sec": lambda x: 1 / _BASIC["cos"](x),
    "csc": lambda x: 1 / _BASIC["sin"](x),
    "cot": lambda x: 1 / _BASIC["tan"](x),
    "sech": _sech,
    "csch": lambda x: 1 / _BASIC["sinh"](x),
    "coth": lambda x: 1 / _BASIC["tanh"](x),
    "asinh": _asinh,
    "acosh": lambda x: log(x + sqrt(x * x - 1)),
    "atanh": lambda x: log((1 + x) / (1 - x)) / 2,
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
