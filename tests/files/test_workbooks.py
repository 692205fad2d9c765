"""Spreadsheets, with their dates, formulas and sheets."""

import re
import sys
import zipfile
from datetime import datetime, time, timedelta

import pytest
from openpyxl import Workbook

from hdg_burgers import InputError, Table

START = datetime(2021, 3, 4, 8)


def workbook(folder, **sheets):
    book = Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "gauge.xlsx")
    return folder / "gauge.xlsx"


def edited(path, pattern, replacement):
    """The workbook with a change in the XML of its sheets, as another program would write it."""
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in entries.items():
            archive.writestr(name, re.sub(pattern, replacement, text))
    return path


@pytest.mark.parametrize(
    "stamps",
    [
        [START + timedelta(minutes=minutes) for minutes in (0, 20, 90)],
        [time(8), time(8, 20), time(9, 30)],
        [timedelta(hours=23, minutes=minutes) for minutes in (0, 20, 90)],
        [0, 1200, 5400],
    ],
    ids=["dates", "clock times", "durations", "numbers"],
)
def test_a_record_among_titles_and_remarks(tmp_path, stamps):
    rows = [[None, *pair] for pair in zip(stamps, [1.125, "2,5", 1e-20], strict=True)]
    rows[1] += [None, "checked", 2021]
    file = workbook(
        tmp_path, About=[["Notes"]], Data=[["Gauge", 7], [], [None, "Time", "Q"], *rows]
    )
    table = Table(file=edited(file, '<dimension ref="[^"]*"', '<dimension ref="A1:A1"'))
    assert table.axes["t"].tolist() == [0, 1200, 5400]
    assert table.values.tolist() == [1.125, 2.5, 1e-20]


def test_one_of_several_sheets_must_be_named(tmp_path):
    file = workbook(tmp_path, A=[["t", "q"], [0, 1], [1, 2]], B=[["t", "q"], [0, 3], [1, 4]])
    with pytest.raises(InputError, match="'A', 'B'.*with sheet"):
        Table(file=file)
    with pytest.raises(InputError, match="no sheet 'C'"):
        Table(file=file, sheet="C")
    assert Table(file=file, sheet="b").values.tolist() == [3, 4]


def test_a_formula_counts_by_its_saved_result(tmp_path):
    file = workbook(tmp_path, A=[["t", "q"], [0, 1], [1, 2], ["=1+2", "=1+2"]])
    with pytest.raises(InputError, match="line 4 has 'a formula without a saved result'"):
        Table(file=file)
    assert Table(file=edited(file, r"</f><v ?/>|</f><v></v>", "</f><v>3</v>")).values[-1] == 3


def test_a_text_with_two_readings_needs_the_decimal_mark(tmp_path):
    file = workbook(tmp_path, A=[["t", "q"], [0, 0.5], [1, "1.250"]])
    with pytest.raises(InputError, match="line 3 has '1.250.*decimal"):
        Table(file=file)
    assert Table(file=file, decimal=",").values.tolist() == [0.5, 1250]


def test_a_damaged_workbook_and_a_missing_library_are_named(tmp_path, monkeypatch):
    file = edited(workbook(tmp_path, A=[["t", "q"], [0, 1]]), "</row>", "")
    with pytest.raises(InputError, match="spreadsheet that is damaged"):
        Table(file=file)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"needs openpyxl.*\[xlsx\]"):
        Table(file=file)
