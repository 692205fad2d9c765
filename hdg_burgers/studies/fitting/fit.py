"""Fits a problem's numbers and tables to measurements."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.model.table import Table
from hdg_burgers.output.progress import progress_bar
from hdg_burgers.run import require_feasible
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Layout, Spaces, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.studies.fitting.measurements import Measurements, read_measurements
from hdg_burgers.studies.fitting.misfit import Misfit
from hdg_burgers.studies.fitting.picture import draw_fit
from hdg_burgers.studies.fitting.search import Search
from hdg_burgers.studies.fitting.uncertainty import standard_errors
from hdg_burgers.studies.fitting.unknowns import Unknowns
from hdg_burgers.studies.gradients import sampling
from hdg_burgers.studies.gradients.differentiable_solver import Task
from hdg_burgers.studies.gradients.inputs import with_values
from hdg_burgers.studies.gradients.propagator import Propagator
from hdg_burgers.studies.gradients.solution_map import MEMORY, checked_times
from hdg_burgers.support import checks
from hdg_burgers.support.errors import FitWarning, InputError
from hdg_burgers.support.notices import FirstNotices
from hdg_burgers.support.parallel import on_root, one_blas_thread, warn

_MOST_SENSITIVITIES = 2 * 10**8
# Residuals whose sum of squares is this many standard deviations too large are no mere noise.
_UNLIKELY = 6


@dataclass(frozen=True)
class Fit:
    """The result of a fit.

    Attributes:
        values, standard_errors: By name, a number or an array of a table's shape. An error is
            infinite if the data does not determine the value.
        misfit: The root mean square of the model minus the measurements.
        evaluations: How many solves it took.
        converged: Whether a minimum was reached, at which the data responds to every unknown.
        seconds: How long it took.
        problem: The problem with the values that were found.
    """

    values: dict[str, Any]
    standard_errors: dict[str, Any]
    misfit: float
    evaluations: int
    converged: bool
    seconds: float
    problem: Problem = field(repr=False)
    _data: Measurements = field(repr=False)
    _fitted: np.ndarray = field(repr=False)

    def plot(self, path: str | os.PathLike) -> None:
        """Save a picture of the data, the residuals and the tables, as PNG, PDF or SVG."""
        found = {name: self.problem.parameters.get(name) for name in self.values}
        tables = {name: each for name, each in found.items() if isinstance(each, Table)}
        draw = partial(draw_fit, Path(path), self._data, self._fitted, tables, self.standard_errors)
        on_root(self.problem.mesh.comm, draw)


def fit(
    problem: Problem,
    method: HDG,
    end_time: float,
    steps: int | None = None,
    scheme: str | Tableau | None = None,
    *,
    data: str | os.PathLike | Mapping[str, Any],
    unknowns: Sequence[str],
    bounds: Mapping[str, Sequence[float]] | None = None,
    smoothing: Mapping[str, float] | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    courant: float | None = None,
    max_dt: float | None = None,
    start_time: float = 0.0,
    solver: Solver | None = None,
    memory: float = MEMORY,
    progress: bool = False,
    sensors: Mapping[str, Any] | None = None,
    **reading_keys: Any,
) -> Fit:
    """Find the values with which the solution comes closest to measurements, by least squares.

    Args:
        problem: The problem, which gives the unknowns their starting values.
        method, end_time, solver: As for `Simulation`.
        steps, scheme, dt, tolerance, courant, max_dt, start_time: As for `Simulation`.
        data: A file or a dict, with t, x[, y, z], u[, v, w], and sigma if it is known.
        unknowns: The names of parameters, which may be tables, and "nu".
        bounds: [lower, upper] for some of those.
        smoothing: For some tables, the weight of a penalty on their roughness.
        memory: As for `SolutionMap`.
        progress: Whether to draw a progress bar on standard error.
        sensors: For a file with a column for each sensor, each heading's point.
        reading_keys: How to read the file, as for `Table`: `time_unit`, `time_origin` and others.

    Raises:
        InputError: If an argument or the data cannot be used.
        SolveError: If the solve with the starting values fails.

    Example:
        >>> problem = Problem(mesh, 0.3, initial="sin(pi*x)")
        >>> data = {"t": 0.4, "x": [0.25, 0.5, 0.75], "u": [0.30889, 0.56963, 0.62544]}
        >>> found = fit(problem, HDG(3), 0.4, courant=0.8, data=data, unknowns=["nu"])
        >>> print(f"{found.values['nu']:.3f}")
        0.100
    """
    started = time.perf_counter()
    limits: dict[str, Any] = {
        "dt": dt,
        "tolerance": tolerance,
        "courant": courant,
        "max_dt": max_dt,
    }
    schedule = Schedule(end_time, steps, scheme, **limits, start_time=start_time, times=())
    solver = Solver() if solver is None else solver
    require_feasible(problem, method, schedule, solver)
    sought = Unknowns(
        problem, unknowns, {} if bounds is None else bounds, {} if smoothing is None else smoothing
    )
    spaces = spaces_for(problem.mesh, Layout.of(problem, method))
    comm = spaces.comm
    sizes = (spaces.geometry.dim, spaces.components)
    measured = on_root(comm, partial(read_measurements, data, *sizes, sensors, **reading_keys))
    if len(measured.values) * len(sought.start) > _MOST_SENSITIVITIES:
        raise InputError(
            f"data has {len(measured.values):,} measurements for {len(sought.start):,} unknowns, "
            f"and their product may be at most {_MOST_SENSITIVITIES:,}. Use fewer of either."
        )
    observations = _observations(spaces, measured, schedule)
    notices = FirstNotices(comm)
    task = Task(
        problem,
        method,
        schedule.changed(times=[each.time for each in observations]),
        solver,
        observations,
        sampling.coefficient_matrix(spaces),
        checks.positive("memory", memory),
        notices,
    )
    with closing(Propagator(task, spaces)) as propagator, one_blas_thread():
        misfit = Misfit(propagator, sought, measured)
        # Only the solution that is found deserves a warning, and not those on the way to it.
        notices.is_muted = True
        search = Search(misfit)
        with progress_bar(_Status(search, misfit), progress and comm.rank == 0) as show:
            misfit.listener = show
            converged = search.run()
            errors = standard_errors(search.model, search.best, sought, measured)
            errors[search.is_unfelt] = np.inf
        notices.is_muted = False
        values = sought.named(search.best.vector)
        propagator.solve(values)

    fitted = search.best.outcome.values[0]
    for doubt in _doubts(sought, search, errors, converged, measured):
        warn(comm, doubt, FitWarning)
    return Fit(
        values=values,
        standard_errors=sought.named(errors),
        misfit=float(np.sqrt(np.mean((fitted - measured.values) ** 2))),
        evaluations=misfit.evaluations,
        converged=converged,
        seconds=time.perf_counter() - started,
        problem=with_values(problem, values),
        _data=measured,
        _fitted=fitted,
    )


def _observations(
    spaces: Spaces, data: Measurements, schedule: Schedule
) -> list[sampling.Observation]:
    times, which = np.unique(checked_times("data", data.times, schedule), return_inverse=True)
    points, places = np.unique(data.points, axis=0, return_inverse=True)
    matrix = sampling.point_matrix(spaces, points, "data has a point that cannot be used:")
    rows_of_matrix = places.ravel() * spaces.components + data.components
    by_time = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [
        sampling.Observation(time, matrix[rows_of_matrix[rows]], rows)
        for time, rows in zip(times.tolist(), by_time, strict=True)
    ]


class _Status:
    """The fraction done is that of the digits by which the next step has yet to shrink."""

    def __init__(self, search: Search, misfit: Misfit) -> None:
        self._search = search
        self._misfit = misfit
        self._first = np.sqrt(2 * search.best.cost)
        self._done = 0.0

    def __call__(self) -> tuple[float, str]:
        search = self._search
        if search.goal < search.remaining < self._first:
            done = np.log(self._first / search.remaining) / np.log(self._first / search.goal)
            self._done = max(self._done, done)
        size = np.linalg.norm(search.best.residuals)
        return self._done, f"misfit {size:.3g} after {self._misfit.evaluations} solves"


def _doubts(
    unknowns: Unknowns, search: Search, errors: np.ndarray, converged: bool, data: Measurements
) -> list[str]:
    def listed(chosen: np.ndarray) -> str:
        return " and ".join(dict.fromkeys(unknowns.names[chosen].tolist()))

    doubts = []
    vector = search.best.vector
    is_unfelt = search.is_unfelt
    if is_unfelt.any():
        doubts.append(
            f"the data does not respond to {listed(is_unfelt)} near the values that were reached, "
            "so those are no minimum. Try other starting values, or fix what has no effect."
        )
    elif not converged:
        doubts.append(
            "the fit stopped before it reached a minimum. Try other starting values, bounds, or a "
            "finer mesh."
        )
    if (is_tied := np.isinf(errors) & ~is_unfelt).any():
        doubts.append(
            f"the data cannot tell apart all the values of {listed(is_tied)}: others fit "
            "just as well. Fix one of them, measure more, or give a table some smoothing."
        )
    is_bound = (vector <= unknowns.lower) | (vector >= unknowns.upper)
    if is_bound.any():
        doubts.append(
            f"the fit ended on a bound of {listed(is_bound)}, so its standard errors are rough."
        )
    if data.sigmas is not None:
        count = len(data.values)
        squares = np.mean(((search.best.outcome.values[0] - data.values) / data.sigmas) ** 2)
        if np.cbrt(squares) > 1 + _UNLIKELY * np.sqrt(2 / (9 * count)):
            doubts.append(
                f"the residuals are {np.sqrt(squares):.3g} times as large as sigma says, so the "
                "standard errors are too small. The model, the mesh or sigma may be at fault."
            )
    return doubts
