"""Functions on a box that have many samples and do not depend on the mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from hdg_burgers.meshes.matching import row_keys
from hdg_burgers.support import checks, random
from hdg_burgers.support.errors import InputError

PLACES = ("centres", "nodes")
_DEFAULT_MODES = {1: 512, 2: 64, 3: 16}
_MOST_COEFFICIENTS = 10**7
# Up to so many products of a point and a mode, a matrix is as quick as a Fourier transform.
_DENSE = 2**19
_LONGEST_PATTERN = 400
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


class Fields(ABC):
    """Numbered functions of x.

    Attributes:
        count: How many there are. None if there is no end to them.
    """

    count: int | None = None

    @abstractmethod
    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        """One sample at points of shape (3, n): shape (components, n)."""


class ProductFields(Fields):
    """Fields in a tensor-product basis, which are evaluated one direction after another."""

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._dim = domain.bounds.shape[1]
        self._plans: dict[int, list] = {}

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        if (key := hash(x.tobytes())) not in self._plans:
            self._plans[key] = self._plan(x[: self._dim])
        return self._evaluated(self._coefficients(sample), self._plans[key])

    def _evaluated(self, coefficients: np.ndarray, plan: list) -> np.ndarray:
        parts = []
        for maps, picks in plan:
            on_grid = coefficients
            for along in maps:
                on_grid = np.moveaxis(along(on_grid), 0, -1)
            parts.append(on_grid[:, *picks])
        return np.concatenate(parts, axis=1)

    @abstractmethod
    def _coefficients(self, sample: int) -> np.ndarray:
        """A sample's coefficients, with an axis for each direction and one for the components."""

    @abstractmethod
    def _along(self, axis: int, fractions: np.ndarray) -> Along:
        """The map for coordinates that are given as fractions of the box's side."""

    def _plan(self, x: np.ndarray) -> list[tuple[list[Along], list[np.ndarray]]]:
        lower, upper = self._domain.bounds
        fractions = ((x.T - lower) / (upper - lower)).T
        grid = []
        picks = []
        for coordinates in fractions:
            keys = row_keys(coordinates[:, None], tolerance=1e-13)
            _, kept, pick = np.unique(keys, return_index=True, return_inverse=True)
            grid.append(coordinates[kept])
            picks.append(pick)
        size = _SCATTERED.get(self._dim, 0)
        if x.shape[1] > size and prod(map(len, grid)) > 50 * x.shape[1]:
            return [p for i in range(0, x.shape[1], size) for p in self._plan(x[:, i : i + size])]
        return [([self._along(axis, each) for axis, each in enumerate(grid)], picks)]


