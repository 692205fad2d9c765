"""A table is read from a file, or refused with its name."""

import pytest
from helpers import ring, start, summary, write

from hdg_burgers import (
    InputError,
)


@pytest.mark.parametrize(
    "header", ["Time (s);Level;Flow", "Time\uff08s\uff09;Level;Flow\uff08m3/s\uff09"]
)
def test_a_case_reads_a_spreadsheets_gauge(tmp_path, header):
    write(
        tmp_path / "gauge.csv",
        f"\ufeffStation 4\n{header}\n0,2;9;0\n0;9;0\n0,3;9;0,5\n0,4;9;0\n",
    )
    text = '[parameters]\ngauge = { file = "gauge.csv", column = "flow" }\n'
    text += "[problem]\nviscosity = 0\ninitial = 0\n[mesh]\nbox = [[0], [1]]\ncells = 32\n"
    text += '[boundary]\nxmin = { flux = "-gauge" }\nxmax = { flux = 0 }\n'
    text += "[method]\nshock_capturing = true\n[time]\nend = 1\ncourant = 0.8"
    assert summary(write(tmp_path / "case.toml", text))["mass"] == pytest.approx(0.05, rel=1e-12)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": [0, 1], "values": [1, 2, 3]}, r"shape \(3,\), and x need \(2,\)"),
        ({"x": [0, 0, 1], "values": 1}, "point 0 twice"),
        ({"y": [0, 1], "values": 1}, "axis y, which the mesh lacks"),
        ({"x": [0, 1], "values": [1, "a"]}, "finite numbers"),
        ({"file": "nowhere.csv"}, "does not exist"),
        ({"x": [0, 1], "value": 1}, "Did you mean 'values'"),
    ],
)
def test_a_bad_table_is_named(table, message):
    with pytest.raises(InputError, match=f"parameters.a.*{message}"):
        start(ring(4, 1, initial="a", parameters={"a": table}))
