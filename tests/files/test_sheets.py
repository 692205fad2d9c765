"""Every line of a table is accounted for: it is read rightly, or refused by its number."""

import tracemalloc

import numpy as np
import pytest
from helpers import write

from hdg_burgers import InputError
from hdg_burgers.files.options import ReadOptions
from hdg_burgers.files.sheets import Sheet


def sheet(folder, text, **keys):
    return Sheet(write(folder / "a.csv", text), ReadOptions.checked(keys))


ROWS = [(0, 1.5), (0.25, 1250.5), (0.5, -2), (1, 3e-3)]


@pytest.mark.parametrize(
    "text",
    [
        "x,u\n0,1.5\n0.25,1250.5\n0.5,-2\n1,3e-3",
        "\ufeffGauge 7, 2024;\r\n\r\nX (m);U [m/s]\r\n"
        "0;1,5\r\n;\r\n0,25;1.250,5\r\n0,5;−2\r\n1;3,0E-3",
        'sep=,\n,"x",note,"u"\n0,0,a,1.5\n1,0.25,"b, c","1,250.5"\n2,0.5,,-2\n3,1,d,0.003\n',
        "# x u\n0   1.5\n0.25  1250.5\n# a remark\n0.5 -2\n1 3.0D-3\n",
        "u\tx\nm/s\tm\n1.5\t0\n1250.5\t0.25\n-2\t0.5\n0.003\t1\n",
    ],
    ids=["clean", "spreadsheet", "pandas", "fortran", "units"],
)
def test_a_table_as_people_save_it(tmp_path, text):
    found = sheet(tmp_path, text)
    assert list(zip(found.column("x"), found.column("u"), strict=True)) == ROWS


READABLE = {
    "a note of two lines": 't,u,note\n0,1,"first\nsecond"\n1,2,\n2,3,ok',
    "a heading of two lines": 't,"u\n(m/s)"\n0,1\n1,2\n2,3',
    "inches": 't,note,u\n0,5" pipe,1\n1,,2\n2,ok,3',
    "an open quote at the end": 't,u,note\n0,1,a\n1,2,b\n2,3,"pipe\n',
    "a quote in a comment": 't,u\n0,1\n# a,"pipe\n1,2\n2,3',
    "numbered sensors": "sensor,t,u\n#1,0,1\nA2,1,2\n#3,2,3",
    "only numbered sensors": "sensor,t,u\n#1,0,1\n#2,1,2\n#3,2,3",
    "a row commented out": "t,u\n#0,7\n0,1\n# 0.5,7\n1,2\n%1.5,7\n2,3",
    "a labelled row commented out": "sensor,t,u\nA,0,1\n#A,0.5,7\nA,1,2\n# B,1,7\nB,2,3",
    "a comment under the header": "t,u\n# x, position of gauge\n0,1\n1,2\n2,3",
    "a comment under NumPy's header": "# t,u\n# x, position of gauge\n0,1\n1,2\n2,3",
    "a title of two words": "Time series\n# t, u\n0, 1\n1, 2\n2, 3",
    "a title above NumPy's header": "X profile\n# t u\n0 1\n1 2\n2 3",
    "a labelled header": "# Columns: t u\n0 1\n1 2\n2 3",
    "a title with numbers": "Position,51.5,0.12\n\nt,u\n0,1\n1,2\n2,3",
    "a position above": "x,y\n51.5,0.12\n\nt,u\n0,1\n1,2\n2,3",
    "details above": "Date,2021-03-04\nTime,08:00\nx,0.5\nt,u\n0,1\n1,2\n2,3",
    "a sentence above": "# u at x = 3\n# t u\n0 1\n1 2\n2 3",
    "units between spaces": "t (s) u [m per s]\n0 1\n1 2\n2 3",
    "joined files": "Run A\nt,u\ns,1/s\n0,1\nRun A\nT,U\ns,1/s\n1,2\n2,3",
    "a rule": "t   u\n--- ---\n0   1\n1   2\n2   3",
    "aligned with a blank end": "t   u   depth\n0   1   0.5\n1   2\n2   3   0.5",
    "optional notes": "t u note\n0 1 dry\n1 2\n2 3 wet",
    "a temperature": "t,T,u\n0,280,1\n1,281,2\n2,282,3",
    "other marks elsewhere": "t;u;gauges\n0.0;1.0;1,2\n1.0;2.0;3,4\n2.0;3.0;5",
}


