"""Finds where a formula jumps, among the places where its conditions change.

A condition a < b changes where its level function a - b is zero. Newton's method finds such places
from many starting points. The formula jumps at one if the difference across it does not fall with
the distance, and so a kink or a root is not mistaken for a jump.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import ufl
import ufl.classes as uc
from ufl.algorithms import extract_type
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from hdg_burgers.kernels.formulas import Formulas
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.model.special import Locate, Special

STARTS = 256
_ITERATIONS = 12
# The two distances at which a difference is taken, as fractions of the box that is searched.
_NEAR = 1e-9
_FAR = 1e3 * _NEAR
# A difference is a jump if it keeps this fraction between the two. That of |x|^0.1 keeps a half.
_KEPT = 0.7

Ranges = Mapping[Parameter, tuple[np.ndarray | float, np.ndarray | float]]
"""For each variable, its least and greatest value: one number, or one for each sample."""


class Crossings(NamedTuple):
    """Points on a level set. Each array has the shape (STARTS, samples).

    Attributes:
        is_jump: Whether the point was found, and the formula jumps there.
        values: The value of each variable.
        slopes: The level function's derivative by each variable. It is zero for a fixed one.
    """

    is_jump: np.ndarray
    values: dict[Parameter, np.ndarray]
    slopes: dict[Parameter, np.ndarray]


def level_functions(formula: Expr) -> list[Expr]:
    """The functions on whose zeros a formula may jump."""
    levels = []
    for node in unique_pre_traversal(formula):
        operands = node.ufl_operands
        if isinstance(node, uc.LT | uc.LE | uc.GT | uc.GE):
            levels.append(operands[0] - operands[1])
        elif isinstance(node, uc.Atan2) and not isinstance(node, Locate):
            levels.append(operands[0])
        elif isinstance(node, Special) and node.name == "floor":
            nearest = Special("floor", operands[0] + 0.5)
            levels += [] if isinstance(operands[0], Locate) else [operands[0] - nearest]
    return list(dict.fromkeys(levels))


class LevelSets:
    """Evaluates some scalar expressions at any values of their parameters, and finds jumps."""

    def __init__(
        self, expressions: Sequence[Expr], variables: Sequence[Parameter], samples: int
    ) -> None:
        """The other parameters keep their present values, for each of at most so many samples."""
        self._variables = variables
        found = {each for part in expressions for each in extract_type(part, Parameter)}
        mesh = variables[0].ufl_domain()
        self._copies = {
            each: Parameter(mesh, np.zeros(STARTS * samples), by_sample=True)
            for each in sorted(found, key=Parameter.count)
            if each.by_sample or each in set(variables)
        }
        copied = [ufl.replace(part, self._copies) for part in expressions]
        self._formulas = Formulas(copied, time=Parameter(mesh))

    def evaluate(self, number: int, values: Mapping[Parameter, np.ndarray]) -> np.ndarray:
        """An expression's values, for the variables' values in the shape (STARTS, samples)."""
        shape = next(iter(values.values())).shape
        for parameter, copy in self._copies.items():
            given = values.get(parameter, parameter.value.ravel()[: shape[1]])
            copy.value[: STARTS * shape[1]].reshape(shape)[...] = given
        places = np.arange(STARTS * shape[1]).reshape(shape)
        return self._formulas(number, np.zeros((1, 3)), places, np.zeros(shape))[0]

    def jumps(self, formula: int, level: int, box: Ranges, samples: int) -> Crossings:
        """Search a box for the jumps of one expression, on the zeros of another."""
        variables = self._variables
        low, high = (
            np.array([np.broadcast_to(box[each][side], (1, samples)) for each in variables])
            for side in (0, 1)
        )
        width = high - low
        # Far from the origin, the shortest distances would be lost in round-off.
        spacing = np.spacing(np.maximum(np.abs(low), np.abs(high))) / np.where(width, width, np.inf)
        near = max(_NEAR, min(100 * spacing.max(), _FAR * 100))
        far = near * _FAR / _NEAR

        def at(number: int, z: np.ndarray) -> np.ndarray:
            return self.evaluate(number, dict(zip(variables, low + width * z, strict=True)))

        def across(number: int, z: np.ndarray, direction: np.ndarray) -> np.ndarray:
            return at(number, z + direction) - at(number, z - direction)

        z = np.random.default_rng(0).random((len(variables), STARTS, 1)).repeat(samples, axis=2)
        axes = np.eye(len(variables))[..., None, None]
        for _ in range(_ITERATIONS):
            g = at(level, z)
            gradient = np.array([(at(level, z + 10 * near * axis) - g) for axis in axes])
            gradient /= 10 * near
            length = np.sqrt((gradient**2).sum(0))
            normal = np.nan_to_num(gradient / length)
            distance = np.nan_to_num(g / length, posinf=0.0, neginf=0.0)
            z = np.clip(z - distance * normal, 0.0, 1.0)
            if np.abs(distance).max() < near / 10:
                break
        is_crossed = at(level, z + near * normal) * at(level, z - near * normal) < 0
        difference = np.abs(across(formula, z, near * normal))
        is_jump = is_crossed & (difference > _KEPT * np.abs(across(formula, z, far * normal)))
        is_jump &= difference > 1e-12 * np.abs(at(formula, z))
        slopes = gradient / np.where(width, width, np.inf)
        return Crossings(
            is_jump,
            dict(zip(variables, low + width * z, strict=True)),
            dict(zip(variables, slopes, strict=True)),
        )
