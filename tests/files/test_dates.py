"""Dates and clock times count from an origin, and those with two readings are refused."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from helpers import write

from hdg_burgers import InputError, Table


def times(folder, stamps, header="time", **keys):
    """The time of each row, in the file's order."""
    rows = "".join(f"{stamp};{number}\n" for number, stamp in enumerate(stamps))
    table = Table(file=write(folder / "a.csv", f"{header};flow\n{rows}"), **keys)
    return table.axes["t"][table.values.argsort()].tolist()


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("time", ["2020-02-28 23:00", "2020-03-01 00:30"]),
        ("Zeitstempel", ["2020-02-28T23:00:00.000Z", "2020-03-01T02:30:00+02:00"]),
        ("date", ["28/02/2020 23:00", "01/03/2020 00:30"]),
        ("datetime", ["2/28/2020 11:00 PM", "3/1/2020 12:30 AM"]),
        ("t", ["28-Feb-20 23:00", "1-Mar-20 0:30"]),
        ("t", ["Feb 28, 2020 23:00", "March 1, 2020 00:30"]),
        ("Datum;Uhrzeit", ["28.02.2020;23:00", "01.03.2020;00:30"]),
        ("date;time", ["2020-02-28T00:00:00;23:00:00", "2020-03-01T00:00:00;00:30:00"]),
        ("logged;time", ["2020-02-28 23:00;23:00", "2020-03-01 00:30;00:30"]),
        ("date;time", ["20200228;23:00", "20200301;00:30"]),
        ("time;tz_cd", ["2020-02-28 23:00;EST", "2020-03-01 01:30;EDT"]),
        ("time", ["2020-02-28 23:00 NZDT", "2020-03-01 00:30 NZDT"]),
        ("time", ["0:00:00", "25:30:00"]),
    ],
)
def test_the_ways_to_write_a_time(tmp_path, header, stamps):
    assert times(tmp_path, stamps, header, time_unit="h") == [0, 25.5]


def test_the_unit_and_the_origin(tmp_path):
    stamps = ["2021-03-04 08:00:00,25", "2021-03-05"]
    assert times(tmp_path, stamps) == [0, 16 * 3600 - 0.25]
    stamps = ["2021-03-04 06:00", "2021-03-05"]
    assert times(tmp_path, stamps, time_unit="min", time_origin="2021-03-04 08:00") == [-120, 960]
    assert times(tmp_path, stamps, time_unit="d", time_origin=date(2021, 3, 4)) == [0.25, 1]
    stamps = ["2021-03-04 06:00+01:00", "2021-03-04 07:00+01:00"]
    assert times(tmp_path, stamps, time_unit="h", time_origin="2021-03-04 06:00") == [0, 1]
    origin = datetime(2021, 3, 4, 6, tzinfo=UTC)
    assert times(tmp_path, stamps, time_unit="h", time_origin=origin) == [-1, 0]


def test_clock_times_go_past_midnight(tmp_path):
    stamps = ["23:30", "23:45", "00:15"]
    assert times(tmp_path, stamps, time_unit="min", time_origin="23:00") == [30, 45, 75]
    assert times(tmp_path, ["09:00", "08:00", "10:00"], time_unit="h") == [0, -1, 1]


def test_a_date_and_its_clock_time_between_spaces(tmp_path):
    file = write(tmp_path / "a.txt", "time flow\n2021-03-04 08:00 1\n2021-03-05 09:00 2")
    assert Table(file=file, time_unit="h").axes["t"].tolist() == [0, 25]


def test_other_rows_or_a_key_show_which_number_is_the_day(tmp_path):
    stamps = ["03/04/2021", "04/04/2021"]
    with pytest.raises(InputError, match="line 2 has '03/04/2021'.*date_format"):
        times(tmp_path, stamps)
    assert times(tmp_path, stamps, time_unit="d", date_format="dmy") == [0, 1]
    assert times(tmp_path, stamps, time_unit="d", date_format="mdy") == [0, 31]
    assert times(tmp_path, [*stamps, "13/04/2021"], time_unit="d") == [0, 1, 10]
    assert times(tmp_path, [*stamps, "04/13/2021"], time_unit="d") == [0, 31, 40]


