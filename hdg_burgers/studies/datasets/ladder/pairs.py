"""Takes samples and their twins through one window, and measures how far apart they end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.datasets.ladder.ladder import Ladder
from hdg_burgers.studies.datasets.ladder.rung import Climbers, Window


class Measured(NamedTuple):
    """What one attempt at a window showed, with one entry for each pair. NaN if it failed.

    All but the steps are root mean squares over the domain.

    Attributes:
        norm, distance: The sample's at the end, and its distance from its twin there.
        roughness, twin_roughness, earlier_roughness: Those two's at the end, and the twin's before.
        aliasing: What the sample's first projection may have got wrong in the mean.
        squares, squared_distances: Sums over the window's frames, at the data set's points.
        twin_steps: How many the twin took.
    """

    norm: np.ndarray
    distance: np.ndarray
    roughness: np.ndarray
    twin_roughness: np.ndarray
    earlier_roughness: np.ndarray
    aliasing: np.ndarray
    squares: np.ndarray
    squared_distances: np.ndarray
    twin_steps: np.ndarray


class Pairs:
    """The samples of one block, as far as they have come. A pair is known by its place in it.

    Attributes:
        frames: Those of each pair's last attempt: (pairs, 2, frames, values), the sample first.
        reasons: Why that attempt failed, if it did.
    """

    def __init__(self, ladder: Ladder, climbers: Climbers, frames: np.ndarray) -> None:
        """Of the climbers, only the samples and their values count."""
        self._ladder = ladder
        self._climbers = climbers
        count = len(climbers.samples)
        self.frames = frames
        self.reasons: dict[int, str] = {}
        self._held = np.zeros(count, int)  # The rung of each sample's kept function
        self._kept = np.empty((count, 2), object)
        self._tried = np.empty((count, 2), object)
        self._steps = np.zeros(count)

    def attempt(
        self, pairs: np.ndarray, rungs: np.ndarray, longest: np.ndarray, window: Window
    ) -> Measured:
        """Solve a window for some pairs. `rungs` and `longest` have an entry for every pair."""
        ladder = self._ladder
        found = Measured(*np.zeros((len(Measured._fields), len(self._held))))
        failed: dict[int, str] = {}
        places = np.concatenate([pairs, pairs])
        is_twin = np.repeat([0, 1], len(pairs))
        standing = rungs[places] - is_twin
        for number in np.unique(standing).tolist():
            here = np.flatnonzero(standing == number)
            # A group takes as many steps as its fastest lane, so similar ones go together.
            here = here[
                np.argsort(
                    self._steps[places[here]] * 1.4 ** (number - self._held[places[here]]),
                    kind="stable",
                )
            ]
            failed |= self._advance(number, places[here], is_twin[here], longest, window, found)

        for number, own in _grouped(pairs, rungs[pairs]):
            twins = ladder.moved(np.array(self._tried[own, 1].tolist()), number - 1, number)
            found.distance[own] = ladder[number].gauge.norms(
                np.array(self._tried[own, 0].tolist()) - twins
            )
        if window.times:
            self._compare_frames(pairs, len(window.times), found)
        self.reasons |= failed
        found.distance[list(failed)] = np.nan
        return Measured(*(each[pairs] for each in found))

    def keep(self, pairs: np.ndarray, rungs: np.ndarray, twin_steps: np.ndarray) -> None:
        """Let some pairs' last attempts stand."""
        self._kept[pairs] = self._tried[pairs]
        self._held[pairs] = rungs[pairs]
        self._steps[pairs] = twin_steps

    def _advance(
        self,
        number: int,
        pairs: np.ndarray,
        is_twin: np.ndarray,
        longest: np.ndarray,
        window: Window,
        found: Measured,
    ) -> dict[int, str]:
        """Solve on one rung, and note what can be seen there."""
        rung = self._ladder[number]
        everyone = self._climbers
        u = self._functions(number, pairs, is_twin) if window.first_frame else None
        parameters = {name: values[pairs] for name, values in everyone.parameters.items()}
        climbers = Climbers(
            everyone.samples[pairs],
            everyone.viscosities[pairs],
            parameters,
            is_twin > 0,
            longest[pairs],
            u,
        )

        def take(rows: slice, frames: np.ndarray) -> None:
            self.frames[pairs[rows], is_twin[rows], : len(window.times)] = frames

        passed = rung.advance(climbers, window, take)
        for pair, role, row in zip(pairs.tolist(), is_twin.tolist(), passed.last, strict=True):
            self._tried[pair, role] = row
        gauge = rung.gauge
        twins = is_twin > 0
        roughness = gauge.roughness(passed.last)
        found.norm[pairs[~twins]] = gauge.norms(passed.last[~twins])
        found.roughness[pairs[~twins]] = roughness[~twins]
        if u is None:
            found.aliasing[pairs[~twins]] = gauge.spikes(passed.first[~twins])
        found.twin_roughness[pairs[twins]] = roughness[twins]
        found.earlier_roughness[pairs[twins]] = gauge.roughness(passed.first[twins])
        found.twin_steps[pairs[twins]] = passed.steps[twins]
        return {int(pairs[row]): reason for row, reason in passed.failures.items()}

    def _functions(self, number: int, pairs: np.ndarray, is_twin: np.ndarray) -> np.ndarray:
        """The kept ones, on a rung."""
        u = np.empty((len(pairs), self._ladder[number].size))
        for source, rows in _grouped(np.arange(len(pairs)), self._held[pairs] - is_twin):
            kept = np.array(self._kept[pairs[rows], is_twin[rows]].tolist())
            u[rows] = self._ladder.moved(kept, source, number)
        return u

    def _compare_frames(self, pairs: np.ndarray, count: int, found: Measured) -> None:
        size = self.frames.shape[3]
        # A few at a time, so that their doubles stay in cache.
        for some in np.array_split(pairs, 1 + len(pairs) * count * size // 2**15):
            own, twins = (
                self.frames[some, :, :count]
                .reshape(len(some), 2, count * size)
                .swapaxes(0, 1)
                .astype(float)
            )
            twins -= own
            found.squares[some] = np.einsum("pv,pv->p", own, own) / size
            found.squared_distances[some] = np.einsum("pv,pv->p", twins, twins) / size


def _grouped(items: np.ndarray, keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    return ((key, items[keys == key]) for key in np.unique(keys).tolist())
