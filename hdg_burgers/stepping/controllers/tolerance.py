"""The limit that keeps each step's estimated error below a fraction of the size of u.

A proposal is the longest step that the limit now allows.
"""

from typing import NamedTuple

import numpy as np

from hdg_burgers.support.types import PerSample

# Proposals are rounded down to so many values in each factor of two. Jacobians then last longer,
# and round-off cannot make a restarted run choose other steps.
_PER_OCTAVE = 4
# Once u has fallen to this fraction of its greatest size, its error counts against that size.
_DECAYED = 1e-3


class Sizes(NamedTuple):
    """L² norms of one attempt: of its error estimate, and of u before and after it."""

    estimate: PerSample
    before: PerSample
    after: PerSample


class Tolerance(NamedTuple):
    """The limit's settings. Its state, the proposal and u's peak, is passed in and returned.

    Attributes:
        tolerance: The relative error allowed.
        order: The power of the step with which the estimate falls.
        duration: The length of the run.
    """

    tolerance: float
    order: int
    duration: float

    def initial(self) -> float:
        """The first proposal."""
        return self.duration / 1024

    def peak_after(self, peak: PerSample, sizes: Sizes) -> PerSample:
        """The greatest norm of u so far."""
        # From rest, u grows like a power of t, whose relative error no step would lower. The
        # first attempt, which is the longest, shows the size that u is heading for. A u that is
        # negligible beside that size, as after the far tail of a pulse, is at rest too.
        known = np.maximum(peak, sizes.before)
        was_at_rest = np.isfinite(sizes.after) & (known <= _DECAYED * sizes.after)
        return np.where(was_at_rest, sizes.after, known)

    def errors(self, peak: PerSample, sizes: Sizes) -> PerSample:
        """An attempt's error, in units of the tolerance."""
        size = np.maximum(np.maximum(sizes.before, sizes.after), _DECAYED * peak)
        return np.where(size == 0, 0.0, sizes.estimate / size / self.tolerance)

    def adapt(self, proposal: PerSample, dt: PerSample, errors: PerSample) -> PerSample:
        """The proposal after an attempt of dt. Its error is NaN if it gave no result."""
        ideal = 0.9 * np.maximum(errors, 1e-12) ** (-1 / self.order)
        factor = np.minimum(np.fmax(ideal, 0.2), 4.0)
        exponent = np.floor(_PER_OCTAVE * np.log2(factor * dt / self.duration) + 1e-6)
        renewed = self.duration * 2 ** (exponent / _PER_OCTAVE)
        # A step cut short by something else says nothing against the longer one.
        return np.where(renewed > dt, np.maximum(renewed, proposal), renewed)
