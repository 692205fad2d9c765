"""Estimates a data set's error, by solving the samples that look worst again, more finely."""

import math
from collections import defaultdict
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hdg_burgers.model.method import MAX_DEGREE, with_degree
from hdg_burgers.model.problem import refinements_of
from hdg_burgers.spaces.memory import require_room
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.solving import Job, SampleSolver
from hdg_burgers.studies.datasets.store import DONE, Store
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.notices import listed


class Estimate(NamedTuple):
    """The error, or NaN if it is not known, and what the user must be told about that."""

    error: float
    doubt: str | None = None


def estimated_error(job: Job, places: Places, store: Store, count: int) -> Estimate:
    """The greatest relative L² difference over all frames."""
    done = np.flatnonzero(store.status() == DONE)
    # The roughest in space and the roughest in time take turns.
    ranked = done[np.argsort(-store.roughness()[done], axis=0, kind="stable")[:count]]
    worst = np.array([*dict.fromkeys(ranked.ravel().tolist())][:count], int)
    squares: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(2))

    def compare(sample: int, first: int, frames: np.ndarray) -> None:
        better = frames.astype(float)
        differences = store.read(sample, first, len(frames)) - better
        squares[sample] += np.nansum(differences**2), np.nansum(better**2)

    if not len(worst):
        return Estimate(np.nan)
    try:
        finer = SampleSolver(_finer_mesh(job), places, len(worst))
        roughness = finer.solve(worst, compare).roughness
    except InputError:
        # A curved mesh cannot be refined, and a DOLFINx function belongs to its own mesh.
        squares.clear()
        finer = SampleSolver(_higher_degree(job), places, len(worst))
        roughness = finer.solve(worst, compare).roughness
    if failed := sorted(worst[np.isnan(roughness[:, 0])].tolist()):
        sample, reason = min(finer.reasons.items())
        doubt = (
            f"the error is not known, as the finer solve of the check failed for samples "
            f"{listed(failed)}. Their stored values are in doubt. In sample {sample}, {reason}."
        )
        return Estimate(np.nan, doubt)
    # A stored sample whose finer solve is zero is wrong by the whole of itself.
    errors = [np.sqrt(error / (size or error)) for error, size in squares.values() if error or size]
    return Estimate(float(max(errors))) if errors else Estimate(np.nan, _both_zero(worst))


def worst_error(store: Store) -> Estimate:
    """The greatest of the samples' own estimates, in a set with an accuracy."""
    errors = store.errors()
    is_done = store.status() == DONE
    unknown = np.flatnonzero(is_done & np.isnan(errors))
    worst = float(np.fmax.reduce(errors[is_done]))
    return Estimate(worst, _both_zero(unknown) if len(unknown) else None)


def _both_zero(samples: np.ndarray) -> str:
    return (
        f"the error of samples {listed(sorted(samples.tolist()))} is not known, as two solves both "
        "gave zero at every point of every frame. If u should not be zero, the mesh, the steps or "
        "the points miss the data."
    )


def _finer_mesh(job: Job) -> Job:
    mesh = job.problem.mesh
    topology = mesh.topology
    cells = topology.index_map(topology.dim).size_global << topology.dim
    is_implicit = not job.schedule.is_explicit
    components = math.prod(job.problem.shape)
    require_room(mesh.comm, topology.cell_name(), cells, job.method, is_implicit, components)
    _, finer = islice(refinements_of(job.problem), 2)
    return _shorter_steps(replace(job, problem=finer))


def _higher_degree(job: Job) -> Job:
    degree = min(job.method.degree + 1, MAX_DEGREE)
    return _shorter_steps(replace(job, method=with_degree(job.method, degree)))


def _shorter_steps(job: Job) -> Job:
    """A finer space has half the stable step already. Frames may set the steps too."""
    old = job.schedule
    stops = np.linspace(old.start, old.end, 2 * len(job.times) - 1)
    schedule = old.changed(
        steps=None,
        dt=old.dt and old.dt / 2,
        tolerance=old.tolerance and max(old.tolerance / 16, 1e-13),
        max_dt=old.max_dt and old.max_dt / 2,
        times=stops.tolist(),
    )
    return replace(job, schedule=schedule)
