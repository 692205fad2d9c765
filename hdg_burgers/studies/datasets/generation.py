"""Makes a data set: shares the samples out, stores them, and checks the worst."""

import math
import os
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hdg_burgers.model.fields import with_defaults
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.output import files
from hdg_burgers.output.overwriting import files_read_by, require_distinct
from hdg_burgers.output.progress import progress_bar
from hdg_burgers.run import require_feasible
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.stepping.schedule import Schedule, span
from hdg_burgers.stepping.tableaux import Tableau
from hdg_burgers.studies.datasets import checking, store
from hdg_burgers.studies.datasets.creation import create
from hdg_burgers.studies.datasets.description import Description, has_implicit_diffusion
from hdg_burgers.studies.datasets.hierarchy import choices
from hdg_burgers.studies.datasets.hierarchy.solver import HierarchySolver
from hdg_burgers.studies.datasets.layouts import FORMATS, paths_of
from hdg_burgers.studies.datasets.picture import draw
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.solving import Job, SampleSolver
from hdg_burgers.studies.datasets.variation import Variation
from hdg_burgers.support import checks
from hdg_burgers.support.errors import (
    FailedSampleWarning,
    InputError,
    SolveError,
    UnusedOptionWarning,
)
from hdg_burgers.support.notices import listed
from hdg_burgers.support.parallel import on_root, one_blas_thread, together, warn

_MOST_SAMPLES = 10**9
_MOST_FRAMES = 10**6
# By dimension, the points along a side of a box that has no cells to go by.
_GRIDS = {1: 256, 2: 64, 3: 32}

Solving = SampleSolver | HierarchySolver


@dataclass(frozen=True)
class Summary:
    """The contents of a data set's file, in brief.

    Attributes:
        failed: How many of the samples failed.
        estimated_error: The relative L² error over all frames of the worst sample checked. None
            if none was.
    """

    file: Path
    samples: int
    failed: int
    seconds: float
    estimated_error: float | None


class _Request(NamedTuple):
    """The file that is wanted. `options` are those that decide its contents."""

    path: Path
    samples: int
    options: dict[str, Any]
    name: str | None
    case: str | None
    restart: bool
    overwrite: bool


