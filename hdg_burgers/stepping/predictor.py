"""Starting values for a stage, extrapolated from the same stage of earlier steps."""

from functools import lru_cache

import numpy as np

from hdg_burgers.discrete.spaces import Spaces
from hdg_burgers.parallel import reduced

_DEPTH = 6
_SAMPLES = 600


class Predictor:
    """Extrapolates with as many points as would have served best last time.

    Many points suit smooth solutions. They amplify noise and moving shocks, where few do better.
    """

    def __init__(self, spaces: Spaces) -> None:
        self._comm = spaces.comm
        self._states = np.zeros((_DEPTH, spaces.state_size))
        owned = spaces.owned_part.stop
        self._sample = np.random.default_rng(0).integers(owned or 1, size=min(owned, _SAMPLES))
        self._sampled = np.zeros((_DEPTH + 1, len(self._sample)))
        self._times: list[float] = []  # The newest comes first.
        self._newest = self._points = 0
        self._weights = np.empty((0, 0))

    def predict(self, time: float, latest: np.ndarray, state: np.ndarray) -> None:
        """Fill `state`. With no points it gets `latest`, the last stage that was solved."""
        if self._times and time <= self._times[0]:  # The step is being tried again.
            self._times, self._points = [], 0
        self._sampled[0] = latest[self._sample]
        span = time - self._times[0] if self._times else 1.0
        self._weights = _weights(tuple(round((time - past) / span, 9) for past in self._times))
        if not self._points:
            state[:] = latest
            return
        in_ring = np.zeros(_DEPTH)
        in_ring[(self._newest - np.arange(len(self._times))) % _DEPTH] = self._weights[
            self._points, 1:
        ]
        np.dot(in_ring, self._states, out=state)

    def record(self, time: float, state: np.ndarray) -> None:
        """Take the solution of the stage that was last predicted."""
        sampled = state[self._sample]
        misses = self._weights @ self._sampled[: len(self._weights)] - sampled
        self._points = int(reduced(self._comm, np.einsum("ps,ps->p", misses, misses)).argmin())
        if self._points == len(self._times) < _DEPTH:
            self._points += 1
        self._newest = (self._newest + 1) % _DEPTH
        self._states[self._newest] = state
        self._sampled[2:] = self._sampled[1:-1]
        self._sampled[1] = sampled
        self._times = [time, *self._times[: _DEPTH - 1]]


@lru_cache(maxsize=64)
def _weights(ages: tuple[float, ...]) -> np.ndarray:
    """Row p extrapolates to age 0 from the p newest points. Column 0 is the latest stage."""
    weights = np.zeros((len(ages) + 1, len(ages) + 1))
    weights[0, 0] = 1.0
    for points, age in enumerate(ages, start=1):
        newer = np.array(ages[: points - 1])
        weights[points, 1:points] = weights[points - 1, 1:points] * age / (age - newer)
        weights[points, points] = np.prod(newer / (newer - age))
    return weights
