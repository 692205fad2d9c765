"""Initial data that has many samples: Gaussian random fields, and arrays on a uniform grid.

Both live on the mesh's bounding box, and neither depends on the mesh.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.model import arrays
from hdg_burgers.support import checks, random
from hdg_burgers.support.errors import InputError

PLACES = ("centres", "nodes")
_DEFAULT_MODES = {1: 512, 2: 64, 3: 16}
_MOST_COEFFICIENTS = 10**7
_STENCIL = 6
# Points that lie on no grid are taken so many at a time, by dimension, as if they spanned one.
_SCATTERED = {2: 128, 3: 24}

Along = Callable[[np.ndarray], np.ndarray]
"""Takes an array's first axis from coefficients to values."""


class Domain(NamedTuple):
    """A bounding box, whether u is prescribed on all the boundary, and u's shape."""

    bounds: np.ndarray
    periodic: Sequence[int]
    is_closed: bool
    shape: tuple[int, ...]


class InitialFields(ABC):
    """Functions that are sums of products of functions of one coordinate each.

    Attributes:
        count: How many there are. None if there is no end to them.
        chosen: The one that a single run takes.
    """

    count: int | None = None

    def __init__(self, domain: Domain, chosen: int) -> None:
        self._domain = domain
        self._dim = domain.bounds.shape[1]
        self.chosen = chosen
        self._plans: dict[int, list] = {}

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        """One sample at points of shape (3, n): shape (components, n)."""
        if (key := hash(x.tobytes())) not in self._plans:
            self._plans[key] = self._plan(x[: self._dim])
        coefficients = self._coefficients(sample)
        parts = []
        for maps, picks in self._plans[key]:
            on_grid = coefficients
            for along in maps:
                on_grid = np.moveaxis(along(on_grid), 0, -1)
            parts.append(on_grid[:, *picks])
        return np.concatenate(parts, axis=1)

    @abstractmethod
    def _coefficients(self, sample: int) -> np.ndarray:
        """An axis for each direction, and one for the components."""

    @abstractmethod
    def _along(self, axis: int, shares: np.ndarray) -> Along:
        """The map for coordinates that are given as shares of the box's side."""

    def _plan(self, x: np.ndarray) -> list[tuple[list[Along], list[np.ndarray]]]:
        lower, upper = self._domain.bounds
        shares = ((x.T - lower) / (upper - lower)).T
        levels = []
        picks = []
        for coordinates in shares:
            _, kept, pick = np.unique(coordinates.round(13), True, True)
            levels.append(coordinates[kept])
            picks.append(pick)
        size = _SCATTERED.get(self._dim, 0)
        if x.shape[1] > size and prod(map(len, levels)) > 50 * x.shape[1]:
            return [p for i in range(0, x.shape[1], size) for p in self._plan(x[:, i : i + size])]
        return [([self._along(axis, each) for axis, each in enumerate(levels)], picks)]


