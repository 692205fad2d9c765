"""The energy of u by wave number, on a periodic box."""

from functools import reduce

import numpy as np

from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.errors import InputError
from hdg_burgers.support.types import Batched

# By dimension: so many points for each unknown along a side keep the jumps from being aliased.
_OVERSAMPLING = {1: 8, 2: 3, 3: 1}


class Spectra:
    """Takes the Fourier transform of u's values on a uniform grid.

    Shell n holds the waves of which n, to the nearest whole number, fit along the longest side. The
    last is that of the shortest wave that the mesh can hold.

    Attributes:
        wave_numbers: The wave number of each shell.
    """

    def __init__(self, spaces: Spaces) -> None:
        geometry = spaces.geometry
        if len(spaces.periodic) < geometry.dim:
            raise InputError("a spectrum needs a box that is periodic in every direction")
        lower, upper = geometry.bounds
        sides = upper - lower
        cells_along = np.maximum(np.rint(sides / spaces.mean_size()), 1).astype(int)
        unknowns = cells_along * (spaces.degree + 1)
        self._shape = tuple(_OVERSAMPLING[geometry.dim] * unknowns)
        fractions = np.meshgrid(*((np.arange(n) + 0.5) / n for n in self._shape), indexing="ij")
        points = lower + sides * np.stack(fractions, -1).reshape(-1, geometry.dim)
        self._points = Evaluation.at(spaces, points)
        self._points.require_inside("a spectrum needs a box with no holes, but")
        stretches = sides.max() / sides
        along = [np.fft.fftfreq(n, 1 / n) * s for n, s in zip(self._shape, stretches, strict=True)]
        self._shells = np.rint(np.sqrt(reduce(np.add.outer, map(np.square, along)))).astype(int)
        self.wave_numbers = np.arange(int((unknowns * stretches).min()) // 2 + 1)

    def energies(self, u: Batched) -> np.ndarray:
        """The shells' energies, which sum to half the mean of |u|², but for the shorter waves."""
        values = self._points.values(u).reshape(*self._shape, -1)
        amplitudes = np.fft.fftn(values, axes=range(len(self._shape)), norm="forward")
        energies = 0.5 * (amplitudes.real**2 + amplitudes.imag**2).sum(-1)
        count = len(self.wave_numbers)
        return np.bincount(self._shells.ravel(), energies.ravel(), count)[:count]
