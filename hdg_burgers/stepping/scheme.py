"""What the stepper needs of a scheme."""

from typing import Protocol

import numpy as np

# A step this far beyond the stable one is refused. A limited u may be a little beyond its data.
UNSTABLE = 1.02


class Scheme(Protocol):
    """Takes a state one step on. A state starts with u, and the rest of it is the scheme's own.

    Attributes:
        rate: One over the stable step, as the last step measured it. Zero if any step is stable.
    """

    rate: float

    def step(self, time: float, dt: float, state: np.ndarray, persist: bool) -> np.ndarray:
        """The state after a step. `persist` says whether to keep trying when a stage fails."""

    def accept(self, state: np.ndarray, result: np.ndarray) -> np.ndarray:
        """The array that holds the result from now on."""

    def reject(self) -> None:
        """Forget the last step."""

    def with_trace(self, state: np.ndarray, time: float) -> np.ndarray:
        """A state as `Spaces` lays it out."""

    def restore(self, state: np.ndarray, saved: np.ndarray) -> None:
        """Undo `with_trace`."""

    def destroy(self) -> None:
        """Free the PETSc objects."""