class Gaussian(InitialFields):
    """Its covariance is scale (-Δ + shift)^(-power), cut off after so many waves along each side.

    In a direction that is not periodic the modes are sines if the boundary is all Dirichlet, and
    otherwise cosines.
    """

    def __init__(self, domain: Domain, chosen: int, seed: int, table: Any) -> None:
        super().__init__(domain, chosen)
        known = ("scale", "shift", "power", "modes", "mean")
        needed = ("scale", "shift", "power")
        checks.keys("initial.gaussian", table, known, needed)
        scale, power = (
            checks.positive(f"initial.gaussian.{k}", table[k]) for k in ("scale", "power")
        )
        shift = checks.number("initial.gaussian.shift", table["shift"])
        most = int(_MOST_COEFFICIENTS ** (1 / self._dim) / 2) if self._dim > 1 else 2**13
        modes = checks.integer(
            "initial.gaussian.modes", table.get("modes", _DEFAULT_MODES[self._dim]), most=most
        )
        self._mean = checks.number("initial.gaussian.mean", table.get("mean", 0))
        self._seed = seed
        self._count = 2 * modes + 1

        sides = np.ptp(domain.bounds, axis=0)
        squares = [(self._waves(axis)[0] / side) ** 2 for axis, side in enumerate(sides)]
        eigenvalues = reduce(np.add.outer, squares)
        if "mean" in table:
            eigenvalues[eigenvalues == 0] = np.inf
        if (eigenvalues + shift <= 0).any():
            raise InputError("initial.gaussian.shift must be positive, unless the mean is given")
        self._deviations = np.sqrt(scale * (eigenvalues + shift) ** -power / sides.prod())[
            ..., None
        ]

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        return self._mean + super().values(sample, x)

    def _coefficients(self, sample: int) -> np.ndarray:
        # Each mode has its own number, so that more modes only add detail.
        indices = np.indices((*self._deviations.shape[:-1], prod(self._domain.shape)), sparse=True)
        return self._deviations * random.normal(self._seed, "gaussian field", sample, *indices)

    def _along(self, axis: int, shares: np.ndarray) -> Along:
        numbers, phases = self._waves(axis)
        basis = np.where(numbers, np.sqrt(2), 1) * np.cos(np.outer(shares, numbers) - phases)
        return lambda coefficients: np.tensordot(basis, coefficients, 1)

    def _waves(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The wave numbers and the phases of cosines on (0, 1)."""
        index = np.arange(self._count)
        if axis in self._domain.periodic:
            return 2 * np.pi * ((index + 1) // 2), np.pi / 2 * (index % 2)
        is_closed = self._domain.is_closed
        return np.pi * (index + is_closed), np.full(self._count, np.pi / 2 * is_closed)


class Stored(InitialFields):
    """Rows of values on a uniform grid, interpolated by local polynomials."""

    def __init__(self, domain: Domain, chosen: int, table: Mapping[str, Any]) -> None:
        super().__init__(domain, chosen)
        self._file = table["file"]
        self._name = table.get("name")
        if not isinstance(self._file, str | os.PathLike) or not isinstance(self._name, str | None):
            raise InputError("initial.file must be a path, and initial.name a name")
        self._places = checks.choice("initial.points", table.get("points", "centres"), PLACES)
        with arrays.opened(self._file, self._name) as array:
            shape = array.shape
            rank = self._dim + len(domain.shape)
            # One sample alone, one a row, or a data set, whose first frame is taken.
            self._leading = len(shape) - rank
            self._grid = shape[self._leading :][: self._dim]
            is_shaped = shape[len(shape) - len(domain.shape) :] == domain.shape
            if not (0 <= self._leading <= 2 and is_shaped and min(self._grid) > 1 and min(shape)):
                wanted = ", ".join(
                    ["samples", *("nx", "ny", "nz")[: self._dim], *map(str, domain.shape)]
                )
                raise InputError(f"its shape is {shape}, and must be ({wanted})")
        self.count = shape[0] if self._leading else 1
        if chosen >= self.count:
            raise InputError(f"initial.sample is {chosen}, but {self._file} has {self.count} rows")

    def _coefficients(self, sample: int) -> np.ndarray:
        with arrays.opened(self._file, self._name) as array:
            return np.array(array[(sample, 0)[: self._leading]], float).reshape(*self._grid, -1)

    def _along(self, axis: int, shares: np.ndarray) -> Along:
        count = self._grid[axis]
        wraps = axis in self._domain.periodic
        first, second = grid_shares(count, self._places, wraps)[:2]
        place = (shares - first) / (second - first)
        width = min(_STENCIL, count)
        start = np.floor(place).astype(int) - (width - 1) // 2
        nodes = (start if wraps else start.clip(0, count - width))[:, None] + np.arange(width)
        weights = np.ones(nodes.shape)
        for i, j in np.argwhere(1 - np.eye(width)):
            weights[:, i] *= (place - nodes[:, j]) / (i - j)
        return lambda values: np.einsum("pw,pw...->p...", weights, values[nodes % count])


def grid_shares(count: int, places: str, is_periodic: bool) -> np.ndarray:
    """The points of a uniform grid on (0, 1). Periodic nodes leave out the last."""
    if places == "centres":
        return (np.arange(count) + 0.5) / count
    return np.linspace(0, 1, count, endpoint=not is_periodic)


def with_defaults(table: Mapping[str, Any], seed: Any, points: Any) -> dict[str, Any]:
    """A table of initial data that follows a data set's seed and points, unless it has its own."""
    if "file" not in table:
        return {"seed": seed, **table}
    is_nodes = isinstance(points, str) and points.lower() == "nodes"
    return {"points": "nodes" if is_nodes else "centres", **table}


def initial_fields(table: Mapping[str, Any], domain: Domain) -> InitialFields:
    """The initial data that a table describes."""
    if ("gaussian" in table) == ("file" in table):
        raise InputError("initial, as a table, must have either gaussian or file")
    chosen = checks.integer("initial.sample", table.get("sample", 0), least=0)
    if "file" in table:
        checks.keys("initial", table, ("file", "name", "points", "sample"))
        return Stored(domain, chosen, table)
    checks.keys("initial", table, ("gaussian", "seed", "sample"))
    seed = checks.integer("initial.seed", table.get("seed", 0), least=0, most=2**63 - 1)
    return Gaussian(domain, chosen, seed, table["gaussian"])
