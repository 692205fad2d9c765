"""Notices a change in the inputs that a data set's settings cannot show.

The settings hold formulas as text, but know a Python function or a file by its name alone. So a
function is evaluated, and the file stores a few sums of its values with erratic weights. These do
not depend on how the function is written, on the order of the cells, or on the machine.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import ufl

from hdg_burgers.data.moments import Moments, UserFields
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Components, is_zero
from hdg_burgers.kernels import lanes
from hdg_burgers.kernels.kernel import Field
from hdg_burgers.model.problem import Problem
from hdg_burgers.stepping.schedule import Schedule

Fingerprint = list[float] | str

# As many as are needed to see the shortest feature that the steps promise to follow.
_TIMES = 1025
_TOLERANCE = 1e-10


def changed(stored: Mapping[str, Fingerprint], present: Mapping[str, Fingerprint]) -> list[str]:
    """The names of the inputs that differ."""
    return [name for name in stored if name in present and not _agree(stored[name], present[name])]


def _agree(old: Fingerprint, new: Fingerprint) -> bool:
    if isinstance(old, str) or isinstance(new, str):
        return old == new
    size = max(old[0], new[0])
    return bool(np.abs(np.subtract(old, new)).max() <= _TOLERANCE * size)


class Fingerprints:
    """The fingerprints of one sample's problem. All the samples share Python's functions."""

    def __init__(self, stated: Problem, problem: DiscreteProblem, schedule: Schedule) -> None:
        self._stated = stated
        self._problem = problem
        self._spaces = spaces = problem.spaces
        self._schedule = schedule
        geometry = spaces.geometry
        fractions = (geometry.nodes.mean(1) - geometry.bounds[0]) / geometry.extent
        self._phases = fractions @ np.sqrt([2003.0, 3001.0, 5003.0])[: geometry.dim]
        with np.errstate(all="ignore"):
            self._of_functions = dict(self._functions())

    def of(self, count: int) -> dict[str, Fingerprint]:
        """By name, for a set of so many samples."""
        file = self._problem.initial.file
        return self._of_functions | ({"initial.file": file.digest(count)} if file else {})

    def _functions(self) -> Iterator[tuple[str, Fingerprint]]:
        stated = self._stated
        problem = self._problem
        for name in ("exact", "source"):
            if not _is_plain(data := getattr(stated, name)):
                yield name, self._of_data(problem.symbols.read(name, data))
        if not _is_plain(stated.initial):
            yield "initial", self._sums([problem.initial.projection()])
        for name, term in (("flux", problem.flux), ("reaction", problem.reaction)):
            if not _is_plain(getattr(stated, name)):
                yield name, self._of_term(term, term.parts) if term else self._sums([])
        if not _is_plain(stated.viscosity) and (viscosity := problem.symbols.viscosity):
            yield "viscosity", self._of_term(viscosity, [viscosity.stated])
        if not _is_plain(stated.direction):
            yield "direction", self._of_data(problem.symbols.read_direction(stated.direction))
        conditions = [vars(condition).values() for condition in stated.boundary.values()]
        has_functions = not all(_is_plain(list(values)) for values in conditions)
        sides = [*problem.boundary.sides, *problem.boundary.walls]
        masks = (lanes.from_cells(side.facets.astype(float)) for side in sides)
        yield "the parts of the boundary", self._sums(masks)
        if has_functions:
            yield "boundary", self._sums(self._boundary_values())

    def _times(self, data: Components) -> np.ndarray:
        symbols = self._problem.symbols
        count = _TIMES if any(map(symbols.depends_on_time, data)) else 1
        return np.linspace(self._schedule.start, self._schedule.end, count)

    def _of_data(self, data: Components) -> Fingerprint:
        problem = self._problem
        if is_zero(data):
            return self._sums([])
        test = self._spaces.space(1, (len(data),))
        moments = Moments(problem.symbols, data, problem.quadrature, test)
        return self._sums(map(moments, self._times(data)))

    def _of_term(self, term: Callable, parts: Components) -> Fingerprint:
        """A term's fingerprint, for a u that ranges over twice the size of the initial data."""
        spaces = self._spaces
        problem = self._problem
        size = np.nan_to_num(np.abs(problem.initial.projection()).max())
        size = size or spaces.geometry.extent / self._schedule.duration
        angles = np.add.outer(self._phases, np.arange(spaces.cell_size))
        u = Field(spaces.V, lanes.from_cells(2 * size * np.sin(angles)))
        value = term(u)
        test = ufl.TestFunction(spaces.space(1, value.ufl_shape))
        if ufl.inner(value, test) == 0:
            return self._sums([])
        user_fields = UserFields(spaces)
        kernel = user_fields.kernel(ufl.inner(value, test) * problem.quadrature.measure())

        def at(time: float) -> np.ndarray:
            problem.symbols.time.value[...] = time
            user_fields.update(time)
            return kernel()

        return self._sums(map(at, self._times(parts)))

    def _boundary_values(self) -> Iterator[np.ndarray]:
        boundary = self._problem.boundary
        for side in [*boundary.sides, *boundary.walls]:
            for part in [*side.data, side.a]:
                if not is_zero([part]):
                    yield from map(boundary.integrals(part, side.facets), self._times([part]))

    def _sums(self, arrays: Iterable[np.ndarray]) -> Fingerprint:
        """The sum of all magnitudes, and then two weighted sums."""
        sums = np.zeros(3)
        for number, batched in enumerate(arrays):
            values = np.nan_to_num(lanes.to_cells(batched, self._spaces.cells), posinf=0, neginf=0)
            by_cell = values @ np.exp(1j * np.sqrt(7.0) * np.arange(values.shape[1]))
            weighted = by_cell @ np.exp(1j * (self._phases + number**2))
            sums += np.abs(values).sum(), weighted.real, weighted.imag
        return sums.tolist()


def _is_plain(data: Any) -> bool:
    """Whether the settings hold all of it."""
    if isinstance(data, list | tuple):
        return all(map(_is_plain, data))
    return data is None or isinstance(data, str | int | float | Mapping | np.ndarray | np.generic)
