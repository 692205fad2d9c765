"""What a data set's file says about the case that made it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.operators.discrete import DiscreteProblem
from hdg_burgers.output import record
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.datasets.layouts import Header
from hdg_burgers.studies.datasets.solving import Job, SampleSolver
from hdg_burgers.support import environment
from hdg_burgers.support.errors import BadValue, InputError
from hdg_burgers.wiring import convection_for


def texts(job: Job, spaces: Spaces, options: Mapping[str, Any], case: str | None) -> dict[str, str]:
    """The attributes that are text. `settings` has all that decides a sample."""
    method = job.method
    problem = job.problem
    settings = record.of_run(problem, method, str(method.convection), job.schedule, job.solver)
    settings["dataset"] = dict(options)
    settings["parameters"] = _fixed_parameters(job)
    # The folder may move, and the mesh is known by where its cells are.
    if isinstance(problem.initial, Mapping) and "file" in problem.initial:
        settings["problem"]["initial"] = {
            **problem.initial,
            "file": Path(problem.initial["file"]).name,
        }
    geometry = spaces.geometry
    shares = np.sort((geometry.nodes.mean(1) - geometry.bounds[0]) / geometry.extent, axis=0)
    settings["mesh"] |= {
        "name": None,
        "bounds": geometry.bounds,
        "digest": hashlib.sha256(shares.round(9).tobytes()).hexdigest()[:16],
    }
    text = record.as_json(settings)
    return {"case": case or text, "settings": text, "versions": json.dumps(environment.versions())}


def header(
    name: str, count: int, job: Job, solving: SampleSolver, options: Mapping[str, Any]
) -> Header:
    """All that a new file holds from the start. This reads the case, and refuses what is wrong."""
    places = solving.places
    spaces = solving.spaces
    variation = job.variation
    if options["format"] == "well" and not places.axes:
        raise InputError('format = "well" needs a grid. For other points, use "pdebench".')
    if options["mass_matrix"] and not places.are_nodes:
        raise InputError('mass_matrix needs points = "coefficients"')
    problem = _first_sound_problem(job, spaces, count)
    convection_for(problem, job.method, job.schedule, job.solver)
    if (rows := problem.initial.rows) is not None and rows < count:
        raise InputError(f"samples is {count}, but initial.file has only {rows} rows")

    inside = np.bincount(solving.terms[0], minlength=len(places.coordinates())) > 0
    arrays = {} if places.axes else {"coordinates": places.coordinates()}
    if not inside.all():
        arrays["mask"] = inside.reshape([len(axis) for axis in places.axes])
    if options["mass_matrix"]:
        arrays |= _sparse(lanes.to_cells(problem.local_problems.masses(), spaces.cells))
    fixed = _fixed_parameters(job)
    sides = [_sides(problem, axis) for axis in range(len(places.axes))]
    return Header(
        name, count, job.times, places.shape, places.axes, sides, fixed, variation.names, arrays
    )


def _fixed_parameters(job: Job) -> dict[str, float]:
    return {k: float(v) for k, v in job.problem.parameters.items() if k not in job.variation.names}


def _first_sound_problem(job: Job, spaces: Spaces, count: int) -> DiscreteProblem:
    """Values that make no sense fail their own sample, unless those of every sample do."""
    for sample in range(min(count, 100)):
        try:
            problem = job.variation.problem_of(job.problem, sample)
            return DiscreteProblem(problem, job.method, spaces, job.schedule.start)
        except BadValue as error:
            failure = error
    raise failure


def _sparse(blocks: np.ndarray) -> dict[str, np.ndarray]:
    """A block-diagonal matrix, in compressed rows."""
    cells, size, _ = blocks.shape
    columns = np.arange(cells * size).reshape(cells, 1, size).repeat(size, axis=1)
    return {
        "mass_matrix/data": blocks.ravel(),
        "mass_matrix/indices": columns.ravel(),
        "mass_matrix/indptr": size * np.arange(cells * size + 1),
    }


def _sides(problem: DiscreteProblem, axis: int) -> tuple[str, str]:
    if axis in problem.spaces.periodic:
        return "PERIODIC", "PERIODIC"
    geometry = problem.spaces.geometry
    cells, facets = np.nonzero(problem.boundary.closed_facets)
    closed = geometry.vertices[cells[:, None], geometry.facet_vertices[facets], axis]
    lower, upper = (
        "WALL" if (np.abs(closed - side) < geometry.tolerance).all(1).any() else "OPEN"
        for side in geometry.bounds[:, axis]
    )
    return lower, upper
