"""The parts of a problem's data that change in time, ready to be looked at before the run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from hdg_burgers.data.dependence import TimeDependence, reads_table
from hdg_burgers.data.moments import Quadrature
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Components, Numerical, components_of
from hdg_burgers.kernels.formulas import Formulas
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.support.parallel import reduced, together

# A signal is looked at in every cell or facet, and by their dimension at no fewer points than this.
_LEAST_POINTS = {1: 512, 2: 4096, 3: 4096}
_HIGHEST_DEGREE = 60
# So many values are held at once: for a formula they fit in cache, and for NumPy they save calls.
_FORMULA_VALUES = 2**16
_NUMPY_VALUES = 2**23

Evaluate = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Takes points, samples and times, as `Formulas` does."""


class _Probes(NamedTuple):
    """Points with weights. `comm` is None if there is one point, which all ranks have."""

    points: np.ndarray
    weights: np.ndarray
    comm: MPI.Comm | None

    @classmethod
    def at(cls, point: np.ndarray) -> "_Probes":
        return cls(point[None], np.ones(1), None)


@dataclass(frozen=True, eq=False)
class Signal:
    """A scalar function of the time, at one point or at many.

    Attributes:
        parameters: The constants that the signal reads, apart from the time.
        at_once: How many values to compute in one call.
        reads_table: Whether the signal follows a table in t, and so has a kink at each row.
    """

    evaluate: Evaluate
    parameters: Sequence[ufl.Constant]
    probes: _Probes
    at_once: int
    reads_table: bool = False

    @property
    def is_uniform(self) -> bool:
        """Whether one point stands for the signal, which every rank has."""
        return self.probes.comm is None

    def thinned(self, count: int) -> "Signal":
        """The signal at about so many of its points. Every rank must call this together."""
        points, weights, comm = self.probes
        stride = max(1, comm.allreduce(len(points)) // count) if comm else 1
        return replace(self, probes=_Probes(points[::stride], weights[::stride], comm))

    def constants(self, samples: np.ndarray) -> np.ndarray:
        """For each of some samples, a row of all the numbers that the signal depends on."""
        columns = [
            each.value.ravel()[samples, None]
            if isinstance(each, Parameter) and each.by_sample
            else np.tile(each.value.ravel(), (len(samples), 1))
            for each in self.parameters
        ]
        return np.hstack([np.zeros((len(samples), 1)), *columns])

    def distinct(self, samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the first so many samples: those that differ, and for each, which of those it is."""
        rows = self.constants(np.arange(samples))
        _, firsts, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        return firsts, which.ravel()

    def values(self, samples: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
        """The values, each times the size of the part of the mesh that its point stands for.

        The values come for a few of this rank's points at a time, with shape (points, *shape), if
        samples and times broadcast to `shape`.
        """
        points = self.probes.points
        pairs = np.broadcast(samples, times)
        count = max(1, self.at_once // max(1, pairs.size))
        with together(self.probes.comm or MPI.COMM_SELF):
            for first in range(0, len(points), count):
                chunk = slice(first, first + count)
                values = self.evaluate(points[chunk], samples, times)
                values *= self.probes.weights[chunk].reshape(-1, *[1] * pairs.ndim)
                yield values

    def over_all_ranks(self, sums: np.ndarray) -> np.ndarray:
        """Sums over all the points, from those over this rank's."""
        return reduced(self.probes.comm or MPI.COMM_SELF, sums)


class TimeDependentData:
    """Every change in time of the source, ν, the flux, the reaction and the boundary data.

    DOLFINx functions and constants give none, as only a callback can change them. Data that is
    constant in time has no signals, and costs nothing here.

    Attributes:
        signals: The parts whose time scales must be found from their values.
    """

    def __init__(self, problem: DiscreteProblem, with_exact: bool) -> None:
        """`with_exact` includes the data that follows from the exact solution."""
        self._with_exact = with_exact
        self._exact = [] if problem.exact is None else components_of(problem.exact)
        self._spaces = problem.spaces
        self._time = problem.symbols.time
        self._formulas: Formulas | None = None
        self._expressions: list[Expr] = []
        self._frequencies: list[int] = []
        self.signals: list[Signal] = []
        self._add(problem.forcing, None)
        for data, facets in problem.boundary.forcing:
            self._add(data, facets)
        if self._expressions:
            self._formulas = Formulas(self._expressions, self._time)

    def __bool__(self) -> bool:
        return bool(self.signals or self._frequencies)

    def frequencies(self, samples: int) -> np.ndarray:
        """For each of the first so many samples, the highest angular frequency of any sine."""
        highest = np.zeros(samples)
        for number in self._frequencies:
            (values,) = self._formula(number, np.zeros((1, 3)), np.arange(samples), np.zeros(1))
            highest = np.fmax(highest, np.abs(values))
        return highest

    def _add(self, data: Components, facets: np.ndarray | None) -> None:
        """Data in the cells, or on some facets."""
        pieces = TimeDependence(self._time)
        functions = []
        for part in data:
            if isinstance(part, Numerical):
                functions += [part] if part.reads_time else []
            elif self._time in extract_type(part, ufl.Constant):
                if part in self._exact and not self._with_exact:
                    continue
                expanded = expand_derivatives(apply_algebra_lowering(part))
                pieces.add(expanded)
                if part in self._exact and facets is None:  # The source holds its derivative.
                    pieces.add_rows(expanded)
        self._frequencies += [self._numbered(each) for each in pieces.frequencies]
        for expression in pieces.uniform:
            self._add_formula(expression, _Probes.at(np.zeros(3)))
        for probes in self._probes(facets) if pieces.mixed or functions else ():
            for expression in pieces.mixed:
                self._add_formula(expression, probes)
            for function in functions:
                self.signals.append(Signal(partial(_called, function), [], probes, _NUMPY_VALUES))

    def _add_formula(self, expression: Expr, probes: _Probes) -> None:
        parameters = list(extract_type(expression, ufl.Constant) - {self._time})
        evaluate = partial(self._formula, self._numbered(expression))
        signal = Signal(evaluate, parameters, probes, _FORMULA_VALUES, reads_table(expression))
        self.signals.append(signal)

    def _numbered(self, expression: Expr) -> int:
        self._expressions.append(expression)
        return len(self._expressions) - 1

    def _formula(
        self, number: int, points: np.ndarray, samples: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        assert self._formulas is not None
        return self._formulas(number, points, samples, times)

    def _probes(self, facets: np.ndarray | None) -> list[_Probes]:
        """Points in all the cells of one sample, or on its marked facets."""
        spaces = self._spaces
        geometry = spaces.geometry
        own = geometry.samples == 0
        marked = own[:, None] if facets is None else facets & own[:, None]
        dim = geometry.dim - (facets is not None)
        if dim == 0:
            ends = spaces.comm.allgather(geometry.vertices[marked])
            return [_Probes.at(point) for point in np.concatenate(ends)]

        wanted = _LEAST_POINTS[dim] / spaces.comm.allreduce(np.count_nonzero(marked))
        rules = (
            Quadrature(spaces, degree, facets is not None) for degree in range(1, _HIGHEST_DEGREE)
        )
        for quadrature in rules:
            if len(quadrature.points) >= wanted:
                break
        reference = quadrature.points if facets is None else geometry.on_facets(quadrature.points)
        cells = np.flatnonzero(marked.any(1))
        shape = len(cells), marked.shape[1], len(quadrature.points), geometry.dim
        points = geometry.mapped(reference, cells).reshape(shape)[marked[cells]]
        sizes = spaces.sizes[np.nonzero(marked)[0]] / geometry.extent
        weights = np.outer(sizes**dim, np.abs(quadrature.weights))
        return [_Probes(points.reshape(-1, geometry.dim), weights.ravel(), spaces.comm)]


def _called(
    function: Numerical, points: np.ndarray, samples: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """A NumPy function, which is the same for every sample."""
    _, times = np.broadcast_arrays(samples, times)
    values = np.array([function(points, time) for time in times.ravel().tolist()])
    return values.T.reshape(len(points), *times.shape)