def dataset(
    problem: Problem,
    method: HDG | None,
    end_time: float,
    steps: int | None = None,
    scheme: str | Tableau | None = None,
    *,
    file: str | os.PathLike = "dataset.h5",
    samples: int,
    format: str = "pdebench",
    name: str | None = None,
    seed: int = 0,
    grid: int | Sequence[int] | None = None,
    points: Any = None,
    frames: int = 21,
    vary: Mapping[str, Mapping[str, Sequence[float]]] | None = None,
    mass_matrix: bool = False,
    accuracy: float | None = None,
    check: int = 4,
    picture: bool = True,
    dt: float | None = None,
    tolerance: float | None = None,
    courant: float | None = None,
    max_dt: float | None = None,
    start_time: float = 0.0,
    solver: Solver | None = None,
    restart: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    case: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Summary:
    """Solve many samples of a problem, and write them to one HDF5 file.

    Every rank needs the whole mesh, on MPI.COMM_SELF.

    Args:
        problem: What to solve.
        method: The discretisation in space. None stands for HDG(), whose degree is left open.
        end_time, steps, scheme, dt, tolerance, courant, max_dt, start_time, solver: As for `solve`.
        progress: Whether to draw a progress bar.
        file: Where to write.
        samples: How many.
        format: "pdebench" or "well".
        name: The data set's name in The Well's layout.
        seed: With its own number, it decides a sample.
        grid: The points in each direction.
        points: "centres" or "nodes" of the grid, "coefficients", or an array of points.
        frames: How many equally spaced times, the start and the end included.
        vary: Each varied parameter's law, such as {"a": {"uniform": [0, 1]}}.
        mass_matrix: Whether to store the coefficients' mass matrix.
        accuracy: The relative L² error that each sample may have. The steps, the mesh and a degree
            that is left open are then chosen for each sample. A mesh of one cell states a box.
        check: How many samples to solve again, to estimate the error.
        picture: Whether to draw a few samples, beside the file.
        restart: Whether to finish or extend the file, if it exists.
        overwrite: Whether to replace it.
        case: A description to store, such as the text of a case file.
        comm: The ranks that share out the samples.

    Raises:
        InputError: If an argument cannot be used, or the file exists and would be lost.
        SolveError: If every sample fails.

    Example:
        >>> problem = Problem(mesh, 0.1, initial="a*sin(pi*x)")
        >>> vary = {"a": {"uniform": [0, 1]}}
        >>> summary = dataset(problem, HDG(3), 1, courant=0.8, samples=8, vary=vary, picture=False)
        >>> summary.file.name, summary.samples, summary.failed
        ('dataset.h5', 8, 0)
    """
    started = time.perf_counter()
    path = checks.path("file", file)
    layout = checks.choice("format", format, FORMATS)
    count = checks.integer("samples", samples, most=_MOST_SAMPLES)
    checks.flag("mass_matrix", mass_matrix)
    checks.flag("picture", picture)
    if name is not None:
        checks.instance("name", name, str)
    checks.integer("check", check, least=0)
    start, end = span(start_time, end_time)
    times = np.linspace(start, end, checks.integer("frames", frames, 2, _MOST_FRAMES))
    method = HDG() if method is None else method
    stepping: dict[str, Any] = {"steps": steps, "scheme": scheme, "dt": dt, "tolerance": tolerance}
    stepping |= {"courant": courant, "max_dt": max_dt}
    if accuracy is not None:
        accuracy = choices.checked_accuracy(accuracy)
        stepping = choices.stepping_for_accuracy(stepping)
    schedule = Schedule(end_time, **stepping, start_time=start_time, times=times.tolist())
    variation = Variation({} if vary is None else vary, seed)
    solver = solver or Solver()
    require_feasible(problem, method, schedule, solver, comm)
    if problem.mesh.comm.size > 1:
        raise InputError("each rank solves whole samples, so make the mesh on MPI.COMM_SELF")
    follows_size = method.diffusion == "auto" and not problem.has_varying_viscosity and not accuracy
    if restart and follows_size and on_root(comm, partial(has_implicit_diffusion, path)):
        method = replace(method, diffusion="implicit")
    completed = _completed(problem, variation, seed, points)
    job = Job(completed, method, schedule, solver, variation, times)

    with one_blas_thread(), ExitStack() as resources:
        with together(comm):
            solving = _solver_for(job, grid, points, -(-count // comm.size), accuracy)
        resources.callback(solving.close)
        picture_path = path.with_name(f"{path.name}.png")
        outputs = [path, picture_path, files.draft_of(path)]
        on_root(comm, lambda: require_distinct(outputs, files_read_by(problem)))
        on_root(comm, lambda: resources.enter_context(store.claimed(path)))
        options = {"format": layout, "seed": seed, "grid": grid, "points": points, "frames": frames}
        options |= {"vary": vary or {}, "mass_matrix": mass_matrix}
        options |= {"accuracy": accuracy} if accuracy else {}
        request = _Request(path, count, options, name, case, restart, overwrite)
        # The samples' own runs report the settings that have no effect.
        with warnings.catch_warnings(action="ignore", category=UnusedOptionWarning):
            opened = on_root(comm, lambda: _open(request, job, solving))
        pending = on_root(comm, lambda: np.flatnonzero(opened.status() == store.NOT_DONE))
        with together(comm):
            _solve(solving, opened, pending[comm.rank :: comm.size], comm, progress)
        on_root(comm, lambda: _require_all_done(opened))
        failed = _report_failures(comm, opened, solving.reasons)
        solving.notices.announce(comm)
        with together(comm):
            if picture and comm.rank == comm.size - 1:
                draw(picture_path, opened, solving.places, times)
            estimate = _checked(job, solving.places, opened, check) if comm.rank == 0 else None
    error, doubt = comm.bcast(estimate)
    if doubt:
        warn(comm, doubt, FailedSampleWarning)
    seconds = time.perf_counter() - started
    return Summary(path, count, failed, seconds, None if math.isnan(error) else error)


def _solver_for(job: Job, grid: Any, points: Any, most: int, accuracy: float | None) -> Solving:
    if accuracy is None:
        return SampleSolver(job, partial(Places, grid=grid, points=points), most)
    if choices.is_free(job.problem):
        if isinstance(points, str) and points.lower() == "coefficients":
            raise InputError('points = "coefficients" needs a mesh: give the box its cells')
        if grid is None and (points is None or isinstance(points, str)):
            grid = _GRIDS[job.problem.mesh.topology.dim]
    return HierarchySolver(job, partial(Places, grid=grid, points=points), most, accuracy)


def _completed(problem: Problem, variation: Variation, seed: int, points: Any) -> Problem:
    """The problem with every parameter known, and initial data that follows the data set."""
    variation.require_applicable(problem)
    noise = problem.noise and {"seed": seed, **problem.noise}
    initial = problem.initial
    if isinstance(initial, Mapping):
        initial = with_defaults(initial, seed, points)
    parameters = {**problem.parameters, **variation.parameters(0)}
    return replace(problem, initial=initial, noise=noise, parameters=parameters)


def _open(request: _Request, job: Job, solving: Solving) -> store.Store:
    """The file, with room for all the samples. Nothing changes until the case is seen to work."""
    path = request.path
    count = request.samples
    paths = paths_of(request.options["format"], bool(job.problem.shape))
    if path.exists() and not (request.restart or request.overwrite):
        raise InputError(
            f"{path} exists already. Finish or extend it with --restart, replace it with "
            "--overwrite, or choose another file."
        )
    size = sum(store.sample_bytes(len(job.times), math.prod(solving.places.shape)))
    size += 8 * len(job.variation.names)
    description = Description(job, solving, request.options, count)
    earlier = None
    if request.restart and path.exists():
        earlier = store.existing(path, paths, partial(description.require_same, path))
        if earlier.samples > count:
            raise InputError(f"{path} has {earlier.samples} samples already, more than {count}")
        if earlier.samples == count:
            store.require_room(path, size * int(np.sum(earlier.status() == store.NOT_DONE)))
            return earlier
    store.require_room(path, size * count)
    header = description.header(request.name)
    return create(path, paths, header, job.variation, description.texts(request.case), earlier)


def _solve(
    solving: Solving, opened: store.Store, own: np.ndarray, comm: MPI.Comm, progress: bool
) -> None:
    done = 0.0

    def note(first: int, size: int, fraction: float) -> None:
        nonlocal done
        done = max(done, first + fraction * size)
        show()

    def status() -> tuple[float, str]:
        fraction = done / len(own) if len(own) else 1.0
        left = round((len(own) - done) * comm.size)
        return fraction, f"{opened.samples - left} of {opened.samples} samples"

    with (
        files.naming(opened.path),
        opened.path.open("r+b", buffering=0) as file,
        progress_bar(status, progress and comm.rank == 0) as show,
        warnings.catch_warnings(record=True, action="always") as caught,
    ):
        writer = store.Writer(opened, file.fileno(), has_company=comm.size > 1)
        for first in range(0, len(own), solving.at_once):
            some = own[first : first + solving.at_once]
            solving.listener = partial(note, first, len(some))
            writer.finish(some, *solving.solve(some, writer.write))
            # PETSc's warnings, and those of the user's functions, come once for each kind too.
            while caught:
                solving.notices.pass_on(caught.pop(0))
            done = first + len(some)
            show()


def _require_all_done(opened: store.Store) -> None:
    missing = np.flatnonzero(opened.status() == store.NOT_DONE).tolist()
    if missing:
        raise SolveError(
            f"{len(missing)} samples were solved, but are not in {opened.path}: {listed(missing)}. "
            "The file system has lost writes. Make the set again on one node, or on another disk."
        )


def _report_failures(comm: MPI.Comm, opened: store.Store, reasons: dict[int, str]) -> int:
    known = {sample: reason for own in comm.allgather(reasons) for sample, reason in own.items()}
    failed = on_root(comm, lambda: np.flatnonzero(opened.status() == store.FAILED))
    if len(failed):
        why = f" In sample {min(known)}, {known[min(known)]}." if known else ""
        count = f"{len(failed)} of {opened.samples}"
        message = f"{count} samples failed, and have status 2: {listed(failed.tolist())}.{why}"
        if len(failed) == opened.samples:
            raise SolveError(message)
        warn(comm, message, FailedSampleWarning)
    return len(failed)


def _checked(job: Job, places: Places, opened: store.Store, check: int) -> checking.Estimate:
    """The estimated error. A file has none until all its samples are there, and checked."""
    if opened.has_errors:
        worst = checking.worst_error(opened)
        store.note_error(opened.path, worst.error)
        return worst
    estimate = checking.Estimate(store.note_error(opened.path))
    if math.isnan(estimate.error) and check:
        with warnings.catch_warnings(action="ignore"):
            estimate = checking.estimated_error(job, places, opened, check)
        store.note_error(opened.path, estimate.error)
    return estimate
