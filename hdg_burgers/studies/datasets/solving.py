"""Solves samples: many at once in the lanes if they are small, or else one after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from hdg_burgers.assembly import assemble
from hdg_burgers.kernels.lanes import LANES
from hdg_burgers.model.method import HDG
from hdg_burgers.model.problem import Problem
from hdg_burgers.solvers.linear_trace import LARGEST_IN_LANES
from hdg_burgers.solvers.settings import Solver
from hdg_burgers.spaces.spaces import Layout, Spaces, spaces_for
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.tableaux import Pair
from hdg_burgers.studies.datasets.ensemble import Ensemble, require_few_steps
from hdg_burgers.studies.datasets.frames import Frames, Sink
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.variation import Variation
from hdg_burgers.support.errors import BadValue, SolveError
from hdg_burgers.support.timings import Timings

# Enough groups to hide Python's work at each frame, unless they would have more unknowns than this.
_GROUPS, _UNKNOWNS = 48, 20_000
_LARGEST_INVISCID = 300_000


@dataclass(frozen=True)
class Job:
    """What every sample is made from. `times` are those of the frames."""

    problem: Problem
    method: HDG
    schedule: Schedule
    solver: Solver
    variation: Variation
    times: np.ndarray


class Samples:
    """Solves any of a job's samples, with one set-up.

    Attributes:
        block: How many are best asked for at once.
        reasons: Why the first few that failed did so.
    """

    def __init__(self, job: Job, places: Callable[[Spaces], Places] | Places, most: int) -> None:
        """`most` is the greatest number that will be wanted."""
        self._job, self.reasons = job, dict[int, str]()
        self.spaces = spaces = spaces_for(job.problem.mesh, Layout.of(job.problem, job.method))
        self.places = places if isinstance(places, Places) else places(spaces)
        size = spaces.cells * spaces.cell_size
        self._groups = max(1, min(_GROUPS, _UNKNOWNS // size, -(-most // LANES)))
        is_explicit, unknowns = isinstance(job.schedule.tableau, Pair), spaces.trace.unknowns()
        self._fits_lanes = {
            True: is_explicit
            and unknowns <= spaces.components * LARGEST_IN_LANES[spaces.geometry.dim],
            False: is_explicit and size <= _LARGEST_INVISCID,
        }
        self.block = self._groups * LANES if any(self._fits_lanes.values()) else 1
        self._ensembles: dict[bool, tuple[Ensemble, Frames]] = {}

    def solve(self, samples: np.ndarray, sink: Sink) -> np.ndarray:
        """Pass the samples' frames to the sink. Return their roughness, or NaN if they failed."""
        job, roughness = self._job, np.full((len(samples), 2), np.nan)
        viscosities = job.variation.viscosities(job.problem, samples)
        reasons = dict.fromkeys(
            samples[~(viscosities >= 0)].tolist(), "its viscosity is negative, or has no value"
        )
        for is_viscous, chosen in ((True, viscosities > 0), (False, viscosities == 0)):
            indices, size = (
                np.flatnonzero(chosen),
                self.block if self._fits_lanes[is_viscous] else 1,
            )
            solve = self._together if self._fits_lanes[is_viscous] else self._alone
            for first in range(0, len(indices), size):
                part = indices[first : first + size]
                roughness[part] = solve(samples[part], viscosities[part], sink, reasons)
        for sample in samples[np.isnan(roughness[:, 0])][: max(0, 5 - len(self.reasons))].tolist():
            self.reasons[sample] = reasons.get(sample, "it is too large for single precision")
        return roughness

    @cached_property
    def terms(self) -> Any:
        """How the values come from u."""
        return self.places.terms(self.spaces)

    def _frames_on(self, spaces: Spaces) -> Frames:
        return Frames(
            spaces, self.terms, prod(self.places.shape) // spaces.components, len(self._job.times)
        )

    @cached_property
    def _single_frames(self) -> Frames:
        return self._frames_on(self.spaces)

    def _together(
        self, samples: np.ndarray, viscosities: np.ndarray, sink: Sink, reasons: dict
    ) -> Any:
        job, is_viscous = self._job, bool(viscosities[0])
        if is_viscous not in self._ensembles:
            problem = job.variation.problem_of(job.problem, int(samples[0]))
            spaces = Spaces(problem.mesh, self.spaces.layout, self._groups)
            ensemble = Ensemble(problem, job.method, job.schedule, job.solver, spaces)
            self._ensembles[is_viscous] = ensemble, self._frames_on(spaces)
        ensemble, frames = self._ensembles[is_viscous]
        frames.begin(samples, sink)
        failures = ensemble.solve(
            samples, viscosities, job.variation.values(samples), job.times, frames.take
        )
        reasons |= failures
        return np.where(np.isin(samples, list(failures))[:, None], np.nan, frames.roughness())

    def _alone(
        self, samples: np.ndarray, viscosities: np.ndarray, sink: Sink, reasons: dict
    ) -> Any:
        job, frames, sample = self._job, self._single_frames, int(samples[0])
        problem, run = job.variation.problem_of(job.problem, sample), None
        frames.begin(samples, sink)
        try:
            run = assemble(problem, job.method, job.schedule, job.solver, Timings())
            stepper = run.stepper
            for time in job.times.tolist():
                before = stepper.steps
                while not job.schedule.has_reached(stepper.time, time):
                    require_few_steps(stepper.scheme.rate, job.schedule)
                    stepper.advance()
                frames.take(stepper.state, max(1, stepper.steps - before))
        except (SolveError, BadValue) as error:
            reasons[sample] = str(error)
            return np.nan
        finally:
            if run:
                run.stepper.scheme.destroy()
        return frames.roughness()
