"""A run in progress, as those who observe, save and resume it see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdg_burgers.analysis.setting import Setting
from hdg_burgers.analysis.solution import Solution
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.stepper import Stepper


@dataclass(frozen=True)
class Run:
    """A stepper, and what gives its state a meaning.

    Attributes:
        memory: All that the rest of the run depends on, beside the state, the time and the steps.
        equation, convection: Their names.
    """

    stepper: Stepper
    spaces: Spaces
    setting: Setting
    memory: dict[str, np.ndarray]
    equation: str
    convection: str

    @property
    def u(self) -> np.ndarray:
        """A view of u, batched."""
        return self.spaces.u_of(self.stepper.state)

    def local(self) -> np.ndarray:
        """Each cell's u and û."""
        stepper = self.stepper
        return self.spaces.localise(stepper.scheme.with_trace(stepper.state, stepper.time))

    def snapshot(self) -> Solution:
        """The solution now."""
        return Solution(self.setting, self.local(), self.stepper.time, self.stepper.steps)

    def progress(self) -> dict[str, Any]:
        """Where the run stands, as plain numbers."""
        # All the lanes of a single run agree, and another machine may have more of them.
        memory = {name: (v[..., :1] if v.ndim else v).tolist() for name, v in self.memory.items()}
        return {"time": self.stepper.time, "steps": self.stepper.steps, **memory}

    def resume(self, state: np.ndarray, progress: dict[str, Any]) -> None:
        """Go on from a saved state and its `progress`."""
        stepper = self.stepper
        stepper.scheme.restore(stepper.state, state)
        stepper.time, stepper.steps = progress["time"], progress["steps"]
        for name in self.memory.keys() & progress.keys():
            self.memory[name][...] = progress[name]
        if (bounds := self.memory.get("bounds")) is not None and "bounds" not in progress:
            # The run so far kept no account of its data, so u itself must stand for it.
            least, greatest = self.setting.tools().measures.extremes(self.u)
            np.maximum(bounds, np.reshape([np.negative(least), greatest], (2, -1, 1)), out=bounds)
