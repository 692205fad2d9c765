"""Takes fine and coarse solutions through one window, and measures how far apart they end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hdg_burgers.studies.datasets.hierarchy.hierarchy import Hierarchy
from hdg_burgers.studies.datasets.hierarchy.level import Members, Window
from hdg_burgers.studies.datasets.solving import DrawnSamples


class Measured(NamedTuple):
    """The measures of one attempt at a window, with one entry for each pair. NaN if it failed.

    All but the steps are root mean squares over the domain.

    Attributes:
        norm, distance: The fine solution's size at the end, and its distance from the coarse one.
        roughness, coarse_roughness: The size of each solution's highest modes at the end.
        earlier_roughness: The size of the coarse solution's highest modes at the start.
        aliasing: A measure of the error in the mean of the sample's first projection.
        squares, squared_distances: Sums over the window's frames, at the data set's points.
        coarse_steps: The number of steps that the coarse solution took.
    """

    norm: np.ndarray
    distance: np.ndarray
    roughness: np.ndarray
    coarse_roughness: np.ndarray
    earlier_roughness: np.ndarray
    aliasing: np.ndarray
    squares: np.ndarray
    squared_distances: np.ndarray
    coarse_steps: np.ndarray


class Pairs:
    """The fine and the coarse solution of some samples. A pair is known by its place among them.

    Attributes:
        hierarchy: The levels on which the solutions lie.
        frames: The frames of each pair's last attempt: (pairs, 2, frames, values), the fine first.
        reasons: Why that attempt failed, if it did.
        wrong: Why the fine solution of the last call's attempt is known to be wrong, if it is.
    """

    def __init__(self, hierarchy: Hierarchy, samples: DrawnSamples, frames: np.ndarray) -> None:
        self.hierarchy = hierarchy
        self._samples = samples
        count = len(samples.numbers)
        self.frames = frames
        self.reasons: dict[int, str] = {}
        self.wrong: dict[int, str] = {}
        self._held = np.zeros(count, int)  # The level of each sample's kept function
        self._kept = np.empty((count, 2), object)
        self._tried = np.empty((count, 2), object)
        self._steps = np.zeros(count)

    def attempt(
        self, pairs: np.ndarray, levels: np.ndarray, longest: np.ndarray, window: Window
    ) -> Measured:
        """Solve a window for some pairs. `levels` and `longest` have an entry for every pair."""
        hierarchy = self.hierarchy
        found = Measured(*np.zeros((len(Measured._fields), len(self._held))))
        failed: dict[int, str] = {}
        self.wrong = {}
        places = np.concatenate([pairs, pairs])
        is_coarse = np.repeat([0, 1], len(pairs))
        numbers = levels[places] - is_coarse
        for number in np.unique(numbers).tolist():
            here = np.flatnonzero(numbers == number)
            # A group takes as many steps as its fastest lane, so similar ones go together.
            steps = self._steps[places[here]] * 1.4 ** (number - self._held[places[here]])
            here = here[np.argsort(steps, kind="stable")]
            failed |= self._advance(number, places[here], is_coarse[here], longest, window, found)

        for number, own in _grouped(pairs, levels[pairs]):
            coarse = hierarchy.moved(np.array(self._tried[own, 1].tolist()), number - 1, number)
            fine = np.array(self._tried[own, 0].tolist())
            found.distance[own] = hierarchy[number].norms.sizes(fine - coarse)
        if window.times:
            self._compare_frames(pairs, len(window.times), found)
        self.reasons |= failed
        found.distance[list(failed)] = np.nan
        return Measured(*(each[pairs] for each in found))

    def keep(self, pairs: np.ndarray, levels: np.ndarray, coarse_steps: np.ndarray) -> None:
        """Accept some pairs' last attempts."""
        self._kept[pairs] = self._tried[pairs]
        self._held[pairs] = levels[pairs]
        self._steps[pairs] = coarse_steps

    def _advance(
        self,
        number: int,
        pairs: np.ndarray,
        is_coarse: np.ndarray,
        longest: np.ndarray,
        window: Window,
        found: Measured,
    ) -> dict[int, str]:
        """Solve on one level, and note what can be seen there."""
        level = self.hierarchy[number]
        u = self._functions(number, pairs, is_coarse) if window.first_frame else None
        members = Members(self._samples.part(pairs), is_coarse > 0, longest[pairs], u)

        def take(rows: slice, frames: np.ndarray) -> None:
            self.frames[pairs[rows], is_coarse[rows], : len(window.times)] = frames

        advanced = level.advance(members, window, take)
        for pair, role, row in zip(pairs.tolist(), is_coarse.tolist(), advanced.last, strict=True):
            self._tried[pair, role] = row
        norms = level.norms
        coarse = is_coarse > 0
        roughness = norms.roughness(advanced.last)
        found.norm[pairs[~coarse]] = norms.sizes(advanced.last[~coarse])
        found.roughness[pairs[~coarse]] = roughness[~coarse]
        if u is None:
            found.aliasing[pairs[~coarse]] = norms.spikes(advanced.first[~coarse])
        found.coarse_roughness[pairs[coarse]] = roughness[coarse]
        found.earlier_roughness[pairs[coarse]] = norms.roughness(advanced.first[coarse])
        found.coarse_steps[pairs[coarse]] = advanced.steps[coarse]
        self.wrong |= {
            int(pairs[row]): why for row, why in advanced.wrong.items() if not coarse[row]
        }
        return {int(pairs[row]): reason for row, reason in advanced.failures.items()}

    def _functions(self, number: int, pairs: np.ndarray, is_coarse: np.ndarray) -> np.ndarray:
        """The accepted solutions, projected onto a level."""
        u = np.empty((len(pairs), self.hierarchy[number].size))
        for source, rows in _grouped(np.arange(len(pairs)), self._held[pairs] - is_coarse):
            kept = np.array(self._kept[pairs[rows], is_coarse[rows]].tolist())
            u[rows] = self.hierarchy.moved(kept, source, number)
        return u

    def _compare_frames(self, pairs: np.ndarray, count: int, found: Measured) -> None:
        size = self.frames.shape[3]
        # A few at a time, so that their doubles stay in cache.
        for some in np.array_split(pairs, 1 + len(pairs) * count * size // 2**15):
            flat = self.frames[some, :, :count].reshape(len(some), 2, count * size)
            own, coarse = flat.swapaxes(0, 1).astype(float)
            coarse -= own
            found.squares[some] = np.einsum("pv,pv->p", own, own) / size
            found.squared_distances[some] = np.einsum("pv,pv->p", coarse, coarse) / size


def _grouped(items: np.ndarray, keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    return ((key, items[keys == key]) for key in np.unique(keys).tolist())
