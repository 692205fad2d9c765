"""Convergence studies: errors and observed orders under refinement."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise, repeat
from pathlib import Path
from typing import NamedTuple

from hdg_burgers.analysis.norms import Errors
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.meshes.facets import facet_groups
from hdg_burgers.meshes.refinement import refined
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.output.orders import observed_order, plot_errors
from hdg_burgers.simulation import Simulation
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support import checks, tables
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.parallel import on_root

MAX_LEVELS = 20
# Differences that hardly fall are taken to fall by this factor, which makes their errors large.
_LEAST_GAIN = 1.1


class Level(NamedTuple):
    """One run of a study. h is (mean |det J|)^(1/d), and dt the mean step."""

    cells: int
    h: float
    steps: int
    dt: float
    error_u: float
    order_u: float | None
    error_q: float
    order_q: float | None


@dataclass(frozen=True)
class Study:
    """A convergence study. Printing it gives its table.

    Attributes:
        refine: "space" or "time".
        levels: From the coarsest.
        finest: The solution on the last level.
        is_estimated: Whether the errors come from the differences between levels, as there is no
            exact solution.
    """

    refine: str
    levels: list[Level]
    finest: Solution
    is_estimated: bool = False

    def table(self, style: str = "text") -> str:
        """The errors and orders as "text", "csv", "latex" or "markdown"."""
        layouts = ["d", ".4g", "d", ".4g", ".4e", ".2f", ".4e", ".2f"]
        if (style := checks.choice("style", style, tables.FORMATS)) == "csv":
            layouts = [""] * len(layouts)
        rows = [list(map(tables.cell, level, layouts)) for level in self.levels]
        return tables.render(Level._fields, rows, style)

    def plot(self, path: str | os.PathLike) -> None:
        """Save a log-log plot of the errors."""
        name = "h" if self.refine == "space" else "dt"
        sizes = [getattr(level, name) for level in self.levels]
        curves = {f: (sizes, [getattr(each, f"error_{f}") for each in self.levels]) for f in "uq"}
        on_root(self.finest.mesh.comm, lambda: plot_errors(Path(path), name, curves))

    def __str__(self) -> str:
        return self.table()


def converge(
    problem: Problem | Iterable[Problem],
    method: HDG,
    end_time: float,
    steps: int | None = None,
    scheme: str | Tableau | None = None,
    *,
    refine: str = "space",
    levels: int = 4,
    step_factor: float | None = None,
    dt: float | None = None,
    tolerance: float | None = None,
    courant: float | None = None,
    max_dt: float | None = None,
    start_time: float = 0.0,
    solver: Solver | None = None,
    progress: bool = False,
) -> Study:
    """Solve a problem again and again, ever more finely, and find its errors and their orders.

    Without an exact solution, the errors are estimated from the differences between successive
    levels. An order then needs three levels.

    Args:
        problem: One problem, whose mesh is refined uniformly, or one for each level.
        method: The discretisation in space.
        end_time, steps, scheme, dt, tolerance, courant, max_dt, start_time, solver: As for `solve`.
            They set the coarsest level.
        progress: Whether to draw a progress bar.
        refine: "space" or "time".
        levels: How many runs, if one problem is given.
        step_factor: By how much the steps shrink from level to level. The default is 2 in time.
            In space it is whatever makes the error in time fall like h^(k+1).

    Raises:
        InputError: If an argument, the problem's data or a file cannot be used.
        SolveError: If the run cannot go on. The message gives the time, and what to try.

    Example:
        >>> problem = Problem(mesh, 0.1, exact="exp(-t)*sin(pi*x)")
        >>> study = converge(problem, HDG(1), 0.5, steps=10, levels=3)
        >>> round(study.levels[-1].order_u)
        2
    """
    refine = checks.choice("refine", refine, ["space", "time"])
    checks.instance("method", method, HDG)
    first = Schedule(
        end_time,
        steps,
        scheme,
        dt=dt,
        tolerance=tolerance,
        courant=courant,
        max_dt=max_dt,
        start_time=start_time,
    )
    order = first.tableau.order
    if step_factor is None:
        step_factor = 2 if refine == "time" else 2 ** ((method.degree + 1) / order)
    if checks.positive("step_factor", step_factor) <= 1 and refine == "time":
        raise InputError(f"step_factor must exceed 1 to refine in time, not {step_factor}")
    if isinstance(problem, Problem):
        sequence = _refinements(problem) if refine == "space" else repeat(problem)
        problem = islice(sequence, checks.integer("levels", levels, least=2, most=MAX_LEVELS))

    done: list[Level] = []
    differences: list[Errors] = []
    solution = None
    for number, each in enumerate(problem):
        if number == 0:
            is_estimated = each.exact is None
        schedule = _shorter(first, step_factor, number, refine)
        simulation = Simulation(each, method, **schedule.arguments, solver=solver)
        coarser = solution
        solution = simulation.run(progress=progress)
        errors = Errors(math.nan, math.nan) if is_estimated else solution.errors()
        if is_estimated and coarser:
            differences.append(coarser.distance_from(solution))
        done.append(_level(simulation, errors, first.duration))
    if solution is None:
        raise InputError("a convergence study needs at least one problem")
    if not is_estimated:
        finer = [_with_orders(level, before, refine) for before, level in pairwise(done)]
        return Study(refine, [done[0], *finer], solution)
    if not differences:
        raise InputError("without an exact solution, a convergence study needs two levels or more")
    return Study(refine, _estimated(done, differences, refine), solution, is_estimated=True)


def _estimated(levels: list[Level], differences: list[Errors], refine: str) -> list[Level]:
    """Richardson's: if a level divides the error by g, that is g/(g - 1) of their difference."""
    refinements = [_refinement(*pair, refine) for pair in pairwise(levels)]
    columns: dict[str, list] = {}
    for name, steps in zip("uq", zip(*differences, strict=True), strict=True):
        orders = list(map(observed_order, pairwise(steps), refinements[1:]))
        # Each difference takes the order that was seen next. Without any, it is taken to be one.
        assumed = [*orders, *(orders[-1:] or [1.0])]
        gains = [
            max(r ** (p or 0.0), _LEAST_GAIN) for r, p in zip(refinements, assumed, strict=True)
        ]
        errors = [step * gain / (gain - 1) for step, gain in zip(steps, gains, strict=True)]
        columns[f"error_{name}"] = [*errors, errors[-1] / gains[-1]]
        columns[f"order_{name}"] = [None, None, *orders]
    return [
        level._replace(**{name: column[n] for name, column in columns.items()})
        for n, level in enumerate(levels)
    ]


