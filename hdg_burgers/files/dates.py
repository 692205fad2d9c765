"""Dates and clock times, as numbers that count from an origin."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np

from hdg_burgers.files import numerals
from hdg_burgers.files.options import SECONDS, ReadOptions
from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?\.?[- /]?{_MONTH}[- /]?(?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?,? \d{{4}}"
    r"|(?:19|20)\d\d[01]\d[0-3]\d"
)
_CLOCK = r"\d+:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?(?:\s?[ap]m)?"
_ZONE = r"(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?|z|[a-z]{3,5}"
_STAMP = re.compile(
    rf"(?:({_DAY})(?:T|,?\s+|$))?(?:({_CLOCK})\s?({_ZONE})?)?", re.IGNORECASE | re.ASCII
)
# Hours east of Greenwich. A zone that is not here can be used only if every row has it.
_ZONES_BY_OFFSET = {
    3: "EEST",
    2: "CEST EET",
    1: "BST CET WEST",
    0: "Z UTC GMT WET",
    -3: "ADT",
    -4: "AST EDT",
    -5: "EST CDT",
    -6: "CST MDT",
    -7: "MST PDT",
    -8: "PST AKDT",
    -9: "AKST",
    -10: "HST",
}
_OFFSETS = {name: hours for hours, names in _ZONES_BY_OFFSET.items() for name in names.split()}

# Times are whole microseconds, so that a difference is exact however late the dates are.
_SECOND = 10**6
_HOUR = 3600 * _SECOND
_WHOLE_DAY = 24 * _HOUR
_EPOCH = datetime(1899, 12, 30)  # Day 0 of a spreadsheet, and a Saturday
_MICROSECOND = timedelta(microseconds=1)
_NONE = np.iinfo(np.int64).min


def parts(field: str) -> tuple[str, str, str] | None:
    """A field's day, clock time and zone, of which some may be empty. None if it is no time."""
    match = _STAMP.fullmatch(field) if field else None
    return None if match is None else (match[1] or "", match[2] or "", match[3] or "")


def counted(
    fields: Iterable[str], lines: np.ndarray, series: np.ndarray, options: ReadOptions
) -> tuple[np.ndarray, str]:
    """A column of dates or clock times as numbers, and the words for their unit and origin.

    Args:
        fields: The column's texts.
        lines: Each row's line, for messages.
        series: A number for each row, which is the same for the rows of one point in space.
        options: The format, the unit, the origin and the zone, as far as the user gave them.
    """
    stamps = _Stamps(fields, lines, series, options)
    days = stamps.possible_days()
    readings = [stamps.since_origin(each) for each in days]
    if any((other != readings[0]).any() for other in readings):
        raise stamps.doubt_about_order(int((days[0] != days[1]).argmax()))
    unit = options.time_unit or "s"
    return readings[0] / (SECONDS[unit] * _SECOND), f"{unit} since {stamps.origin}"


