"""The description, in a data set's file, of the case that made the set."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hdg_burgers.data.choices import Choices
from hdg_burgers.data.problem import DiscreteProblem
from hdg_burgers.kernels import lanes
from hdg_burgers.model.method import HDG, DefaultChoice, DefaultDegree
from hdg_burgers.model.piecewise import Piecewise
from hdg_burgers.model.table import numbers_among
from hdg_burgers.output import record
from hdg_burgers.run import require_suitable_iteration
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.datasets.fingerprints import Fingerprints, changed
from hdg_burgers.studies.datasets.hierarchy.solver import HierarchySolver
from hdg_burgers.studies.datasets.layouts import Contents
from hdg_burgers.studies.datasets.solving import Job, SampleSolver
from hdg_burgers.support import checks, environment
from hdg_burgers.support.errors import BadValue, InputError

_OPEN_TABLES = ("parameters", "boundary", "time")
# A key that an older file lacks here was not set there.
_GROWING = ("problem", "dataset")
_RESOLVED = ("tau", "convection", "diffusion", "explicit_tau")
_WAYS_OUT = "Choose another file, or replace it with --overwrite."
# So many samples are tried, to find one that has a meaning.
_TRIED = 100


class Description:
    """Reads the case for the first sample that has a meaning, and refuses what is wrong."""

    def __init__(
        self,
        job: Job,
        solving: SampleSolver | HierarchySolver,
        options: Mapping[str, Any],
        count: int,
    ) -> None:
        self._job = job
        self._solving = solving
        self._options = options
        self._count = count
        parameters = job.problem.parameters.items()
        self._fixed_parameters = {k: v for k, v in parameters if k not in job.variation.names}
        if options["format"] == "well" and not solving.places.axes:
            raise InputError('format = "well" needs a grid. For other points, use "pdebench".')
        if options["mass_matrix"] and not solving.places.are_nodes:
            raise InputError('mass_matrix needs points = "coefficients"')
        self._problem = problem = _first_sound_problem(job, solving.spaces, count)
        require_suitable_iteration(problem, job.solver)
        if (file := problem.initial.file) and file.count < count:
            raise InputError(f"samples is {count}, but initial.file has only {file.count} rows")
        self._fingerprints = Fingerprints(job.problem, problem, job.schedule)

    def texts(self, case: str | None) -> dict[str, str]:
        """The attributes that are text. `settings` and `inputs` have all that decides a sample."""
        settings = record.as_json(self._settings())
        return {
            "case": case or settings,
            "settings": settings,
            "inputs": json.dumps(self._fingerprints.of(self._count)),
            "versions": json.dumps(environment.versions()),
        }

    def require_same(self, path: Path, texts: Mapping[str, str], samples: int) -> None:
        """Refuse to go on with a file of so many samples that another case made."""
        stored = json.loads(texts["settings"])
        if "diffusion" not in stored["method"]:
            stored["method"] = self._upgraded(stored["method"])
        _require_same(path, stored, json.loads(record.as_json(self._settings())))
        if names := changed(json.loads(texts.get("inputs", "{}")), self._fingerprints.of(samples)):
            raise InputError(f"{path} was made with other values of {names[0]}. {_WAYS_OUT}")

    def header(self, name: str | None) -> Contents:
        """All that a new file holds from the start."""
        job = self._job
        places = self._solving.places
        problem = self._problem
        inside = self._solving.evaluation.is_inside
        arrays = {} if places.axes else {"coordinates": places.coordinates()}
        if not inside.all():
            arrays["mask"] = inside.reshape([len(axis) for axis in places.axes])
        if self._options["mass_matrix"]:
            arrays |= _sparse(lanes.to_cells(problem.local_problems.masses(), problem.spaces.cells))
        return Contents(
            name=name,
            samples=self._count,
            times=job.times,
            shape=places.shape,
            axes=places.axes,
            sides=[_sides(problem, axis) for axis in range(len(places.axes))],
            fixed=numbers_among(self._fixed_parameters),
            varied=job.variation.names,
            has_errors="accuracy" in self._options,
            arrays=arrays,
        )

    def _settings(self) -> dict[str, Any]:
        job = self._job
        problem = job.problem
        settings = record.of_run(problem, job.method, job.schedule, job.solver)
        settings["method"] = self._as_recorded(job.method)
        settings["dataset"] = dict(self._options)
        settings["parameters"] = self._fixed_parameters
        # The folder may move, and the mesh is known by where its cells are.
        if isinstance(problem.initial, Mapping) and "file" in problem.initial:
            name = Path(problem.initial["file"]).name
            settings["problem"]["initial"] = {**problem.initial, "file": name}
        if isinstance(problem.initial, Piecewise):
            settings["problem"]["initial"] = "an earlier result"  # Its fingerprint says which.
        geometry = self._problem.spaces.geometry
        fractions = np.sort((geometry.nodes.mean(1) - geometry.bounds[0]) / geometry.extent, axis=0)
        settings["mesh"] |= {
            "name": None,
            "bounds": geometry.bounds,
            "digest": hashlib.sha256(fractions.round(9).tobytes()).hexdigest()[:16],
        }
        return settings

    def _as_recorded(self, method: HDG) -> dict[str, Any]:
        """A method's settings, as they are resolved for the viscous samples."""
        job = self._job
        recorded = asdict(self._choices.resolved(method))
        if recorded["convection"] == "skew" and job.variation.varies_viscosity(job.problem):
            recorded["convection_without_viscosity"] = "conservative"
        if "accuracy" not in self._options:
            return recorded
        chosen = ["diffusion", "explicit_tau"] if method.diffusion == "auto" else []
        if isinstance(method.degree, DefaultDegree):
            chosen += ["degree", "trace_degree", "flux_degree", "quadrature_degree", "lumped_mass"]
            chosen += ["tau"] if method.tau is None else []
        return recorded | dict.fromkeys(chosen, "chosen for each sample")

    def _upgraded(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The method that ran, for a file of release 1.1 or earlier, which has what was asked."""
        job = self._job
        was_implicit = not job.problem.has_varying_viscosity and "accuracy" not in self._options
        was_implicit |= self._problem.diffusion.has_switch and "accuracy" not in self._options
        asked = replace(
            job.method,
            tau=stored["tau"],
            convection=DefaultChoice(stored["convection"]),
            diffusion="implicit" if was_implicit else "auto",
            explicit_tau=None,
        )
        recorded = self._as_recorded(asked)
        upgraded = stored | {key: recorded[key] for key in _RESOLVED}
        geometry = self._problem.spaces.geometry
        if not geometry.is_simplex:
            upgraded["flux_degree"] = stored["degree"]
        if geometry.has_warped_facets():
            upgraded["trace_degree"] = stored["degree"]
        return upgraded

    @cached_property
    def _choices(self) -> Choices:
        """The choices of the first viscous sample, if any. They stay as the set grows."""
        job = self._job
        first = self._problem
        if not first.diffusion.is_present:
            viscosities = job.variation.viscosities(job.problem, np.arange(_TRIED))
            for sample in np.flatnonzero(viscosities > 0).tolist():
                with suppress(BadValue):
                    stated = replace(job.variation.problem_of(job.problem, sample), initial=0)
                    return DiscreteProblem(stated, job.method, first.spaces, job.schedule).choices
        return first.choices


def has_implicit_diffusion(path: Path) -> bool:
    """Whether a file's samples took a constant ν implicitly, as all did up to release 1.1."""
    import h5py

    # A file that cannot be read is reported when it is opened in earnest.
    with suppress(OSError, KeyError, ValueError, TypeError), h5py.File(path, locking=False) as file:
        method = json.loads(file.attrs["settings"])["method"]
        return method.get("diffusion", "implicit") == "implicit"
    return False


def _require_same(path: Path, stored: Any, wanted: Any, name: str = "") -> None:
    """Keys that a later release adds are not in an older file, and have their defaults there."""
    if isinstance(stored, dict) and isinstance(wanted, dict):
        is_open = "." in name or name in _OPEN_TABLES
        added = {key for key in wanted if is_open or wanted[key] is not None and name in _GROWING}
        for key in sorted(stored.keys() | added):
            _require_same(path, stored.get(key), wanted.get(key), f"{name}.{key}".lstrip("."))
    elif stored != wanted:
        raise InputError(
            f"{path} was made with {name} = {checks.shown(stored)}, and this case has "
            f"{checks.shown(wanted)}. {_WAYS_OUT}"
        )


def _first_sound_problem(job: Job, spaces: Spaces, count: int) -> DiscreteProblem:
    """Values that make no sense fail their own sample, unless those of every sample do."""
    for sample in range(min(count, _TRIED)):
        try:
            problem = job.variation.problem_of(job.problem, sample)
            return DiscreteProblem(problem, job.method, spaces, job.schedule)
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
    cells, facets = np.nonzero(problem.boundary.dirichlet_facets | problem.boundary.wall_facets)
    closed = geometry.vertices[cells[:, None], geometry.facet_vertices[facets], axis]
    lower, upper = (
        "WALL" if (np.abs(closed - side) < geometry.tolerance).all(1).any() else "OPEN"
        for side in geometry.bounds[:, axis]
    )
    return lower, upper
