"""Checks the inputs of a map, and gives them all one leading axis of samples."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.model import formula
from hdg_burgers.model.problem import Problem, viscosity_of
from hdg_burgers.model.table import Table, numbers_among
from hdg_burgers.support import checks
from hdg_burgers.support.errors import BadValue, InputError

Values = dict[str, np.ndarray]
"""An array for each input, whose first axis is that of the samples."""


class Samples(NamedTuple):
    """The inputs of one call, for each of its samples.

    Attributes:
        values: The inputs, which have all been given the axis of the samples.
        viscosities: Each sample's constant ν, or 1 if ν varies.
        varied: The names of the inputs that came with that axis.
    """

    values: Values
    viscosities: np.ndarray
    varied: frozenset[str]

    def part(self, samples: np.ndarray) -> "Samples":
        """Some of the samples."""
        values = {name: array[samples] for name, array in self.values.items()}
        return Samples(values, self.viscosities[samples], self.varied)


class Signature:
    """The inputs that a problem can have.

    Attributes:
        shapes: The shape of each input, for one sample.
        takes_state: Whether `initial` means u's coefficients. A parameter of that name comes first.
    """

    def __init__(self, problem: Problem, state_shape: tuple[int, ...]) -> None:
        self._problem = problem
        self.takes_state = "initial" not in problem.parameters
        self.shapes: dict[str, tuple[int, ...]] = {"nu": (), "initial": state_shape}
        for name, value in problem.parameters.items():
            self.shapes[name] = value.values.shape if isinstance(value, Table) else ()

    def sample_count(self, shapes: Mapping[str, tuple[int, ...]]) -> int | None:
        """The number of samples in inputs with these shapes. None if none has that axis."""
        sizes = {}
        for name, shape in shapes.items():
            self._require_known(name)
            wanted = self.shapes[name]
            if shape != wanted and (shape[1:] != wanted or not shape or not shape[0]):
                raise InputError(
                    f"{name} has the shape {shape}. It needs {wanted}, or one more axis in front "
                    "for a batch."
                )
            if shape != wanted:
                sizes[name] = shape[0]
        if len(set(sizes.values())) > 1:
            found = ", ".join(f"{size} in {name}" for name, size in sizes.items())
            raise InputError(f"the inputs of a batch must have one number of samples, not {found}")
        return next(iter(sizes.values()), None)

    def samples_of(self, inputs: Mapping[str, Any]) -> Samples:
        """Check some inputs, and copy them."""
        arrays = {name: real_array(name, inputs[name]) for name in sorted(inputs)}
        size = self.sample_count({name: array.shape for name, array in arrays.items()}) or 1
        values = {
            name: np.broadcast_to(a, (size, *self.shapes[name])) for name, a in arrays.items()
        }
        varied = frozenset(name for name, a in arrays.items() if a.shape != self.shapes[name])
        return Samples(values, self._viscosities(values, size), varied)

    def _require_known(self, name: str) -> None:
        if name not in self.shapes:
            raise InputError(f"{name} is no input. {checks.alternatives(name, self.shapes)}")
        if name == "nu" and self._problem.has_varying_viscosity:
            raise InputError(
                "nu cannot be an input, as the viscosity varies. Put a parameter into its formula."
            )

    def _viscosities(self, values: Values, size: int) -> np.ndarray:
        problem = self._problem
        if "nu" in values:
            if (values["nu"] < 0).any():
                raise BadValue(f"nu must be positive or zero, not {values['nu'].min():g}")
            return values["nu"]
        if problem.has_varying_viscosity:
            return np.ones(size)
        numbers = numbers_among(problem.parameters)
        read = [name for name in values if formula.mentions(problem.viscosity, name)]
        rows = [{name: values[name][n] for name in read} for n in range(size if read else 1)]
        return np.resize([viscosity_of(problem.viscosity, numbers | row) for row in rows], size)


def with_values(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """The problem with other values for "nu", or for some of its numbers and tables."""
    parameters = dict(problem.parameters)
    for name in values.keys() - {"nu"}:
        old = parameters[name]
        if isinstance(old, Table):
            shape: dict[str, Any] = {**old.axes, "interpolation": old.interpolation}
            parameters[name] = Table(values[name], **shape)
        else:
            parameters[name] = float(values[name])
    viscosity = float(values["nu"]) if "nu" in values else problem.viscosity
    return replace(problem, viscosity=viscosity, parameters=parameters)


def real_array(name: str, value: Any) -> np.ndarray:
    """A copy in double precision, of what must be finite real numbers."""
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError, RuntimeError):
        raise InputError(
            f"{name} must be a number or an array of real numbers, not {checks.shown(value)}"
        ) from None
    if not np.isfinite(array).all():
        raise BadValue(f"{name} must be finite, but it holds a NaN or an infinity")
    return array
