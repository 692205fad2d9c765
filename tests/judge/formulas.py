"""Evaluates formulas and tables in NumPy, without the package's parser."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

FUNCTIONS = {
    "pi": np.pi,
    "sin": np.sin,
    "cos": np.cos,
    "exp": np.exp,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
}


@dataclass(frozen=True)
class Tabulated:
    """A parameter that is given by its values along one axis.

    Attributes:
        axis: "x" or "t".
        values: The values at equally spaced points from 0 to 1, or on equal intervals.
        interpolation: "linear" or "cubic" between points, or "constant" on intervals.
        is_function: Whether the package gets a DOLFINx function in place of a `Table`.
    """

    axis: str
    values: tuple[float, ...]
    interpolation: str = "linear"
    is_function: bool = False

    def at(self, places):
        count = len(self.values)
        if self.interpolation == "constant":
            return np.take(self.values, (places * count).astype(int), mode="clip")
        points = np.linspace(0, 1, count)
        if self.interpolation == "cubic":
            return CubicSpline(points, self.values)(places)
        return np.interp(places, points, self.values)


def evaluate(formula, parameters, **variables):
    """A formula's values, in the shape to which the variables broadcast."""
    code = compile(formula.replace("^", "**"), formula, "eval")
    names = FUNCTIONS | variables
    for name in parameters.keys() & code.co_names:
        value = parameters[name]
        names[name] = value.at(variables[value.axis]) if isinstance(value, Tabulated) else value
    shape = np.broadcast_shapes(*(np.shape(value) for value in variables.values()))
    # A law is tabulated beyond its domain too, where a sound draw never takes it.
    with np.errstate(all="ignore"):
        return np.zeros(shape) + eval(code, names)