def _refinement(coarser: Level, finer: Level, refine: str) -> float:
    return coarser.h / finer.h if refine == "space" else coarser.dt / finer.dt


def _shorter(first: Schedule, factor: float, level: int, refine: str) -> Schedule:
    """The schedule of a level, if the steps shrink by a factor from each to the next."""
    shrinking = factor**level
    if first.dt:
        return first.changed(dt=None, steps=math.ceil(first.duration / first.dt * shrinking - 1e-6))
    # Halving the cells halves the stable step already.
    beyond_the_mesh = shrinking if refine == "time" else max(factor / 2, 1) ** level
    return first.changed(
        courant=first.courant and first.courant / beyond_the_mesh,
        tolerance=first.tolerance and max(first.tolerance / shrinking**first.tableau.order, 1e-13),
        max_dt=first.max_dt and first.max_dt / shrinking,
    )


def _level(simulation: Simulation, errors: Errors, duration: float) -> Level:
    size = simulation.statistics()
    steps = simulation.solution.steps
    return Level(
        int(size["cells"]), size["h"], steps, duration / steps, errors.u, None, errors.q, None
    )


def _with_orders(level: Level, coarser: Level, refine: str) -> Level:
    refinement = _refinement(coarser, level, refine)
    return level._replace(
        order_u=observed_order((coarser.error_u, level.error_u), refinement),
        order_q=observed_order((coarser.error_q, level.error_q), refinement),
    )


def _refinements(problem: Problem) -> Iterator[Problem]:
    while True:
        yield problem
        mesh, groups = refined(problem.mesh, facet_groups(problem.mesh, problem.groups))
        problem = replace(problem, mesh=mesh, groups=groups)