@pytest.mark.parametrize("text", READABLE.values(), ids=READABLE)
def test_what_has_one_reading_is_read(tmp_path, text):
    found = sheet(tmp_path, text)
    assert found.column("t").tolist() == [0, 1, 2]
    assert found.column("u").tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('t,u,note\n0,1,ok\n1,2,"pipe\n2,3,ok\n3,9,ok', "line 3 opens a quote"),
        ('t,u,note\n0,1,dry\n1,2,"\n2,3,"\n3,9,wet', "line 3 opens a quote"),
        ('note,t,u\ndry,0,1\n",1,2\n",2,3\nwet,3,9', "line 3 opens a quote"),
        ("t,u\nNA,NA\n1,2\n2,3", "line 2 has 'NA'"),
        ("t,u\n0s,10%\n1,2\n2,3", "line 2 has '10%'"),
        ("u\nNA\n2\n3", "line 2 has 'NA'"),
        ("u\nice\n2\n3", "line 2 has 'ice'"),
        ("t,u\n0,1\n1,2\nTotal\n", "line 4 has nothing"),
        ("t,u\n0,1\n1,2\nt,level\n0,5\n1,6\n2,7", "line 4 has 'level'"),
        ("t,u\n0,1\n1,1e999", "line 3 has '1e999'"),
        ("t;u\n0;1.5\n1;2,5", "line 3 has '2,5'.*decimal mark"),
        ("t   x   u depth\n0.1 0.5 1 3\n0.2 0.5   3", "line 3 has 3 values.*NA"),
        ("t x u depth\n1 5 1 3\n2 5 3", "line 3 has 3 values.*NA"),
        ('"t" "u"\n"1" 0 0.25\n"2" 0.5 0.5', "line 2 has 3 values.*row names"),
        ("u,t\n0,1\n####,2", "line 3 has '####'"),
        ('t,note,u\n0,"pipe,"3,7"\n1,ok,2', "line 2 has '7\"'"),
        ("t,u\n", "no row of numbers"),
        ("", "no row of numbers"),
    ],
)
def test_a_line_that_fits_nowhere_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        sheet(tmp_path, text).column("u")


@pytest.mark.parametrize(
    ("text", "line", "key", "readings"),
    [
        ("t;u\n0;950\n1;1.250", 3, "decimal", {",": [950, 1250], ".": [950, 1.25]}),
        ("t;u\n0;2.500\n1;1.250", 2, "decimal", {",": [2500, 1250], ".": [2.5, 1.25]}),
        ("t;u\n0;950\n1;1,250", 3, "decimal", {".": [950, 1250], ",": [950, 1.25]}),
        ("t\tu\n0\t12\n1\t1.250", 3, "decimal", {",": [12, 1250], ".": [12, 1.25]}),
        ('t,u\n0,"2,500"\n1,"1,250"', 2, "decimal", {".": [2500, 1250], ",": [2.5, 1.25]}),
        ("s,t,u\nA,0,1\n#B,1,2", 3, "comments", {True: [1], False: [1, 2]}),
        ("# t,u\n# u,x\n0,1\n1,2", 1, "header", {1: [1, 2], 2: [0, 1]}),
    ],
)
def test_two_readings_are_refused_with_the_key_that_chooses(tmp_path, text, line, key, readings):
    with pytest.raises(InputError, match=f"line {line} .*{key}"):
        sheet(tmp_path, text).column("u")
    for value, expected in readings.items():
        assert sheet(tmp_path, text, **{key: value}).column("u").tolist() == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("t;u\n0,5;950\n1;1.250", [950, 1250]),
        ("t;u\n0.5;950\n1;1.250", [950, 1.25]),
        ("t;u\n0;2,500\n1;1,250", [2.5, 1.25]),
        ("t u\n0 2.500\n1 1.250", [2.5, 1.25]),
        ("t,u\n0,950\n1,1.250", [950, 1.25]),
        ("t;u\n0;1.250.000\n1;1.250", [1250000, 1250]),
    ],
)
def test_other_numbers_or_the_delimiter_show_the_decimal_mark(tmp_path, text, expected):
    assert sheet(tmp_path, text).column("u").tolist() == expected


def test_a_long_table_takes_little_more_room_than_its_file(tmp_path):
    numbers = np.random.default_rng(0).random((60_000, 2))
    np.savetxt(tmp_path / "a.csv", numbers, "%.17g", ",", header="t,u", comments="")
    tracemalloc.start()
    found = Sheet(tmp_path / "a.csv")
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 1.5 * (tmp_path / "a.csv").stat().st_size
    assert (found.column("u") == numbers[:, 1]).all() and found.lines[-1] == 60_001


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or a locked spreadsheet"),
        (b"CDF\1" + bytes(100), "classic netCDF"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "none of the known formats"),
    ],
)
def test_another_format_is_named(tmp_path, content, message):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        Sheet(tmp_path / "a.csv")
