"""The keys with which a user settles what a file leaves open."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import date, time
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hdg_burgers.support import checks
from hdg_burgers.support.errors import InputError

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
COLUMN_ROLES = ("t", "x", "y", "z", "u", "v", "w", "sigma")


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file of columns. None leaves a choice to the file's own evidence.

    Attributes:
        sheet: The name of a workbook's sheet.
        header: The header's line, or 0 if the file has no header.
        columns: For some of t, x, y, z, u, v, w and sigma, the heading of the column that holds
            it, or False if no column does.
        comments: Whether a line that opens with # is a comment even if it looks like data.
        decimal: The decimal mark.
        missing: The texts and numbers that stand for a value that was not measured.
        date_format: "dmy", "mdy" or "ymd", or "serial" for a spreadsheet's count of days.
        time_unit: The unit in which dates and clock times are counted.
        time_origin: The date or clock time of t = 0.
        time_zone: The zone whose clocks show the times that state no zone of their own.
    """

    sheet: str | None = None
    header: int | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    comments: bool | None = None
    decimal: str | None = None
    missing: tuple[str | float, ...] = ()
    date_format: str | None = None
    time_unit: str | None = None
    time_origin: str | None = None
    time_zone: ZoneInfo | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any], prefix: str = "") -> "ReadOptions":
        """The options in a table of keys, which messages name after the prefix."""
        for key in given:
            if key not in READ_KEYS:
                raise InputError(
                    f"{prefix}{key} is an unknown key. {checks.alternatives(key, READ_KEYS)}"
                )
        stated = {key: value for key, value in given.items() if value is not None}
        return cls(**{key: _checked(key, prefix + key, value) for key, value in stated.items()})

    def refuse(self, keys: tuple[str, ...], reason: str) -> None:
        """Refuse any of some keys that is set, since it would have no effect."""
        for key in keys:
            if getattr(self, key) not in (None, (), {}):
                raise InputError(f"{key} does not apply, as {reason}")


READ_KEYS = tuple(each.name for each in fields(ReadOptions))
TIME_KEYS = ("date_format", "time_unit", "time_origin", "time_zone")
LAYOUT_KEYS = tuple(key for key in READ_KEYS if key not in TIME_KEYS)
_CHOICES = {
    "decimal": (".", ","),
    "date_format": ("dmy", "mdy", "ymd", "serial"),
    "time_unit": tuple(SECONDS),
}


def _checked(key: str, name: str, value: Any) -> Any:
    if key in _CHOICES:
        return checks.choice(name, value, _CHOICES[key])
    if key == "header":
        return 0 if value is False else checks.integer(name, value)
    if key == "comments":
        return checks.flag(name, value)
    if key == "missing":
        marks = value if isinstance(value, list | tuple) else [value]
        return tuple(m.strip() if isinstance(m, str) else checks.number(name, m) for m in marks)
    if key == "columns":
        checks.keys(name, value, COLUMN_ROLES)
        for role, heading in value.items():
            if heading is not False:
                checks.instance(f"{name}.{role}", heading, str)
        return dict(value)
    if key == "time_origin" and isinstance(value, date | time):
        return value.isoformat()
    checks.instance(name, value, str)
    return _zone(name, value) if key == "time_zone" else value.strip()


def _zone(name: str, value: str) -> ZoneInfo:
    try:
        return ZoneInfo(value)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(
            f'{name} must be a zone that this system knows, such as "Europe/Berlin" or "UTC", '
            f"not {checks.shown(value)}"
        ) from None
