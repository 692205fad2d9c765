"""The stops of a table with the axis t. They come from its rows, so no pulse can hide."""

from typing import NamedTuple

import numpy as np

from hdg_burgers.data.tables import Interpolant
from hdg_burgers.stepping.schedule import Schedule
from hdg_burgers.stepping.stops import scales
from hdg_burgers.stepping.stops.profiles import FRACTIONS, PIECES

# A formula need not be linear in the table, so between two stops the table changes by less than
# this fraction of its scale.
_GENTLE = 0.25
# In a record with so many rows, deviations are noise up to this multiple of their median, but
# never above this fraction of the record's range.
_MANY_ROWS = 1024
_SCATTER = 8
_MOST_NOISE = 0.002
# The error of first-order steps is measured on at most so many.
_MOST_STEPS = 10_000


class TableStops(NamedTuple):
    """The limits that one table sets on the steps.

    Attributes:
        times: The times that steps must end on.
        longest: The longest step on each piece of the run, as a fraction of the run.
        error: The fraction of its integral that fixed steps of first order miss. 0 for other steps.
    """

    times: np.ndarray
    longest: np.ndarray
    error: float


def table_stops(table: Interpolant, schedule: Schedule) -> TableStops:
    """Stops between which a table is nearly straight. A smooth record has few."""
    rows = table.table.axes["t"]
    if table.offset is not None:
        # An input's values change from call to call, and each has a derivative to be found.
        return TableStops(rows, np.full(PIECES, np.inf), _first_order_error(table, rows, schedule))
    noise = _noise(table, _within(rows, schedule))
    if table.table.interpolation == "cubic":
        rows = np.interp(np.arange(4 * len(rows) - 3) / 4, np.arange(len(rows)), rows)
    times = _within(rows, schedule)
    fractions = (times - schedule.start) / schedule.duration
    values = table.at_times(times).T
    scale, round_off = scales.scale_and_round_off(values, fractions)
    # The least scale is the one whose allowed deviation is just the noise.
    tolerance = scales.chord_tolerance(schedule)
    floor = np.maximum(round_off, noise) / tolerance
    # A place that the data hardly reaches has no features of its own.
    least = max(scales.NEGLIGIBLE * np.abs(values).max(), np.finfo(float).tiny) / tolerance
    scale = np.maximum(scale, np.maximum(floor, least))

    corners = _corners(times, values, tolerance * scales.at_times(scale))
    changes = np.abs(np.diff(values[:, corners])) / np.maximum.reduceat(scale, corners[:-1], axis=1)
    changes = changes.max(0)
    counted = np.append(0, np.cumsum(np.maximum(np.ceil(changes / _GENTLE - 1e-9), 1)))
    stops = np.interp(np.arange(counted[-1] + 1), counted, times[corners])
    if schedule.dt:
        is_short = np.diff(stops) < schedule.dt
        crowded = np.append(stops[:-1][is_short], stops[1:][is_short])
        stops = np.append(crowded, times[_kinks_among(corners, times, values)])
    if schedule.tolerance:
        stops = np.append(stops, times[_rows_before_onset(values)])
    longest = _time_scales(fractions[corners], changes)
    return TableStops(stops, longest, _first_order_error(table, stops, schedule))


def _first_order_error(table: Interpolant, stops: np.ndarray, schedule: Schedule) -> float:
    """The distance of the rectangle rule from the trapezoidal one, as a fraction of ∫|table|."""
    if not schedule.dt or schedule.tableau.order > 1:
        return 0.0
    count = min(schedule.duration / schedule.dt, _MOST_STEPS)
    grid = schedule.start + schedule.duration * np.arange(count) / count
    times = _within(np.union1d(stops, grid), schedule)
    values = table.at_times(times).T
    lengths = np.diff(times)
    size = (np.abs(values[:, 1:]) @ lengths + np.abs(values[:, :-1]) @ lengths).sum()
    return float(np.abs(np.diff(values) @ lengths).sum() / size) if size > 0 else 0.0


def _within(rows: np.ndarray, schedule: Schedule) -> np.ndarray:
    """The start, the times inside the run, and the end."""
    margin = schedule.resolution(schedule.end)
    inner = rows[(rows > schedule.start + margin) & (rows < schedule.end - margin)]
    return np.concatenate([[schedule.start], inner, [schedule.end]])


def _noise(table: Interpolant, rows: np.ndarray) -> np.ndarray | float:
    """For each place, the deviation that is the scatter or the rounding of a long record."""
    if len(rows) <= _MANY_ROWS:
        return 0.0
    values = table.at_times(rows).T
    scatter = _SCATTER * np.median(np.abs(np.diff(values, 2)) / 2, axis=1, keepdims=True)
    return np.minimum(scatter, _MOST_NOISE * np.ptp(values, axis=1, keepdims=True))


def _corners(times: np.ndarray, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Douglas and Peucker's polygon: each round adds the row of every side that is furthest off."""
    corners = np.array([0, len(times) - 1])
    while True:
        side = corners[1:-1].searchsorted(np.arange(len(times)), "right")
        left = corners[side]
        right = corners[side + 1]
        fraction = (times - times[left]) / (times[right] - times[left])
        chords = (1 - fraction) * values[:, left] + fraction * values[:, right]
        deviations = np.abs(values - chords)
        fails = np.logical_or.reduceat((deviations > allowed).any(0), corners[:-1])[side]
        furthest = deviations.max(0)
        is_worst = furthest == np.maximum.reduceat(furthest, corners[:-1])[side]
        added = np.flatnonzero(fails & is_worst)
        if not len(added):
            return corners
        # In a long side its middle goes in too, or a regular pattern would take a round a row.
        lengths = (right - left)[added]
        is_near_end = 16 * np.minimum(added - left[added], right[added] - added) < lengths
        middles = (left[added] + lengths // 2)[is_near_end & (len(corners) > 16)]
        corners = np.unique(np.concatenate([corners, added, middles]))


def _kinks_among(corners: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The corners at which the table itself makes a good part of the polygon's turn."""

    def turns(rows: np.ndarray | slice) -> np.ndarray:
        return np.abs(np.diff(np.diff(values[:, rows]) / np.diff(times[rows]))).max(0)

    inner = corners[1:-1]
    return inner[turns(slice(None))[inner - 1] > turns(corners) / 2]


def _rows_before_onset(values: np.ndarray) -> np.ndarray:
    """The rows after which the table more than doubles its greatest size so far.

    However small, such a kink is large beside a u that the table is driving from rest. A step
    across it could never meet a relative tolerance.
    """
    greatest = np.maximum.accumulate(np.abs(values).max(0))
    return np.flatnonzero(greatest[1:] > 2 * greatest[:-1])


def _time_scales(corners: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """For each piece of the run, the least time in which the table changes by its scale."""
    with np.errstate(divide="ignore", over="ignore"):
        by_side = np.maximum(np.diff(corners), FRACTIONS[1] * changes) / changes
    longest = by_side[corners[1:-1].searchsorted(FRACTIONS[1::2])]
    np.minimum.at(longest, np.minimum(PIECES * corners[:-1], PIECES - 1).astype(int), by_side)
    return longest
