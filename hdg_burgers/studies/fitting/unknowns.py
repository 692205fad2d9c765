"""The unknowns of a fit as one vector, with their bounds and the penalty on their roughness."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hdg_burgers.model.problem import Problem, viscosity_of
from hdg_burgers.model.table import Table
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

MOST_UNKNOWNS = 2000


class Unknowns:
    """Numbers and the values of tables, one after another.

    Attributes:
        start, lower, upper: The problem's own values, and their bounds.
        names: For each entry, whose it is.
        roughness: The matrix R for which the penalty is |R p|².
    """

    def __init__(
        self,
        problem: Problem,
        unknowns: Any,
        bounds: Mapping[str, Any],
        smoothing: Mapping[str, Any],
    ) -> None:
        known = dict(problem.parameters)
        if not problem.has_varying_viscosity:
            known["nu"] = viscosity_of(problem.viscosity, problem.parameters)
        names = [unknowns] if isinstance(unknowns, str) else checks.sequence("unknowns", unknowns)
        for name in names:
            if not isinstance(name, str) or name not in known:
                raise InputError(
                    f"unknowns names {checks.shown(name)}, which is neither a parameter nor a "
                    f"constant viscosity. {checks.alternatives(name, known)}"
                )
        if not names or len(set(names)) < len(names):
            raise InputError("unknowns must name one or more parameters, each once")
        tables = [name for name in names if isinstance(known[name], Table)]
        checks.keys("bounds", bounds, names)
        checks.keys("smoothing", smoothing, tables)

        values = {
            name: np.array(getattr(known[name], "values", known[name]), float) for name in names
        }
        self._shapes = {name: each.shape for name, each in values.items()}
        sizes = [each.size for each in values.values()]
        if sum(sizes) > MOST_UNKNOWNS:
            raise InputError(
                f"unknowns holds {sum(sizes):,} numbers, and a fit takes up to {MOST_UNKNOWNS:,}. "
                "Use coarser tables, or SolutionMap with an optimiser of your own."
            )
        self.names = np.repeat(names, sizes)
        self.start = self.flat(values)
        limits = [_limits(name, bounds.get(name), values[name]) for name in names]
        self.lower, self.upper = np.repeat(limits, sizes, axis=0).T
        blocks = [
            _roughness(name, known[name], smoothing[name])
            if name in smoothing
            else sparse.csr_array((0, size))
            for name, size in zip(names, sizes, strict=True)
        ]
        self.roughness = sparse.block_diag(blocks, format="csr")

    def named(self, vector: np.ndarray) -> dict[str, Any]:
        """A number or an array for each unknown."""
        parts = {name: vector[self.names == name] for name in self._shapes}
        return {
            n: parts[n].reshape(shape) if shape else parts[n].item()
            for n, shape in self._shapes.items()
        }

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """For each entry, the greatest magnitude among the entries of its number or table."""
        greatest = {name: np.abs(vector[self.names == name]).max() for name in self._shapes}
        return np.array([greatest[name] for name in self.names])

    def flat(self, named: Mapping[str, np.ndarray]) -> np.ndarray:
        """The vector that `named` would turn into these values."""
        return np.concatenate([np.ravel(named[name]) for name in self._shapes])


def _limits(name: str, given: Any, start: np.ndarray) -> tuple[float, float]:
    key = f"bounds.{name}"
    pair = [-np.inf, np.inf] if given is None else checks.sequence(key, given)
    if len(pair) != 2:
        raise InputError(f"{key} must be [lower, upper], not {checks.shown(given)}")
    lower, upper = (
        side if end is None or end == side else checks.number(key, end)
        for end, side in zip(pair, (-np.inf, np.inf), strict=True)
    )
    if not lower < upper:
        raise InputError(f"{key} must have its lower end below its upper one")
    if start.min() < lower or start.max() > upper:
        raise InputError(f"{key} is [{lower:g}, {upper:g}], but {name} starts outside that")
    return max(lower, 0.0) if name == "nu" else lower, upper


def _roughness(name: str, table: Table, given: Any) -> sparse.csr_array:
    """The weight times the mean of the squared second differences, along each axis in turn."""
    if (weight := checks.number(f"smoothing.{name}", given)) < 0:
        raise InputError(f"smoothing.{name} must be positive or zero, not {weight:g}")
    shape = table.values.shape
    blocks = []
    for axis, points in enumerate(table.axes.values()):
        widths = np.diff(points) / np.diff(points).mean()
        slopes = np.diff(np.eye(len(points)), axis=0) / widths[:, None]
        before = sparse.identity(int(np.prod(shape[:axis])))
        after = sparse.identity(int(np.prod(shape[axis + 1 :])))
        blocks.append(sparse.kron(sparse.kron(before, np.diff(slopes, axis=0)), after))
    return sparse.vstack(blocks).astype(float) * np.sqrt(weight / table.values.size)
