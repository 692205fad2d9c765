"""Turns states into frames, and passes them on a slab at a time."""

from collections.abc import Callable

import numpy as np

from hdg_burgers.analysis.points import Evaluation
from hdg_burgers.hdg.mass import highest_modes
from hdg_burgers.kernels import lanes
from hdg_burgers.spaces.spaces import Spaces
from hdg_burgers.support.types import PerSample, State

Sink = Callable[[int, int, np.ndarray], None]
"""Takes a sample's number, a first frame, and the frames from there on, each as a flat row."""

_SLAB_BYTES = 2**26


class Slab:
    """Room for some frames of each sample, and the kernel that fills it.

    Attributes:
        values: Of the shape (samples, frames, values of a frame).
        squares: For each frame, group and lane, about the mean of u², after one spare row.
        rough_squares: The mean squares of u's highest modes, summed over all the frames.
        outside: The values of a frame whose points lie outside the mesh.
        volumes: Each cell's fraction of the domain.
    """

    def __init__(self, spaces: Spaces, evaluation: Evaluation, frames: int) -> None:
        """The evaluation matrix counts cells as one sample does."""
        points = len(evaluation.points)
        width = lanes.LANES if spaces.is_ensemble else 1
        self.values = np.empty((spaces.samples, frames, points * spaces.components), np.float32)
        self.squares = np.zeros((frames + 1, spaces.groups, width))
        self.rough_squares = np.zeros((spaces.groups, width))
        self.outside = np.flatnonzero(~evaluation.is_inside.repeat(spaces.components))

        own = np.flatnonzero(spaces.geometry.samples == 0)
        batch, lane = np.divmod(own, lanes.LANES)
        firsts = (batch * spaces.cell_size * lanes.LANES + lane).astype(np.int32)
        volumes = spaces.sizes[own] ** spaces.geometry.dim
        self.volumes = volumes / volumes.sum()
        highest = highest_modes(spaces)
        library = spaces.library(
            __file__,
            types={"number": "lanes" if spaces.is_ensemble else "double"},
            SMALL=int(spaces.cell_nodes <= 16),
            MODES=len(highest),
            HIGHEST=highest,
        )
        self._sample = library.bind(
            "sample",
            groups=spaces.groups,
            group_size=spaces.cell_part.stop // spaces.groups,
            points=points,
            cells=len(own),
            frames=frames,
            starts=evaluation.starts().astype(np.int32),
            firsts=firsts[evaluation.cells],
            weights=evaluation.weights,
            cell_firsts=firsts,
            volumes=self.volumes,
            state=np.zeros(0),  # Each use sets these two.
            frame=0,
            out=self.values,
            rough_squares=self.rough_squares,
            squares=self.squares[1:],
        )

    def take(self, state: State, place: int) -> None:
        """Fill one frame. Points outside the mesh get zero."""
        self._sample.set(state=state, frame=place)
        self._sample()

    def take_values_alone(self, groups: int) -> None:
        """From now on fill `values` alone, and only for the first so many groups."""
        self._sample.set(groups=groups, cells=0)


class Frames:
    """Samples the states of an ensemble, or of a single run, and notes how rough they are.

    The memory needed is one slab, however many frames there are.
    """

    def __init__(self, spaces: Spaces, evaluation: Evaluation, frames: int) -> None:
        self._width = lanes.LANES if spaces.is_ensemble else 1
        # Each value takes 4 bytes, and each frame's size and steps 16.
        frame_bytes = spaces.samples * (4 * len(evaluation.points) * spaces.components + 16)
        self._held = min(frames, max(1, _SLAB_BYTES // frame_bytes))
        self._frames = frames
        self._slab = Slab(spaces, evaluation, self._held)
        # The first row of these two is the last of the slab before.
        self._squares = self._slab.squares
        self._steps = np.zeros_like(self._squares)
        self._rough_squares = self._slab.rough_squares

    def begin(self, samples: np.ndarray, sink: Sink) -> None:
        """Start on some samples, which fill the first lanes."""
        self._samples = samples
        self._sink = sink
        self._taken = 0
        self._rough_squares[...] = 0.0
        self._all_squares = np.zeros_like(self._rough_squares)
        self._greatest_size = np.zeros_like(self._rough_squares)
        self._greatest_change = np.zeros_like(self._rough_squares)

    def take(self, state: State, steps: PerSample) -> None:
        """Add the next frame, which each sample has taken so many steps to reach from the start."""
        place = self._taken % self._held
        self._slab.take(state, place)
        self._steps[place + 1] = steps[:, : self._width]
        self._taken += 1
        if place + 1 == self._held or self._taken == self._frames:
            self._pass_on(place + 1)

    def roughness(self) -> np.ndarray:
        """For each sample, in space and in time. NaN if single precision cannot hold it.

        They are the size of its highest modes, and the most that its size changed in a step.
        """
        whole = self._all_squares
        fits = whole < float(np.finfo(np.float32).max) ** 2 * self._slab.volumes.min() / 10
        with np.errstate(all="ignore"):
            in_space = np.sqrt(self._rough_squares / whole)
            in_time = self._greatest_change / self._greatest_size
        both = np.where(whole > 0, [in_space, in_time], 0.0)
        return np.where(fits, both, np.nan).reshape(2, -1).T[: len(self._samples)]

    def _pass_on(self, count: int) -> None:
        """Empty the slab, which holds so many frames."""
        first = self._taken - count
        self._slab.values[:, :, self._slab.outside] = np.nan
        for sample, slab in zip(self._samples.tolist(), self._slab.values, strict=False):
            self._sink(sample, first, slab[:count])

        self._all_squares += self._squares[1 : count + 1].sum(0)
        rows = slice(0 if first else 1, count + 1)
        sizes = np.sqrt(self._squares[rows])
        steps = np.maximum(np.diff(self._steps[rows], axis=0), 1.0)
        old = sizes[:-1]
        new = sizes[1:]
        with np.errstate(all="ignore"):
            # Growth is taken to be steady, and decay exponential.
            decay = old - old * (new / old) ** (1 / steps)
            changes = np.where(new < old, decay, (new - old) / steps)
        self._greatest_change = np.maximum(self._greatest_change, changes.max(0, initial=0.0))
        self._greatest_size = np.maximum(self._greatest_size, sizes.max(0))
        self._squares[0] = self._squares[count]
        self._steps[0] = self._steps[count]
