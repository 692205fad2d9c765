"""Turns states into frames, and passes them on a slab at a time."""

from collections.abc import Callable

import basix
import numpy as np

from hdg_burgers.kernels import compiler, lanes
from hdg_burgers.operators.masses import reference_mass
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.studies.datasets.places import Terms

Sink = Callable[[int, int, np.ndarray], None]
"""Takes a sample's number, a first frame, and the frames from there on, each as a flat row."""

_SLAB_BYTES = 2**26


class Frames:
    """Samples the states of an ensemble, or of a single run."""

    def __init__(self, spaces: Spaces, terms: Terms, points: int, frames: int) -> None:
        """The terms count cells as one sample does."""
        samples, size = int(np.prod(spaces.sample_shape)), points * spaces.components
        held = min(frames, max(1, _SLAB_BYTES // (4 * samples * size)))
        self._frames, self._slab = frames, np.empty((samples, held, size), np.float32)
        self._sums = np.zeros((spaces.groups, 2, samples // spaces.groups))
        self._totals, self._steps = np.ones((2, frames, *self._sums[:, 1].shape))
        which, cells, weights = (each[np.argsort(terms[0], kind="stable")] for each in terms)
        starts = np.searchsorted(which, np.arange(points + 1)).astype(np.int32)
        self._outside = np.flatnonzero((np.diff(starts) == 0).repeat(spaces.components))

        own = np.flatnonzero(spaces.geometry.samples == 0)
        batch, lane = np.divmod(own, lanes.LANES)
        firsts = (batch * spaces.cell_size * lanes.LANES + lane).astype(np.int32)
        volumes = spaces.sizes[own] ** spaces.geometry.dim
        self._volumes = volumes / volumes.sum()
        highest = _highest_modes(spaces)
        library = compiler.load_file(
            "sampling.c",
            {"sample": "ppl"},
            NODES=spaces.cell_nodes,
            COMPONENTS=spaces.components,
            ALIGNED=int(spaces.is_ensemble),
            SMALL=int(spaces.cell_nodes <= 16),
            MODES=len(highest),
            HIGHEST=highest,
        )
        self._sample = compiler.prepared(
            library.sample,
            *(spaces.groups, spaces.cell_part.stop // spaces.groups, points, len(own), held),
            *(starts, firsts[cells], np.ascontiguousarray(weights), firsts, self._volumes),
            *(self._slab, self._sums),
        )

    def begin(self, samples: np.ndarray, sink: Sink) -> None:
        """Start on some samples, which fill the first lanes."""
        self._samples, self._sink, self._taken, self._sums[...] = samples, sink, 0, 0.0

    def take(self, state: np.ndarray, steps: np.ndarray | float) -> None:
        """Add the next frame, which each sample took about so many steps to reach."""
        place = self._taken % self._slab.shape[1]
        self._sample(state.ctypes.data, place)
        self._totals[self._taken], self._steps[self._taken] = self._sums[:, 1], steps
        self._taken += 1
        if place + 1 == self._slab.shape[1] or self._taken == self._frames:
            self._slab[:, :, self._outside] = np.nan
            for sample, slab in zip(self._samples.tolist(), self._slab, strict=False):
                self._sink(sample, self._taken - place - 1, slab[: place + 1])

    def roughness(self) -> np.ndarray:
        """For each sample, in space and in time. NaN if single precision cannot hold it.

        They are the size of its highest modes, and the most that its size changed in a step.
        """
        count = len(self._samples)
        rough, whole = (self._sums[:, side].ravel()[:count] for side in (0, 1))
        totals, steps = (a.reshape(len(a), -1)[:, :count] for a in (self._totals, self._steps[1:]))
        fits = whole < float(np.finfo(np.float32).max) ** 2 * self._volumes.min() / 10
        with np.errstate(all="ignore"):
            sizes = np.sqrt(np.diff(totals, axis=0, prepend=0.0))
            old, new = sizes[:-1], sizes[1:]
            # Growth is taken to be steady, and decay exponential.
            change = np.where(
                new < old, old - old * (new / old) ** (1 / steps), (new - old) / steps
            )
            both = np.where(whole > 0, [np.sqrt(rough / whole), change.max(0) / sizes.max(0)], 0.0)
        return np.where(fits, both, np.nan).T


def _highest_modes(spaces: Spaces) -> np.ndarray:
    """Takes nodal values to orthonormal modes, of those that degree k - 1 lacks."""
    mass, nodes = reference_mass(spaces), spaces.V.ufl_element().basix_element.points
    kind, cell = basix.PolynomialType.legendre, spaces.geometry.cell_type
    lower = basix.tabulate_polynomials(kind, cell, spaces.degree - 1, nodes) @ mass
    sizes, modes = np.linalg.eigh(mass - lower.T @ lower)
    return (modes * np.sqrt(np.abs(sizes))).T[len(lower) :].round(12)
