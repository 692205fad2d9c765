"""The mass that a run has let out and produced, as a solution reports it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np


class BudgetReport(NamedTuple):
    """The budget at one time. A value is a number, or a list with one for each component.

    Attributes:
        fluxes, outflow: For each part of the boundary, the present rate and the sum so far.
        produced: What the source and the reaction have added.
        why_unknown: The reason why any of the three is None.
    """

    fluxes: dict[Any, Any] | None = None
    outflow: dict[Any, Any] | None = None
    produced: Any = None
    why_unknown: str = "the solution was saved by a release that kept no mass budget"


NOT_CONSERVED = BudgetReport(
    why_unknown='equation = "vector" conserves nothing, so it has no mass budget'
)


def as_measure(values: np.ndarray, shape: tuple[int, ...]) -> Any:
    """A number for a scalar u, and a list by component for a vector."""
    return (values + 0.0).reshape(shape).tolist()


def by_part(parts: Iterable[Any], rows: Iterable[np.ndarray], shape: tuple[int, ...]) -> dict:
    """Rows of components, under the names of the boundary's parts."""
    return {part: as_measure(row, shape) for part, row in zip(parts, rows, strict=True)}
