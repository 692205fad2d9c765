"""The controller of the steps within a window."""

import numpy as np

from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.clock import Plan
from hdg_burgers.stepping.controllers.controller import (
    AdaptiveSteps,
    ControllerState,
    steps_to_fill,
)
from hdg_burgers.stepping.controllers.courant import Courant
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops.stop_times import Segment
from hdg_burgers.support.types import PerSample

# A coarse solution's stable step is about so much longer, and its steps must always be.
_LONGER = 1.4


class WindowSteps(AdaptiveSteps):
    """Steps of which a fine solution takes more than its coarse one, so their distance sees them.

    The steps divide the time between frames evenly, so one plan serves for many frames.

    Attributes:
        longest: For each lane, the longest step that its sample's coarse solution may take.
        is_coarse: Whether the lane holds a coarse solution.
    """

    def __init__(self, schedule: Schedule, spaces: Spaces, frames: int, most_steps: int) -> None:
        assert schedule.courant is not None
        self._stable = Courant.of(schedule.courant, schedule.duration, spaces)
        super().__init__(schedule, self._stable, None, most_steps)
        self._spacing = schedule.duration / (frames - 1)
        self._slack = 4 * schedule.resolution(schedule.end)
        self.longest = np.full(spaces.sample_shape, np.inf)
        self.is_coarse = np.zeros(spaces.sample_shape, bool)

    def plan(self, control: ControllerState, time: PerSample, segment: Segment) -> Plan:
        start = self._schedule.start
        spacing = self._spacing
        frame = start + spacing * np.floor((time + self._slack - start) / spacing)
        left = np.minimum(frame + spacing, segment.end) - time
        whole = np.floor((segment.end + self._slack - time) / spacing)
        repeats = np.where(time - frame < self._slack, np.maximum(whole, 1), 1)

        longest = np.minimum(segment.longest, self.longest)
        count = steps_to_fill(left, np.minimum(control.stable_step, longest), slack=1e-6)
        coarse_step = np.minimum(_LONGER * control.stable_step, longest)
        more_than_coarse = np.ceil(_LONGER * steps_to_fill(left, coarse_step, slack=1e-6) - 1e-6)
        count = np.where(self.is_coarse, count, np.maximum(count, more_than_coarse))
        dt = left / count
        end = time + repeats * left
        return Plan(
            origin=time,
            dt=dt,
            first=0.0,
            last=repeats * count,
            end=np.where(end > segment.end - self._slack, segment.end, end),
            earliest=segment.earliest,
            latest=segment.latest,
            least_rate=-np.inf,  # A window is too short for longer steps to repay a new plan.
            greatest_rate=self._stable.band(dt)[1],
            unstable_rate=self._stable.unstable_rate(dt),
        )
