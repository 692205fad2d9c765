"""Evaluates scalar UFL of x, t and constants at any points and times, with no mesh."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from ufl.algorithms import extract_type
from ufl.core.expr import Expr

from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.calls import Library
from hdg_burgers.kernels.kernel import parameter_table
from hdg_burgers.kernels.pointwise import Statements, Value, constant_value, spread

_FORMULA = """
static inline lanes formula(long which, const double *x, lanes t, const lanes *c,
    const parameter *constants) {{
{cases}
  return ZERO;
}}
"""


class Formulas:
    """Some expressions, compiled together. They read their constants' present values."""

    def __init__(self, expressions: Sequence[Expr], time: ufl.Constant) -> None:
        """Compile expressions whose derivatives are expanded. `time` is the constant for t."""
        self._time = time
        found = {each for part in expressions for each in extract_type(part, ufl.Constant)}
        self._constants = sorted(found - {time}, key=lambda constant: constant.count())
        cases = "\n".join(self._case(number, each) for number, each in enumerate(expressions))
        preamble = partial(_FORMULA.format, cases=cases)
        self._library = Library(__file__, preamble, CONSTANTS=len(self._constants))

    def __call__(
        self, which: int, points: np.ndarray, samples: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """An expression's values: shape (points, *shape), where samples and times have `shape`.

        The samples are places in the lanes, and broadcast with the times. The points have shape
        (n, dim).
        """
        samples, times = np.broadcast_arrays(samples, times)
        batches = lanes.batches_for(times.size)
        spare = batches * lanes.LANES - times.size
        out = np.empty((len(points), batches * lanes.LANES))
        self._library.run(
            "evaluate",
            which=which,
            batches=batches,
            samples=np.append(samples, [0] * spare).astype(np.int32),
            times=np.append(times, [0.0] * spare),
            points=len(points),
            x=np.hstack([points, np.zeros((len(points), 3 - points.shape[1]))]).copy(order="C"),
            constants=parameter_table(self._constants),
            out=out,
        )
        return out[:, : times.size].reshape(len(points), *times.shape)

    def _case(self, number: int, expression: Expr) -> str:
        code = Statements()
        value = spread(code.value(expression, partial(self._leaf, code)))
        lines = "\n    ".join([*code.lines, f"return {value};"])
        return f"  if (which == {number}) {{\n    {lines}\n  }}"

    def _leaf(
        self, code: Statements, terminal: Expr, component: tuple[int, ...], directions: tuple
    ) -> Value:
        if terminal is self._time:
            return "t"
        if isinstance(terminal, ufl.SpatialCoordinate):
            return code.named(f"SPREAD(x[{component[0]}])")
        return constant_value(code, self._constants, terminal, component)
