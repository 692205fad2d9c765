"""Starting values for a stage, extrapolated from the same stage of earlier steps."""

from functools import lru_cache

import numpy as np

from hdg_burgers.algebra import dense
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.parallel import reduced

_DEPTH = 10
# Polynomials with so many terms, fitted to so many points. More points than terms amplify the
# solver's noise less, which then takes fewer iterations to remove.
_FITS = (
    *((terms, terms) for terms in range(1, 8)),
    *((terms, terms + 2) for terms in range(3, 8)),
    *((terms, _DEPTH) for terms in range(3, 8)),
)
_PROBES = 400


class Predictor:
    """Extrapolates in whichever way would have served best last time, judged on a few entries.

    High degrees suit smooth solutions. At a moving shock, low ones do better.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._comm = spaces.comm
        self._states = np.zeros((_DEPTH, spaces.state_size))  # A ring, like the times.
        self._rows = list(self._states)
        owned = spaces.owned_part.stop
        self._probes = np.random.default_rng(0).integers(owned or 1, size=min(owned, _PROBES))
        self._probed = np.zeros((_DEPTH, len(self._probes)))
        self._times = np.zeros(_DEPTH)
        self._count = 0
        self._best = -1
        self._weights = self._latest_probed = np.empty(0)

    def predict(self, time: float, latest: np.ndarray, state: np.ndarray) -> None:
        """Fill `state`. If no fit is better, it gets `latest`, the last stage that was solved."""
        span = time - self._times[(self._count - 1) % _DEPTH]
        if span <= 0:  # The step is being tried again.
            self._count = 0
            self._best = -1
        self._latest_probed = latest[self._probes]
        if self._count:
            ages = np.round((time - self._times[: self._count]) / span, 6)
            self._weights = _weights(tuple(ages.tolist()))
        if self._best < 0:
            state[:] = latest
        else:
            dense.combine(state, self._rows, self._weights[self._best].tolist())

    def record(self, time: float, state: np.ndarray) -> None:
        """Take the solution of the stage that was last predicted."""
        probed = state[self._probes]
        if self._count:
            fitted = self._weights @ self._probed[: self._count]
            errors = np.vstack([self._latest_probed, fitted]) - probed
            scores = reduced(self._comm, np.einsum("fs,fs->f", errors, errors))
            self._best = int(scores.argmin()) - 1
        row = self._count % _DEPTH
        self._states[row] = state
        self._probed[row] = probed
        self._times[row] = time
        self._count += 1


@lru_cache(maxsize=64)
def _weights(ages: tuple[float, ...]) -> np.ndarray:
    """For each fit, the weights that extrapolate to age 0. With too few points it uses fewer."""
    terms, points = np.minimum(_FITS, len(ages)).T
    used = np.argsort(np.argsort(ages)) < points[:, None]
    oldest = (used * ages).max(1, keepdims=True)
    basis = np.polynomial.chebyshev.chebvander(1 - 2 * np.array(ages) / oldest, terms.max() - 1)
    kept = np.arange(terms.max()) < terms[:, None]
    # Every Chebyshev polynomial is 1 at age 0.
    return np.linalg.pinv(basis * used[:, :, None] * kept[:, None, :]).sum(1) * used
