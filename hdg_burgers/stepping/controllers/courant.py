"""The Courant limit: a fraction of the stable step, which each step measures as it goes.

A rate is one over the stable step. A proposal is the longest step that the limit now allows.
"""

from typing import NamedTuple

import numpy as np

from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.stepping.scheme import UNSTABLE
from hdg_burgers.support.parallel import global_range
from hdg_burgers.support.types import PerSample

# A proposal stays while it is between these multiples of the best: another needs new matrices.
_TOO_SHORT = 0.85
_TOO_LONG = 1.01
# While the speeds grow, a new proposal leaves them this much room.
_ROOM_TO_GROW = 0.93


class Courant(NamedTuple):
    """The limit's settings. Its state, the proposal, is passed in and returned.

    Attributes:
        fraction: The Courant number, as a fraction of the stable one.
        least_rate: The rate that a flow at rest counts as.
    """

    fraction: float
    least_rate: float

    @classmethod
    def of(cls, fraction: float, duration: float, spaces: Spaces) -> "Courant":
        """At rest any step is stable, but steps must still see what steady data brings about."""
        cells_across = spaces.geometry.extent / global_range(spaces.comm, spaces.sizes)[1]
        return cls(fraction, min(64, max(1, 0.3 * cells_across)) / duration)

    def initial(self, rates: PerSample) -> PerSample:
        """The first proposal."""
        return self.fraction / np.maximum(rates, self.least_rate)

    def band(self, proposal: PerSample) -> tuple[PerSample, PerSample]:
        """The rates between which `adapt` would keep a proposal."""
        least = (_TOO_SHORT * self.fraction) / proposal
        greatest = (_TOO_LONG * self.fraction) / proposal
        return np.where(least < self.least_rate, -np.inf, least), greatest

    def unstable_rate(self, dt: PerSample) -> PerSample:
        """The rate up to which a step is accepted, if the speeds have grown since its choice."""
        return min(UNSTABLE, 1.25 * self.fraction) / dt

    def adapt(self, proposal: PerSample, dt: PerSample, rates: PerSample) -> PerSample:
        """The proposal after a step of dt. Its rate is NaN if it gave no result."""
        best = self.initial(rates)
        is_kept = (proposal > _TOO_SHORT * best) & (proposal < _TOO_LONG * best)
        # From rest, a long step finds speeds that a shorter one would not, so come down slowly.
        shorter = np.maximum(_ROOM_TO_GROW * best, proposal / 8)
        renewed = np.where(proposal > best, shorter, best)
        return np.where(is_kept, proposal, np.where(np.isnan(rates), dt / 4, renewed))