class _Stamps:
    """The rows' days, clock times and zones. The origin follows them as one more row.

    Attributes:
        origin: The text of the time from which the rows count.
    """

    def __init__(
        self, fields: Iterable[str], lines: np.ndarray, series: np.ndarray, options: ReadOptions
    ) -> None:
        self._lines = lines
        self._series = series
        self._options = options
        self._days: dict[str, int] = {"": 0}
        self._zones: dict[str, int] = {"": 0}
        self._table = np.empty((len(lines) + 1, 3), np.int64)
        clock_of = cache(_microseconds)

        def store(row: int, field: str) -> None:
            day, clock, zone = self._parts(row, field)
            self._table[row] = (
                self._days.setdefault(day, len(self._days)),
                clock_of(clock, bool(day)),
                self._zones.setdefault(zone.upper(), len(self._zones)),
            )

        self.origin = options.time_origin or ""
        for row, field in enumerate(fields):
            store(row, field)
            self.origin = self.origin or field
        store(len(lines), self.origin)
        self._day, self._clock, self._zone = self._table.T
        self._require_alike()

    def possible_days(self) -> list[np.ndarray]:
        """The start of each row's day, for each order of day, month and year that fits all."""
        stated = self._options.date_format
        orders = [stated] if stated in ("dmy", "mdy", "ymd") else ["dmy", "mdy", "ymd"]
        tables = [
            np.array([_day_start(text, order, len(orders) == 1) for text in self._days])
            for order in orders
        ]
        fitting = [table for table in tables if (table != _NONE).all()]
        if not fitting:
            row = max(int((table[self._day] == _NONE).argmax()) for table in tables)
            order = f"the order {stated}" if len(orders) == 1 else "an order that fits every row"
            raise InputError(f"{self._quoted_day(row)}, which is no date in {order}")
        return [table[self._day] for table in np.unique(fitting, axis=0)]

    def doubt_about_order(self, row: int) -> InputError:
        """The complaint about a date that can be read in two ways."""
        return InputError(
            f"{self._quoted_day(row)}, and no other row shows which number is the day. Set "
            'date_format to "dmy", "mdy" or "ymd".'
        )

    def since_origin(self, days: np.ndarray) -> np.ndarray:
        """The microseconds from the origin to each row."""
        if self._day[0]:
            local = days + self._clock
            instants = local - self._offsets(local)
        else:
            self._options.refuse(("time_zone",), "the clock times have no dates")
            instants = self._past_midnight(self._clock - self._stated_offsets(self._clock))
        return instants[:-1] - instants[-1 if self._options.time_origin else 0]

    def _parts(self, row: int, field: str) -> tuple[str, str, str]:
        is_serial = self._options.date_format == "serial"
        if is_serial and numerals.is_number(field):
            days = float(re.sub(r"[^-+\d.,eE]", "", field).replace(",", "."))
            # Spreadsheets keep their times to a millisecond.
            field = (_EPOCH + timedelta(milliseconds=round(days * 86_400_000))).isoformat()
        if found := parts(field):
            return found
        start = f"{self._place(row)} has {checks.shown(field) if field else 'nothing'}"
        if numerals.is_number(field) and row < len(self._lines):
            raise InputError(
                f"{start} for a date. If that is a spreadsheet's serial number of a day, set "
                'date_format = "serial". For a plain number, call the column t.'
            )
        raise InputError(f"{start}, and needs a date or a clock time, such as 2021-03-04 08:00")

    def _require_alike(self) -> None:
        if (self._clock == _NONE).any():
            place = self._place(int((self._clock == _NONE).argmax()))
            raise InputError(f"{place} has an hour that no clock shows")
        for what, numbers in (("date", self._day), ("time zone", self._zone)):
            differs = (numbers[:-1] > 0) != (numbers[0] > 0)
            if differs.any():
                both = f"{self._place(0)} and {self._place(int(differs.argmax()))}"
                raise InputError(f"only one of {both} has a {what}")
        if self._day[0] and not self._day[-1]:
            raise InputError("time_origin needs a date, as the rows have dates")
        if self._zone[-1] and not self._zone[0] and not self._options.time_zone:
            raise InputError("time_origin has a zone and the rows have none, so set time_zone")

    def _offsets(self, local: np.ndarray) -> np.ndarray:
        """How far each row's clock is ahead of Greenwich."""
        offsets = self._stated_offsets(local)
        zone = self._options.time_zone
        if zone is None:
            if not self._zone[0]:
                self._require_steady_clock(local[:-1])
            return offsets
        rows = np.flatnonzero(self._zone == 0)
        # Clocks change on a quarter of an hour.
        quarters, which = np.unique(local[rows] // (_HOUR // 4), return_inverse=True)
        both = np.array([_zone_offsets(zone, each * (_HOUR // 4)) for each in quarters.tolist()])
        before, after = both.reshape(-1, 2)[which].T
        if (before < after).any():
            place = self._place(rows[(before < after).argmax()])
            raise InputError(f"{place} has a time that the clocks of {zone} skipped")
        offsets[rows] = before
        is_twice = before > after
        is_second = self._is_second_pass(rows[is_twice], local)
        offsets[rows[is_twice][is_second]] = after[is_twice][is_second]
        return offsets

    def _stated_offsets(self, local: np.ndarray) -> np.ndarray:
        """The offsets that the rows state. An origin without one takes the nearest row's."""
        known = np.array([_zone_offset(name) for name in self._zones])
        offsets = known[self._zone]
        if (known == _NONE).any():
            if len(known) > 2 or self._options.time_zone:
                row = int((offsets == _NONE).argmax())
                raise InputError(
                    f"{self._place(row)} has the unknown zone {list(self._zones)[self._zone[row]]}"
                    ". Write an offset such as +02:00, or leave the zones out and set time_zone."
                )
            offsets[:] = 0
        if not self._zone[-1]:
            offsets[-1] = offsets[np.abs(local[:-1] - local[-1]).argmin()]
        return offsets

    def _is_second_pass(self, rows: np.ndarray, local: np.ndarray) -> np.ndarray:
        """Of some rows in an hour that the clocks showed twice, those of the second time."""
        is_second = np.zeros(len(rows), bool)
        if len(rows) and rows[-1] == len(self._lines):
            if self._options.time_origin:
                raise InputError("time_origin is in the hour that summer time repeats. Add a zone.")
            rows = rows[:-1]
        direction = 1 if local[-2] >= local[0] else -1
        nights = np.column_stack([self._series[rows], (local[rows] + 12 * _HOUR) // _WHOLE_DAY])
        for night in np.unique(nights, axis=0):
            members = np.flatnonzero((nights == night).all(1))[::direction]
            (steps_back,) = np.nonzero(np.diff(local[rows[members]]) <= 0)
            if len(steps_back) != 1:
                raise InputError(
                    f"{self._place(rows[members[0]])} is in the hour that summer time repeats, and "
                    "the order of the rows does not show in which pass. Give the times offsets, "
                    "such as +02:00."
                )
            is_second[members[steps_back[0] + 1 :]] = True
        return is_second

    def _require_steady_clock(self, local: np.ndarray) -> None:
        """Refuse times that step back or skip an hour on a night when clocks may change."""
        order = np.argsort(self._series, kind="stable")
        is_one_series = np.diff(self._series[order]) == 0
        times = local[order]
        steps = np.diff(times)
        if not is_one_series.any() or not self._clock[:-1].any():
            return
        steps = steps if np.median(steps[is_one_series]) >= 0 else -steps
        usual = steps[is_one_series & (steps > 0)].min(initial=_WHOLE_DAY)
        is_back = (steps <= 0) & (steps > -_HOUR)
        is_skip = (steps == usual + _HOUR) & (usual <= _HOUR)
        for step in np.flatnonzero(is_one_series & (is_back | is_skip)):
            later = _EPOCH + max(times[step : step + 2].tolist()) * _MICROSECOND
            if later.isoweekday() == 7 and later.month in (3, 4, 9, 10, 11) and later.hour <= 4:
                change = "repeats" if is_back[step] else "skips"
                raise InputError(
                    f"{self._place(order[step + 1])} {change} an hour, on a night when summer time "
                    'may start or end. Set time_zone, as in "Europe/Berlin", or to "UTC" if the '
                    "clock did not change."
                )

    def _past_midnight(self, clock: np.ndarray) -> np.ndarray:
        """Clock times without dates, with a day added whenever they pass midnight."""
        steps = np.diff(clock[:-1])
        order = np.argsort(self._series, kind="stable")
        is_fall = np.abs(np.diff(clock[order])) > 12 * _HOUR
        if not (is_fall & (np.diff(self._series[order]) == 0)).any() or clock.max() > _WHOLE_DAY:
            return clock
        wraps = steps < 0
        if wraps.any() and (steps % _WHOLE_DAY > 12 * _HOUR).any():
            place = self._place(int(wraps.argmax()) + 1)
            raise InputError(
                f"{place} has an earlier clock time than the row before, and may be on the same "
                "day or on another. Add a column of dates."
            )
        return clock + _WHOLE_DAY * np.r_[0, np.cumsum(wraps), 0]

    def _place(self, row: int) -> str:
        if row < len(self._lines):
            return f"line {self._lines[row]}"
        return "time_origin" if self._options.time_origin else self._place(0)

    def _quoted_day(self, row: int) -> str:
        return f"{self._place(row)} has {list(self._days)[self._day[row]]!r}"


def _day_start(text: str, order: str, is_stated: bool) -> int:
    """A date's midnight. The order counts only where the date's own form leaves it open."""
    if not text:
        return 0
    digits = re.findall(r"\d+", text)
    if name := re.search("[a-z]{3}", text.lower()):
        digits = [digits[0], str(_MONTHS.index(name[0]) + 1), digits[1]]
        order = "ymd" if is_stated and order == "ymd" and len(digits[2]) == 2 else "dmy"
    elif len(digits[0]) >= 4:
        digits = digits if len(digits) == 3 else [text[:4], text[4:6], text[6:]]
        order = "ymd"
    elif "." in text and not is_stated:
        order = "dmy"
    written = dict(zip(order, digits, strict=True))
    year = int(written["y"])
    if len(written["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        day = date(year, int(written["m"]), int(written["d"]))
    except ValueError:
        return _NONE
    return (day - _EPOCH.date()).days * _WHOLE_DAY if len(written["y"]) > 1 else _NONE


def _microseconds(clock: str, has_day: bool) -> int:
    """The time since midnight. Without a date it may be a duration, of any number of hours."""
    if not clock:
        return 0
    text = clock.lower()
    hours, minutes, *seconds = text.rstrip("apm \t").replace(",", ".").split(":")
    hour = int(hours)
    if text.endswith("m"):
        if hour > 12:
            return _NONE
        hour = hour % 12 + (12 if text.endswith("pm") else 0)
    total = (60 * hour + int(minutes)) * 60 * _SECOND + round(sum(map(float, seconds)) * _SECOND)
    return _NONE if total > (_WHOLE_DAY if has_day else 2**60) else total


def _zone_offset(name: str) -> int:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", name):
        minutes = 60 * int(match[2]) + int(match[3] or 0)
        return (minutes if match[1] == "+" else -minutes) * 60 * _SECOND
    return _OFFSETS.get(name, 0) * _HOUR if name in _OFFSETS or not name else _NONE


def _zone_offsets(zone: ZoneInfo, local: int) -> list[int]:
    """A zone's offsets at a local time. They differ where its clocks skip or repeat that time."""
    moment = _EPOCH + local * _MICROSECOND
    offsets = [zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1)]
    return [offset // _MICROSECOND for offset in offsets]
