"""Solves samples until each meets the accuracy, or is seen not to."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from math import prod

import numpy as np

from hdg_burgers.spaces.spaces import Layout, Spaces, spaces_for
from hdg_burgers.studies.datasets.frames import Sink
from hdg_burgers.studies.datasets.hierarchy import choices
from hdg_burgers.studies.datasets.hierarchy.controlled_run import ControlledRun, Estimates
from hdg_burgers.studies.datasets.hierarchy.hierarchy import Hierarchy
from hdg_burgers.studies.datasets.hierarchy.level import Window
from hdg_burgers.studies.datasets.hierarchy.pairs import Pairs
from hdg_burgers.studies.datasets.places import Places
from hdg_burgers.studies.datasets.solving import (
    MOST_REASONS,
    DrawnSamples,
    Job,
    Solved,
)
from hdg_burgers.support.errors import BadValue
from hdg_burgers.support.notices import SampleNotices

# The first run aims at the accuracy in every window. Each later one aims lower by this fraction.
_AIM = 0.5
_MOST_RUNS = 4
# A rough run finds the size of a sample that may grow from nothing.
_ROUGH = 0.05
_ROUNDING = 3e-8
# By dimension: many samples are solved at once, so that each level can fill its lanes.
_AT_ONCE = {1: 1024, 2: 64, 3: 8}
_FRAME_BYTES = 2**26


class HierarchySolver:
    """A solver with the attributes of a `SampleSolver`, and with samples as independent.

    Attributes:
        listener: A function that is told the fraction of a call that is done.
    """

    def __init__(
        self, job: Job, places: Callable[[Spaces], Places], most: int, accuracy: float
    ) -> None:
        """`most` is the greatest number of samples that will be wanted."""
        self._accuracy = accuracy
        self.reasons: dict[int, str] = {}
        self.notices = SampleNotices()
        self.listener: Callable[[float], object] = lambda fraction: None
        self.spaces = spaces_for(job.problem.mesh, Layout.of(job.problem, job.method))
        self.places = places(self.spaces)
        self.evaluation = self.places.evaluation(self.spaces)
        ends = choices.window_ends(job.times, self.spaces.geometry.dim)
        self._job = replace(job, schedule=job.schedule.changed(times=ends.tolist()))
        starts = [job.schedule.start, *ends.tolist()]
        counts = [0, *job.times.searchsorted(ends, "right").tolist()]
        self._windows = [
            Window(start, end, first, job.times[first:last].tolist())
            for (start, first), (end, last) in pairwise(zip(starts, counts, strict=True))
        ]
        shape = 2, max(len(window.times) for window in self._windows), prod(self.places.shape)
        room = _FRAME_BYTES // (4 * prod(shape))
        self.at_once = max(1, min(most, _AT_ONCE[self.spaces.geometry.dim], room))
        self._frames = np.empty((self.at_once, *shape), np.float32)
        self._hierarchies: dict[bool, Hierarchy] = {}

    def solve(self, samples: np.ndarray, sink: Sink) -> Solved:
        """Pass the samples' frames to the sink. A later run passes them again."""
        errors = np.full(len(samples), np.nan)
        drawn = self._job.drawn(samples)
        kinds, reasons = drawn.by_viscosity()
        for is_viscous, alike in kinds.items():
            hierarchy = self._hierarchy_for(is_viscous, samples[alike], reasons)
            if hierarchy:
                with np.errstate(all="ignore"):
                    errors[alike] = self._errors(hierarchy, drawn.part(alike), sink, reasons)
        # A sample that is zero throughout has no estimate. It is kept, and the user is told.
        is_zero = np.isnan(errors) & ~np.isin(samples, list(reasons))
        is_done = (errors <= self._accuracy) | is_zero
        for place in np.flatnonzero(~is_done)[: max(0, MOST_REASONS - len(self.reasons))].tolist():
            missed = f"the accuracy cannot be had: the error stays at about {errors[place]:.1e}"
            self.reasons[int(samples[place])] = reasons.get(int(samples[place]), missed)
        return Solved(np.where(is_done, 0.0, np.nan)[:, None].repeat(2, axis=1), errors)

    def close(self) -> None:
        """Free the PETSc objects."""
        for hierarchy in self._hierarchies.values():
            hierarchy.destroy()

    def _hierarchy_for(
        self, is_viscous: bool, samples: np.ndarray, reasons: dict[int, str]
    ) -> Hierarchy | None:
        """The hierarchy for such samples, made for the first of them whose data has a meaning."""
        job = self._job
        for sample in samples.tolist():
            try:
                if is_viscous not in self._hierarchies:
                    stated = job.variation.problem_of(job.problem, sample)
                    self._hierarchies[is_viscous] = Hierarchy(
                        job, stated, self.places, self.notices, 2 * self.at_once
                    )
                return self._hierarchies[is_viscous]
            except BadValue as error:
                reasons[sample] = str(error)
        return None

    def _errors(
        self, hierarchy: Hierarchy, drawn: DrawnSamples, sink: Sink, reasons: dict[int, str]
    ) -> np.ndarray:
        samples = drawn.numbers
        errors = np.full(len(samples), np.nan)
        goals = np.full(len(samples), self._accuracy)
        sizes = np.zeros(len(samples))
        if hierarchy.is_forced and self._accuracy < _ROUGH:
            rough = self._run(hierarchy, drawn, np.full(len(samples), _ROUGH), sizes, None)
            sizes = np.nan_to_num(rough.sizes)
        waiting = np.arange(len(samples))
        for runs in range(1, _MOST_RUNS + 1):
            result = self._run(hierarchy, drawn.part(waiting), goals[waiting], sizes[waiting], sink)
            errors[waiting] = np.hypot(result.errors, _ROUNDING)
            sizes[waiting] = result.sizes
            goals[waiting] *= np.clip(_AIM**runs * self._accuracy / errors[waiting], 0.05, 1)
            reasons |= {int(samples[waiting[place]]): why for place, why in result.reasons.items()}
            waiting = waiting[(errors[waiting] > self._accuracy) & ~result.needs_finer_mesh]
            if not len(waiting):
                break
        return errors

    def _run(
        self,
        hierarchy: Hierarchy,
        drawn: DrawnSamples,
        goals: np.ndarray,
        sizes: np.ndarray,
        sink: Sink | None,
    ) -> Estimates:
        pairs = Pairs(hierarchy, drawn, self._frames)
        outside = np.flatnonzero(~self.evaluation.is_inside)
        by_point = self._frames.reshape(*self._frames.shape[:3], -1, self.spaces.components)

        def hand_over(sound: np.ndarray, window: Window) -> None:
            if sink and window.times:
                by_point[:, 0, :, outside] = np.nan
                for place in sound.tolist():
                    frames = self._frames[place, 0, : len(window.times)]
                    sink(int(drawn.numbers[place]), window.first_frame, frames)
            done = window.first_frame + len(window.times)
            self.listener(done / len(self._job.times) if sink else 0.0)

        run = ControlledRun(pairs, goals, sizes, max(self._accuracy, goals.max()))
        return run.run(self._windows, hand_over)
