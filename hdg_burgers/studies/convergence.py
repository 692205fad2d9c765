"""Convergence studies: errors and observed orders under refinement."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import islice, pairwise, repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hdg_burgers.analysis.norms import Errors, relative
from hdg_burgers.analysis.postprocessing import require_superconvergence
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem, refinements_of
from hdg_burgers.output.orders import observed_order, plot_errors
from hdg_burgers.simulation import Simulation
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.support import checks, tables
from hdg_burgers.support.errors import InputError, UnderResolvedWarning
from hdg_burgers.support.parallel import on_root, warn

MAX_LEVELS = 20
MEANING_OF_H = (
    "h is (the mean of |det J|)^(1/d) over the cells: 1/M for a unit box with M cells along a side."
)
# Differences that hardly fall are taken to fall by this factor, which makes their errors large.
_LEAST_GAIN = 1.1


class Level(NamedTuple):
    """One run of a study. h is (the mean of |det J|)^(1/d) over the cells, and dt the mean step."""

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
        more: The columns that were asked for beyond the levels' own, by name: `error_u_star` and
            `order_u_star`, and `error_q_in_time` and `order_q_in_time`.
    """

    refine: str
    levels: list[Level]
    finest: Solution
    is_estimated: bool = False
    more: dict[str, list] = field(default_factory=dict)

    def table(self, style: str = "text") -> str:
        """The errors and orders as "text", "csv", "latex" or "markdown"."""
        layouts = ["d", ".4g", "d", ".4g", *[".4e", ".2f"] * (2 + len(self.more) // 2)]
        if (style := checks.choice("style", style, tables.FORMATS)) == "csv":
            layouts = [""] * len(layouts)
        columns = self._columns()
        rows = [list(map(tables.cell, row, layouts)) for row in zip(*columns.values(), strict=True)]
        return tables.render(list(columns), rows, style)

    def plot(self, path: str | os.PathLike) -> None:
        """Save a log-log plot of the errors."""
        name = "h" if self.refine == "space" else "dt"
        columns = self._columns()
        curves = {
            key.removeprefix("error_"): (columns[name], errors)
            for key, errors in columns.items()
            if key.startswith("error_")
        }
        on_root(self.finest.mesh.comm, lambda: plot_errors(Path(path), name, curves))

    def __str__(self) -> str:
        return self.table()

    def _columns(self) -> dict[str, list]:
        own = {name: [getattr(level, name) for level in self.levels] for name in Level._fields}
        return own | self.more


def converge(
    problem: Problem | Iterable[Problem],
    method: HDG,
    end_time: float | None,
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
    postprocessed: bool = False,
    in_time: bool = False,
    steady: bool = False,
) -> Study:
    """Solve a problem again and again, ever more finely, and find its errors and their orders.

    Without an exact solution, the errors are estimated from the differences between successive
    levels. An order then needs three levels. Every level takes the convection and the diffusion
    that the first one resolves.

    Args:
        problem: One problem, whose mesh is refined uniformly, or one for each level.
        method: The discretisation in space.
        end_time, steps, scheme, dt, tolerance, courant, max_dt, start_time, solver: As for `solve`.
            They set the coarsest level.
        progress: Whether to draw a progress bar.
        refine: "space" or "time".
        levels: How many runs, if one problem is given.
        step_factor: By how much the steps shrink from level to level. The default is 2 in time.
            In space it is whatever makes the error in time fall like h^(k+1), or like h^(k+2)
            with `postprocessed`.
        postprocessed: Whether to add the error of u*. It needs an exact solution.
        in_time: Whether to add the error of q in L² over space and time, which is
            (Σ Δt ‖q - q_h‖² / Σ Δt ‖q‖²)^½ over the steps' ends. It needs an exact solution.
        steady: Whether each level is a steady state. Then end_time is None, and dt is NaN.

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
    checks.flag("postprocessed", postprocessed)
    checks.flag("in_time", in_time)
    first = Schedule(
        end_time,
        steps,
        scheme,
        dt=dt,
        tolerance=tolerance,
        courant=courant,
        max_dt=max_dt,
        start_time=start_time,
        steady=steady,
    )
    if steady and (refine == "time" or in_time or step_factor is not None):
        raise InputError("a steady state has no steps to refine, and no error in time")
    order = first.tableau.order
    if step_factor is None:
        step_factor = 2 if refine == "time" else 2 ** ((method.degree + 1 + postprocessed) / order)
    if checks.positive("step_factor", step_factor) <= 1 and refine == "time":
        raise InputError(f"step_factor must exceed 1 to refine in time, not {step_factor}")
    if isinstance(problem, Problem):
        sequence = refinements_of(problem) if refine == "space" else repeat(problem)
        problem = islice(sequence, checks.integer("levels", levels, least=2, most=MAX_LEVELS))

    sizes: list[tuple[int, float, int, float]] = []
    differences: list[Errors] = []
    found: list[dict[str, float]] = []
    solution = None
    for number, each in enumerate(problem):
        if number == 0:
            is_estimated = each.exact is None
        if each.exact is None and (postprocessed or in_time):
            raise InputError("the errors of u* and of q in time need the problem's exact solution")
        schedule = first if steady else _shorter(first, step_factor, number, refine)
        coarser = solution
        with Simulation(each, method, **schedule.arguments, solver=solver) as simulation:
            resolved = simulation._run.problem.method
            method = replace(method, convection=resolved.convection, diffusion=resolved.diffusion)
            solution, errors = _solved(simulation, progress, postprocessed, in_time)
        if is_estimated and coarser:
            differences.append(coarser.distance_from(solution))
        elif not is_estimated:
            found.append(dict(zip("uq", solution.errors(), strict=True)) | errors)
        statistics = simulation.statistics()
        mean_dt = math.nan if steady else first.duration / solution.steps
        sizes.append((int(statistics["cells"]), statistics["h"], solution.steps, mean_dt))
    if solution is None:
        raise InputError("a convergence study needs at least one problem")

    widths = [h if refine == "space" else mean_dt for _, h, _, mean_dt in sizes]
    refinements = [coarse / fine for coarse, fine in pairwise(widths)]
    if not is_estimated:
        columns = _measured(found, refinements)
    elif differences:
        columns = _estimated(differences, refinements)
    else:
        raise InputError("without an exact solution, a convergence study needs two levels or more")
    if any(math.isnan(difference.u) for difference in differences):
        message = "u ends as zero on two levels, so their difference gives no estimate of its error"
        warn(solution.mesh.comm, message, UnderResolvedWarning)
    own = [columns.pop(name) for name in ("error_u", "order_u", "error_q", "order_q")]
    done = [Level(*size, *row) for size, *row in zip(sizes, *own, strict=True)]
    return Study(refine, done, solution, is_estimated, columns)


def _solved(
    simulation: Simulation, progress: bool, postprocessed: bool, in_time: bool
) -> tuple[Solution, dict[str, float]]:
    """A level's solution, and the further errors that were asked for."""
    first = simulation.solution
    workspace = first._context.workspace()
    degree = workspace.spaces.degree
    if postprocessed:
        require_superconvergence(workspace.spaces, first._context.problem)
    integrals = workspace.error_integrals(degree) if in_time else None
    times = [first.time]
    squares = []

    def measure_q(now: Solution) -> None:
        assert integrals is not None
        times.append(now.time)
        squares.append(integrals(now._u, now._q, now.time)[1])

    last = simulation.run([measure_q] if in_time else [], progress)
    errors = {}
    if postprocessed:
        of_u_star = workspace.error_integrals(degree + 1)(last._u_star(), last._q, last.time)
        errors["u_star"] = relative(*of_u_star[0])
    if in_time:
        errors["q_in_time"] = relative(*np.diff(times) @ squares / (last.time - first.time))
    return last, errors


def _measured(found: list[dict[str, float]], refinements: list[float]) -> dict[str, list]:
    """The columns of errors and orders, from each level's true errors."""
    columns: dict[str, list] = {}
    for name in found[0]:
        errors = [each[name] for each in found]
        columns[f"error_{name}"] = errors
        columns[f"order_{name}"] = [None, *map(observed_order, pairwise(errors), refinements)]
    return columns


def _estimated(differences: list[Errors], refinements: list[float]) -> dict[str, list]:
    """Richardson's columns: if a level divides the error by g, it is g/(g - 1) of the change."""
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
    return columns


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
