"""Makes steps follow the derivatives of the data by the inputs, and not just the data itself.

The adjoint integrates such a derivative at the stages of the steps. Where the data has a kink that
an input moves, the derivative jumps. Where the data rises steeply, the derivative is a spike.
"""

from typing import NamedTuple

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.core.expr import Expr

from hdg_burgers.data.dependence import TimeDependence, reads_table
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.data.symbols import Numerical
from hdg_burgers.kernels.derivatives import by_constant
from hdg_burgers.kernels.formulas import Formulas
from hdg_burgers.kernels.kernel import Parameter
from hdg_burgers.sensitivity.switches import stop_margin
from hdg_burgers.sensitivity.time_grid import TimeGrid
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.stop_times import StopTimes
from hdg_burgers.stepping.tableaux import Pair, Tableau
from hdg_burgers.support.errors import BadValue

# The steps may integrate a derivative wrongly by this fraction of the integral of its magnitude.
_TOLERANCE = 3e-3
_MOST_ROUNDS = 60
# The scheme's rule is compared with Simpson's on the four quarters of a step.
_NODES = np.linspace(0, 1, 9)
_WEIGHTS = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24
# No steps resolve a rise within so many stop margins.
_NARROWEST = 30
# A step is not halved below this fraction of the stop margin, which is near the rounding of t.
_SHORTEST = 0.1


class _InputSlope(NamedTuple):
    """A function of t that reads an input: the numbers of its formula and of its derivative."""

    name: str
    parameter: Parameter
    function: int
    derivative: int


class TimeSlopes:
    """The parts of the data that depend on t alone and read an input. Fixed steps have none."""

    def __init__(self, problem: DiscreteProblem, schedule: Schedule) -> None:
        self._schedule = schedule
        self._slopes: list[_InputSlope] = []
        symbols = problem.symbols
        expressions: list[Expr] = []
        for function in [] if schedule.dt else _functions_of_time(problem):
            for name, parameter in symbols.stand_ins().items():
                derivative = None if name in symbols.tables else by_constant(function, parameter)
                if derivative is not None:
                    number = len(expressions)
                    self._slopes.append(_InputSlope(name, parameter, number, number + 1))
                    expressions += [function, derivative]
        self._formulas = Formulas(expressions, symbols.time) if expressions else None

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def require_resolvable(self, stop_times: StopTimes, increments: dict[str, np.ndarray]) -> None:
        """Refuse an input that moves a rise which is as steep as a jump, but is not stated as one.

        Args:
            stop_times: The run's stop times, which have a jump at each such rise.
            increments: The increments of `Switches`, which are positive where a jump is stated.
        """
        owners, times = stop_times.jumps
        width = _NARROWEST * stop_margin(self._schedule)

        def rise(slope: _InputSlope, half: float) -> np.ndarray:
            before, after = self._values(slope.function, owners, times + [[-half], [half]])
            return np.abs(after - before)

        for slope in self._slopes if len(times) else ():
            height = rise(slope, width)
            is_abrupt = height > rise(slope, 10 * width) / 2
            if slope.name in increments:
                is_abrupt &= increments[slope.name][owners] == 0
            values = slope.parameter.value
            original = values.copy()
            # A rise that the input moves is gone after a change either way. One that it scales
            # grows one way. The input's unit is not known, so changes of two sizes are tried.
            for change in (original / 100, 100 * width):
                is_moved = is_abrupt.copy()
                for sign in (1, -1):
                    values[...] = original + sign * change
                    is_moved &= rise(slope, width) < height / 2
                values[...] = original
                if is_moved.any():
                    raise BadValue(
                        f"{slope.name} cannot be differentiated, as it moves a rise in the data at "
                        f"t = {times[is_moved][0]:.10g} that is too steep for any steps. Widen the "
                        "rise, or state it as a jump, such as t > c."
                    )

    def followed_by(self, grid: TimeGrid, samples: int) -> tuple[TimeGrid, np.ndarray]:
        """The grid with steps halved where the derivatives need it, and the samples that need more.

        The grid is the given one if no step is halved.
        """
        is_rough = np.zeros(samples, bool)
        for _ in range(_MOST_ROUNDS if self._slopes and grid.steps else 0):
            tables = np.stack([step.table for step in grid.steps], axis=1)
            by_sample = tables.reshape(4, len(grid.steps), -1)
            is_wrong = self._wrong_steps(*by_sample[..., :samples])
            is_rough = is_wrong.any(0)
            is_wrong &= by_sample[1, :, :samples] > _SHORTEST * stop_margin(self._schedule)
            if not is_wrong.any():
                break
            # Spare lanes repeat the samples.
            in_lanes = is_wrong[:, np.arange(by_sample.shape[2]) % samples]
            grid = grid.halved(in_lanes.reshape(tables.shape[1:]))
        return grid, is_rough

    def _wrong_steps(
        self, start: np.ndarray, dt: np.ndarray, earliest: np.ndarray, latest: np.ndarray
    ) -> np.ndarray:
        """The worst steps of each sample whose error is too large: shape (steps, samples)."""
        stage_times, weights = _rule_of(self._schedule.tableau)
        nodes = np.append(_NODES, stage_times)[:, None, None]
        times = np.clip(start + nodes * dt, earliest, latest)
        is_wrong = np.zeros(dt.shape, bool)
        for slope in self._slopes:
            values = self._values(slope.derivative, np.arange(dt.shape[1]), times)
            values[~np.isfinite(values)] = 0.0
            errors = dt * np.abs(np.tensordot(np.append(_WEIGHTS, -weights), values, 1))
            sizes = dt * np.tensordot(_WEIGHTS, np.abs(values[: len(_NODES)]), 1)
            is_wrong |= (errors.sum(0) > _TOLERANCE * sizes.sum(0)) & (errors > errors.max(0) / 4)
        return is_wrong

    def _values(self, number: int, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        assert self._formulas is not None
        return self._formulas(number, np.zeros((1, 3)), samples, times)[0]


def _rule_of(tableau: Tableau | Pair) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and the weights with which a scheme integrates a function of t."""
    if isinstance(tableau, Pair):
        _, explicit = tableau.arrays()
        return explicit[:-1].sum(1), explicit[-1]
    return np.array(tableau.c), np.array(tableau.b)


def _functions_of_time(problem: DiscreteProblem) -> list[Expr]:
    """The parts of the data that depend on t alone, apart from tables, which have their stops."""
    time = problem.symbols.time
    pieces = TimeDependence(time)
    for data in (problem.forcing, *(data for data, _ in problem.boundary.forcing)):
        for part in data:
            if not isinstance(part, Numerical) and time in extract_type(part, ufl.Constant):
                pieces.add(expand_derivatives(apply_algebra_lowering(part)))
    return [each for each in pieces.uniform if not reads_table(each)]
