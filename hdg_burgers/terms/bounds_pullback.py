"""Pulls back through the limiter's bounds, which are the extremes of the data so far."""

import numpy as np

from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced
from hdg_burgers.terms.argmax import argmax_among


class BoundsPullback:
    """Keeps the derivative by a bound until the data that set the bound is met.

    Attributes:
        used: The bounds that the limiter last used, laid out as it has them.
        pending: The derivatives by those, on this rank. A single run uses the first lane alone.
        is_open: Whether the data that is now being pulled back may have set any of them.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        self.used = lanes.zeros(spaces.groups, 2, spaces.components)
        self.pending = np.zeros_like(self.used)
        self.is_open = False

    def open_above(self, earlier: np.ndarray | float) -> None:
        """Note the bounds before the data that is pulled back next. It is collective."""
        has_risen = self.used > earlier
        self.is_open = bool(
            has_risen.any() and reduced(self._spaces.comm, self.pending[has_risen].any())
        )

    def subgradient(self, values: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The derivatives by some of the data's values. It is collective.

        Args:
            values: One row for each point, with a column for each component. NaN does not count.
            samples: For each point, its sample.
        """
        spaces = self._spaces
        by_values = np.zeros(values.shape)
        total = reduced(spaces.comm, self.pending)
        for side, component in np.argwhere(total.any((0, 3))).tolist():
            sign = 2 * side - 1
            used = self.used[:, side, component]
            argmax = argmax_among(spaces, sign * values[:, component], samples, used)
            by_bound = total[:, side, component].ravel()[argmax.samples]
            by_values[argmax.places, component] += sign * argmax.weights * by_bound
            counts = reduced(spaces.comm, np.bincount(argmax.samples, minlength=used.size))
            self.pending[:, side, component][counts.reshape(used.shape) > 0] = 0.0
        return by_values