def test_a_column_of_dates_is_never_passed_over(tmp_path):
    with pytest.raises(InputError, match="line 2 has '4 März 2021 08:00'"):
        times(tmp_path, ["4 März 2021;08:00", "5 März 2021;09:00"], "date;time")
    with pytest.raises(InputError, match="two columns"):
        times(tmp_path, ["44259;0.25", "44260;0.5"], "date;time", date_format="serial")


def test_serial_numbers_are_dates_only_when_the_key_says_so(tmp_path):
    stamps = ["44259.25", "44260.5"]
    for header in ("date", "time"):
        with pytest.raises(InputError, match='date_format = "serial"'):
            times(tmp_path, stamps, header, time_unit="h")
    keys = {"date_format": "serial", "time_unit": "h", "time_origin": "2021-03-04"}
    assert times(tmp_path, stamps, "date", **keys) == [6, 36]
    assert times(tmp_path, stamps) == [44259.25, 44260.5]


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    ("zone", "day", "change"),
    [
        ("Europe/Berlin", (3, 28), "skips"),
        ("Europe/Berlin", (10, 31), "repeats"),
        ("America/New_York", (11, 7), "repeats"),
    ],
)
def test_summer_time(tmp_path, zone, day, change, direction, minutes):
    start = datetime(2021, *day, tzinfo=UTC) - timedelta(hours=3)
    counts = list(range(0, 720, minutes))[::direction]
    moments = [(start + timedelta(minutes=count)).astimezone(ZoneInfo(zone)) for count in counts]
    stamps = [moment.strftime("%Y-%m-%d %H:%M") for moment in moments]
    with pytest.raises(InputError, match=rf"line \d+ {change} an hour.*summer time.*time_zone"):
        times(tmp_path, stamps)
    expected = [count - counts[0] for count in counts]
    assert times(tmp_path, stamps, time_unit="min", time_zone=zone) == expected


BERLIN = {"time_zone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("stamps", "keys", "message"),
    [
        (["2021-10-31 01:00", "2021-10-31 02:30"], BERLIN, "line 3 is in the hour that summer"),
        (["2021-03-28 01:00", "2021-03-28 02:30"], BERLIN, "line 3 has a time that the clocks"),
        (["2021-02-28", "2021-02-29"], {}, "line 3 has '2021-02-29', which is no date"),
        (["13/04/2021", "04/13/2021"], {}, "line 3 has '04/13/2021', which is no date"),
        (["2021-03-04", "soon"], {}, "line 3 has 'soon'"),
        (["2021-03-04 08:00", "09:00"], {}, "only one of line 2 and line 3 has a date"),
        (["2021-03-04 08:00Z", "2021-03-04 09:00"], {}, "only one .* has a time zone"),
        (["2021-03-04 08:00", "2021-03-04 25:00"], {}, "line 3 has an hour"),
        (["2021-03-04 08:00 NZST", "2021-03-04 09:00 NZDT"], {}, "unknown zone NZST"),
        (["08:00", "22:00", "07:00", "06:00"], {}, "line 4 .*column of dates"),
        (["2021-03-04", "2021-03-05"], {"time_origin": "01/03/2021"}, "time_origin has '01/03"),
        (["2021-03-04", "2021-03-05"], {"time_origin": "08:00"}, "time_origin needs a date"),
        (["2021-03-04", "2021-03-05"], {"time_origin": "dawn"}, "time_origin has 'dawn'"),
        (["2021-03-04", "2021-03-05"], {"time_unit": "hours"}, "time_unit cannot be"),
        (["2021-03-04", "2021-03-05"], {"time_zone": "Berlin"}, "time_zone must be"),
    ],
)
def test_refusals(tmp_path, stamps, keys, message):
    with pytest.raises(InputError, match=message):
        times(tmp_path, stamps, **keys)
