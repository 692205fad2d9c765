"""Random numbers that depend on a seed, a name and their own index, and on nothing else.

NumPy's generators make no promise from one release to the next, and a data set must.
"""

import zlib

import numpy as np
from numpy.typing import ArrayLike


def uniform(seed: int, name: str, *indices: ArrayLike) -> np.ndarray:
    """Numbers in (0, 1), one for each entry of the broadcast indices."""
    state = np.zeros(1, np.uint64)
    for word in (seed, zlib.crc32(name.encode()), *indices):
        state = _mixed(state + np.asarray(word, np.uint64))
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52


def normal(seed: int, name: str, *indices: ArrayLike) -> np.ndarray:
    """Standard normal numbers, by Box and Muller's transform."""
    radius, turn = (uniform(seed, name, *indices, half) for half in (0, 1))
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * turn)


def _mixed(state: np.ndarray) -> np.ndarray:
    """One round of SplitMix64."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return state ^ (state >> np.uint64(31))
