"""The local size of data that changes in time, against which its features are judged.

Data is cut where it turns back, into stretches on which it is monotone. A stretch's height is the
scale of all its times. So the tail of a flood counts as a part of the flood, while a small pulse
has a scale of its own. The arrays here have a row for each signal, with time along the row.
"""

import numpy as np

from hdg_burgers.stepping.schedule import Schedule

# What lies near a time is in its own bin of the run, or in one beside that.
BINS = 64
# A change is round-off, in single precision too, below the first fraction of the data's size
# nearby, or below the second of its greatest size.
ROUND_OFF = 1e-6
NEGLIGIBLE = 1e-12


def chord_tolerance(schedule: Schedule) -> float:
    """The fraction of its scale by which data may leave a step's chord, for an error under 1%."""
    return 0.015 if schedule.tableau.order > 2 else 0.003


def turning_points(values: np.ndarray) -> np.ndarray:
    """For each interval between two values, whether a monotone stretch starts with it."""
    signs = np.sign(np.nan_to_num(np.diff(values)))
    # Where the data rests, it goes on in the direction that it had.
    last_move = np.maximum.accumulate((signs != 0) * np.arange(signs.shape[1]), axis=1)
    direction = np.take_along_axis(signs, last_move, axis=1)
    is_first = np.ones(signs.shape, bool)
    is_first[:, 1:] = direction[:, 1:] * direction[:, :-1] < 0
    return is_first


def over_stretches(
    reduction: np.ufunc, by_interval: np.ndarray, is_first: np.ndarray
) -> np.ndarray:
    """For each interval, a reduction of the numbers of all the intervals in its stretch."""
    firsts = np.flatnonzero(is_first)
    reduced = reduction.reduceat(by_interval.ravel(), firsts)
    return reduced.repeat(np.diff(firsts, append=is_first.size)).reshape(is_first.shape)


def scale_and_round_off(values: np.ndarray, fractions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each interval between values at ascending fractions of the run, which NaNs may be among.

    The scale is at least the range nearby, so that ripples on a feature are no features themselves.
    """
    bins = np.minimum(BINS * fractions, BINS - 1).astype(int)
    occupied, firsts = np.unique(bins, return_index=True)

    def greatest_nearby(signed: np.ndarray) -> np.ndarray:
        by_bin = np.full((len(values), BINS), np.nan)
        by_bin[:, occupied] = np.fmax.reduceat(signed, firsts, axis=1)
        return with_neighbours(by_bin)

    highest = greatest_nearby(values)
    lowest = -greatest_nearby(-values)
    sizes = np.fmax(highest, -lowest)
    round_off = np.fmax(ROUND_OFF * sizes, NEGLIGIBLE * np.fmax.reduce(sizes, 1, keepdims=True))
    heights = over_stretches(np.add, np.nan_to_num(np.abs(np.diff(values))), turning_points(values))
    return np.fmax(heights, (highest - lowest)[:, bins[:-1]]), round_off[:, bins[:-1]]


def at_times(by_interval: np.ndarray) -> np.ndarray:
    """For each time, the lesser of the numbers of the intervals on its two sides."""
    padded = np.pad(by_interval, ((0, 0), (1, 1)), "edge")
    return np.minimum(padded[:, :-1], padded[:, 1:])


def with_neighbours(values: np.ndarray) -> np.ndarray:
    """The greatest of each entry and those beside it."""
    greatest = values.copy()
    greatest[:, 1:] = np.fmax(greatest[:, 1:], values[:, :-1])
    greatest[:, :-1] = np.fmax(greatest[:, :-1], values[:, 1:])
    return greatest