class Gaussian(ProductFields):
    """Gaussian random fields with the covariance scale (-Δ + shift)^(-power).

    The series is cut off after so many waves along each side. In a direction that is not periodic
    the modes are sines if the boundary is all Dirichlet, and otherwise cosines.
    """

    def __init__(self, domain: Domain, seed: int, table: Any, name: str) -> None:
        """Check the settings in a table, which messages call by `name`."""
        super().__init__(domain)
        known = ("scale", "shift", "power", "modes", "mean")
        checks.keys(name, table, known, required=known[:3])
        scale = checks.positive(f"{name}.scale", table["scale"])
        shift = checks.number(f"{name}.shift", table["shift"])
        power = checks.number(f"{name}.power", table["power"])
        if power < 0:
            raise InputError(f"{name}.power must be positive or zero, not {power:g}")
        most = int(_MOST_COEFFICIENTS ** (1 / self._dim) / 2) if self._dim > 1 else 2**13
        modes = table.get("modes", _DEFAULT_MODES[self._dim])
        self.modes = modes = checks.integer(f"{name}.modes", modes, most=most)
        self._mean = checks.number(f"{name}.mean", table.get("mean", 0))
        self._seed = seed
        self._count = 2 * modes + 1

        sides = np.ptp(domain.bounds, axis=0)
        squares = [(self._waves(axis)[0] / side) ** 2 for axis, side in enumerate(sides)]
        eigenvalues = reduce(np.add.outer, squares)
        is_left_out = (eigenvalues == 0) & ("mean" in table)
        if (eigenvalues[~is_left_out] + shift <= 0).any():
            raise InputError(f"{name}.shift must be positive, unless the mean is given")
        variances = scale * np.where(is_left_out, 1.0, eigenvalues + shift) ** -power / sides.prod()
        self._deviations = np.sqrt(np.where(is_left_out, 0.0, variances))[..., None]

    def values(self, sample: int, x: np.ndarray) -> np.ndarray:
        return self._mean + super().values(sample, x)

    def sequence(self, x: np.ndarray) -> Callable[[np.ndarray, int], np.ndarray]:
        """Gives the nth of some samples' further, independent fields: (samples, components, n)."""
        plan = self._plan(x[: self._dim])
        components = prod(self._domain.shape)
        # Again each mode has its own number, whatever the number of modes.
        sparse = np.indices((*self._deviations.shape[:-1], components), sparse=True)
        modes = reduce(lambda number, index: number * 2**15 + index, sparse)[..., None, :]

        def values(samples: np.ndarray, number: int) -> np.ndarray:
            draws = random.normal(self._seed, "noise", number % 2**63, samples[:, None], modes)
            coefficients = (self._deviations[..., None] * draws).reshape(*modes.shape[:-2], -1)
            found = self._mean + self._evaluated(coefficients, plan)
            return found.reshape(len(samples), components, x.shape[1])

        return values

    def _coefficients(self, sample: int) -> np.ndarray:
        # Each mode has its own number, so that more modes only add detail.
        indices = np.indices((*self._deviations.shape[:-1], prod(self._domain.shape)), sparse=True)
        return self._deviations * random.normal(self._seed, "gaussian field", sample, *indices)

    def _along(self, axis: int, fractions: np.ndarray) -> Along:
        numbers, phases = self._waves(axis)
        amplitudes = np.where(numbers, np.sqrt(2), 1)
        is_large = len(fractions) * len(numbers) > _DENSE
        if is_large and (by_fft := _by_fft(fractions, numbers, phases)):
            return lambda coefficients: by_fft((coefficients.T * amplitudes).T)
        basis = amplitudes * np.cos(np.outer(fractions, numbers) - phases)
        return lambda coefficients: np.tensordot(basis, coefficients, 1)

    def _waves(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The wave numbers and the phases of cosines on (0, 1)."""
        index = np.arange(self._count)
        if axis in self._domain.periodic:
            return 2 * np.pi * ((index + 1) // 2), np.pi / 2 * (index % 2)
        is_closed = self._domain.is_closed
        return np.pi * (index + is_closed), np.full(self._count, np.pi / 2 * is_closed)


def _by_fft(fractions: np.ndarray, numbers: np.ndarray, phases: np.ndarray) -> Along | None:
    """A fast sum of cosines, if the ascending points repeat a pattern as equal cells make them."""
    for each in range(1, min(_LONGEST_PATTERN, len(fractions) // 2)):
        gaps = fractions[each:] - fractions[:-each]
        if np.ptp(gaps) < 1e-12 and abs(round(1 / gaps.mean()) * gaps.mean() - 1) < 1e-9:
            break
    else:
        return None
    # All the waves repeat after two sides of the box, or after one if it is periodic.
    halves = np.rint(numbers / np.pi).astype(int)
    sides = 2 if (halves % 2).any() else 1
    size = sides * round(1 / gaps.mean())
    waves = halves * sides // 2
    turns = np.exp(1j * (np.outer(numbers, fractions[:each]) - phases[:, None]))
    from scipy.sparse import csr_array

    # On the grid, a wave is the same as any whose number differs by the grid's size.
    places = waves % size, np.arange(len(waves))
    folding = csr_array((np.ones(len(waves)), places), (size, len(waves)))

    def along(coefficients: np.ndarray) -> np.ndarray:
        columns = coefficients.reshape(len(numbers), 1, -1)
        spectrum = folding @ (turns[:, :, None] * columns).reshape(len(waves), -1)
        values = np.fft.ifft(spectrum, axis=0, norm="forward").real
        return values.reshape(size * each, *coefficients.shape[1:])[: len(fractions)]

    return along


def grid_fractions(count: int, places: str, is_periodic: bool) -> np.ndarray:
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
