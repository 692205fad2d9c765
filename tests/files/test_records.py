"""Tables, initial data and measurements from the files that people keep."""

import json
import logging

import h5py
import numpy as np
import pytest
from helpers import box, command, slow, write
from scipy.io import savemat

from hdg_burgers import HDG, InputError, Problem, ShortRecordWarning, Simulation, Table
from hdg_burgers.model.fields import Domain
from hdg_burgers.model.stored import Stored
from hdg_burgers.studies.fitting.measurements import read_measurements

# Tables from columns

RDB = """# A made-up station
#  7\t00060\tDischarge
agency_cd\tsite_no\tdatetime\ttz_cd\t7_00060\t7_00060_cd
5s\t15s\t20d\t6s\t14n\t10s
XXXX\t00000001\t2021-11-07 01:30\tEDT\t51\tP
XXXX\t00000001\t2021-11-07 01:00\tEST\tIce\tP
XXXX\t00000001\t2021-11-07 01:15\tEST\t-9999\tP
XXXX\t00000001\t2021-11-07 01:30\tEST\t66.5\tP
"""


def test_a_gauges_rdb_file(tmp_path, caplog):
    file = write(tmp_path / "gauge.rdb", RDB)
    with pytest.raises(InputError, match=r'line 6 has .Ice.*missing = \["Ice"\]'):
        Table(file=file)
    with caplog.at_level(logging.INFO, "hdg_burgers.files"):
        table = Table(file=file, missing=["ice", -9999], time_unit="h")
    assert table.axes["t"].tolist() == [0, 1] and table.values.tolist() == [51, 66.5]
    assert caplog.messages == [
        f"read {file}: 2 rows, and 2 left out; t from 0 to 1 h since 2021-11-07 01:30 EDT; "
        "7_00060 from 51 to 66.5"
    ]


@pytest.mark.parametrize(
    ("text", "keys", "axes"),
    [
        ("x,z\n0,1\n1,2", {"column": "z"}, "x"),
        ("x,T\n0,1\n1,2", {"column": "T"}, "x"),
        ("x,T (°C)\n0,1\n1,2", {}, "x"),
        ("time,T\n0,1\n1,2", {}, "t"),
        ("x,bed,surveyed\n0,1,2021-03-04\n1,2,2021-03-05", {}, "x"),
        ("x,y,bed\n0,7,1\n1,9,2", {"column": "bed", "columns": {"y": False}}, "x"),
        ("km;Sohle\nm;m\n0;1\n1;2", {"columns": {"x": "km"}}, "x"),
        ("t,Q (a),Q (b)\n0,5,1\n1,6,2", {"column": "Q (b)"}, "t"),
    ],
)
def test_which_column_is_which(tmp_path, text, keys, axes):
    table = Table(file=write(tmp_path / "a.csv", text), **keys)
    assert {name: each.tolist() for name, each in table.axes.items()} == {axes: [0, 1]}
    assert table.values.tolist() == [1, 2]


def test_dates_at_repeated_points_are_an_axis(tmp_path):
    text = "day,x,q\n2021-03-04,0,1\n2021-03-06,0,3\n2021-03-04,5,2\n2021-03-06,5,4"
    table = Table(file=write(tmp_path / "a.csv", text), time_unit="d")
    assert table.axes["t"].tolist() == [0, 2] and table.values.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("x,z\n0,1\n1,2", {}, "beside its axes, x and z.*with column"),
        ("t,flow\n0,10%\n1,20%", {}, "line 2 has '10%'"),
        ("t,flow,id\n0,10%,1\n1,20%,2", {}, "which of flow, id"),
        ("t,flow\n0,1\n1,2", {"time_unit": "min"}, "time_unit does not apply.*plain numbers"),
        ("t,flow\n0,1\n1,2", {"sheet": "A"}, "no workbook"),
        ("t,flow\n0,1\n1,2", {"decimals": ","}, "Did you mean 'decimal'"),
        ("a,b\n0,1\n1,2", {}, "It has a, b.*columns"),
    ],
)
def test_a_message_names_the_cause(tmp_path, text, keys, message):
    with pytest.raises(InputError, match=message):
        Table(file=write(tmp_path / "a.csv", text), **keys)


# Tables from arrays

T = np.array([0, 1.0, 3])
X = np.array([5, 4, 2.0, 0])
VALUES = np.add.outer(10 * T, X)


def saved(path, **arrays):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    elif path.suffix == ".mat":
        savemat(path, arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"t": T, "x": X, "q": VALUES},
        {"time": T, "x": X, "q": VALUES.T, "nu": 0.1},
        dict(zip("tx", np.meshgrid(T, X), strict=True)) | {"q": VALUES.T},
        {"t": T.repeat(4), "x": np.tile(X, 3), "q": VALUES.ravel()},
    ],
    ids=["t by x", "x by t", "mesh grid", "rows"],
)
def test_a_table_from_arrays(tmp_path, name, arrays):
    table = Table(file=saved(tmp_path / name, **arrays))
    assert table.description() == Table(VALUES, t=T, x=X).description()


def test_equal_lengths_need_the_axes_and_a_bare_array_its_points(tmp_path):
    file = saved(tmp_path / "a.npz", t=T, x=T, q=VALUES[:, :3], other=T)
    with pytest.raises(InputError, match="which of q, other.*name"):
        Table(file=file)
    with pytest.raises(InputError, match="axes = "):
        Table(file=file, name="q")
    assert (Table(file=file, name="q", axes=["x", "t"]).values == VALUES[:, :3].T).all()
    np.save(tmp_path / "q.npy", X)
    with pytest.raises(InputError, match="there is no t, x, y or z"):
        Table(file=tmp_path / "q.npy")
    assert (Table(file=tmp_path / "q.npy", y={"linspace": [0, 1, 4]}).values == X).all()


def test_numpys_dates(tmp_path):
    stamps = np.array(["2021-03-04T08", "2021-03-04T09", "2021-03-04T11"], "M8[ns]")
    table = Table(file=saved(tmp_path / "a.npz", t=stamps, q=T), time_unit="h")
    assert table.axes["t"].tolist() == T.tolist()


# Initial data


def initial(folder, text, at, bounds=((0.0,), (1.0,)), **keys):
    domain = Domain(np.array(bounds), (), True, ())
    stored = Stored(domain, {"file": write(folder / "u.csv", text), **keys}, False)
    return stored.values(0, np.array(at, float).reshape(len(bounds[0]), -1))[0]


@pytest.mark.parametrize(
    ("text", "message", "keys", "middle"),
    [
        ("0,10\n1,20\n2,30", "line 1 has '0,10'.*decimal", {"decimal": ","}, 1.2),
        ("0\n5.5\n5.5\n5.5", "line 1 may be data.*header", {"header": 1}, 5.5),
        ("0\n0.0\n0.5\n1.0", "line 1 may be data.*header", {"header": 1}, 0.5),
        ("0\n5.5\n4.5", "line 1 may be data.*header", {"header": False}, 5.5),
        ("x,u,T\n0,1,280\n0.5,2,290\n1,3,280", "line 3.*temperature", {"columns": {"t": False}}, 2),
    ],
)
def test_initial_data_with_two_readings(tmp_path, text, message, keys, middle):
    with pytest.raises(InputError, match=message):
        initial(tmp_path, text, 0.5)
    assert initial(tmp_path, text, 0.5, **keys) == pytest.approx(middle)


@pytest.mark.parametrize(
    "text",
    [
        "0\n0.25\n0.5\n0.75\n1",
        "0\n0.125\n0.25\n0.375\n0.5\n0.625\n0.75\n0.875\n0.9",
        "u\n\n0\n\n0.5\n\n1\n\n",
        "# A title\n\n0\n0.5\n1",
        "2021-03-04\n--\n0\n0.5\n1",
        "u\nm/s\n0\n0,5\n1",
        "X,T,U\n0,0,0\n1,0,1\n0,5,7\n1,5,7",
        "x,u,date\n0,0,2021-03-04\n1,1,2021-03-05",
        "date,x,u\n2021-03-05,0,7\n2021-03-05,1,7\n2021-03-04,0,0\n2021-03-04,1,1",
        "x,u,T [K]\n0,0,280\n1,1,290",
    ],
)
def test_initial_data_with_one_reading(tmp_path, text):
    assert initial(tmp_path, text, 0.5) == pytest.approx(0.5)


@pytest.mark.parametrize("text", ["u\n1\n2\n\n4\n5", 'u\n1\n2\n""\n4', "\n\nu\n\n1\n2\n3"])
def test_a_gap_in_a_single_column_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="line 4 is blank"):
        initial(tmp_path, text, 0.5)


def test_points_far_from_the_origin_keep_their_places(tmp_path):
    def rows(*columns):
        return "".join(",".join(map(repr, row)) + "\n" for row in np.column_stack(columns).tolist())

    far = 5e6
    uneven = np.linspace(0, 1, 11) + 0.03 * np.sin(np.linspace(0, 4 * np.pi, 11))
    found = initial(tmp_path, "x,u\n" + rows(far + uneven, uneven), far + 0.33, [[far], [far + 1]])
    assert found == pytest.approx(0.33, abs=1e-8)
    points = np.random.default_rng(0).random((400, 2))
    values = np.sin(9 * points.sum(1))
    inner = (np.abs(points - 0.5) < 0.3).all(1)
    text = "x,y,u\n" + rows(far + points, values)
    found = initial(tmp_path, text, far + points[inner].T, [[far] * 2, [far + 1] * 2])
    np.testing.assert_allclose(found, values[inner], atol=1e-6)


# Measurements


def measured(folder, text, dim=1, components=1, **keys):
    found = read_measurements(write(folder / "m.csv", text), dim, components, **keys)
    return np.c_[found.times, found.points, found.components, found.values].tolist()


@pytest.mark.parametrize(
    ("header", "sensors"),
    [
        ("Time;Up (m/s);Down (m/s);note", {"up": 0.25, "Down": [0.5]}),
        ("t;0,25;0,5;note", None),
        ("t;x = 0.25;u(0.5);note", None),
        ("t;1;2;note", {"1": 0.25, "2": 0.5}),
    ],
)
def test_a_column_for_each_sensor(tmp_path, header, sensors):
    text = f"{header}\n08:00;1;2;dry\n08:30;;4;\n09:00;5;NA;wet"
    keys = {"sensors": sensors, "time_unit": "h", "time_origin": "07:00"}
    expected = [[1, 0.25, 0, 1], [1, 0.5, 0, 2], [1.5, 0.5, 0, 4], [2, 0.25, 0, 5]]
    assert measured(tmp_path, text, **keys) == expected


def test_sensors_of_a_vector(tmp_path):
    sensors = {name: {"x": 0.1, "y": 0.2, "component": name[-1]} for name in ("A_u", "A_v")}
    found = measured(tmp_path, "t,A_v,A_u,B\n1,2,3,4", 2, 2, sensors=sensors)
    assert found == [[1, 0.1, 0.2, 0, 3], [1, 0.1, 0.2, 1, 2]]


@pytest.mark.parametrize(
    ("text", "sensors", "message"),
    [
        ("t,1,2\n0,1,2", None, "no x.*sensors"),
        ("t,0.25,far\n0,1,2", None, "no x.*sensors"),
        ("t,a\n0,1", {"b": 0.5}, "no column 'b'"),
        ("t,a\n0,1", {"a": [0.5, 1]}, r"sensors.a must be a point \[x\]"),
        ("t,a\n0,1\n1,broken", {"a": 0.5}, "line 3 has 'broken'"),
    ],
)
def test_doubtful_sensors_are_refused(tmp_path, text, sensors, message):
    with pytest.raises(InputError, match=message):
        measured(tmp_path, text, sensors=sensors)


def test_measurements_may_be_complex_by_rounding(tmp_path):
    arrays = {"t": T, "x": X, "u": VALUES + 1e-9j}
    for data in (arrays, saved(tmp_path / "a.mat", **arrays)):
        assert (read_measurements(data, 1, 1).values == VALUES.ravel()).all()


# Runs


@pytest.mark.parallel
def test_a_record_that_covers_little_of_the_run_is_warned_of(folder):
    def start(table, **times):
        data = {"initial": 0, "source": "q", "parameters": {"q": table}, "periodic": ["x"]}
        Simulation(Problem(box(4, "interval"), 0, **data), HDG(1), courant=0.8, **times).close()

    record = Table(file=write(folder / "q.csv", "t,q\n0,1\n2,3"))
    start(record, end_time=4)
    start(Table([1, 3], t=[0, 2]), end_time=120)
    for times in ({"end_time": 120}, {"start_time": 1e9, "end_time": 1e9 + 1}):
        with pytest.raises(ShortRecordWarning, match="q has times from 0 to 2 in q.csv"):
            start(record, **times)


CASE = """
[parameters]
q = { file = "q.csv", time_unit = "h", time_origin = 2021-03-04 08:00:00 }
a = 1
[problem]
viscosity = 0
initial = { file = "u.csv" }
source = "a*q"
[mesh]
box = [[0], [1]]
cells = 4
[boundary]
periodic = ["x"]
[method]
degree = 1
[time]
end = 1
courant = 0.8
[fit]
data = "m.csv"
unknowns = ["a"]
sensors = { left = 0.2, right = 0.7 }
time_unit = "h"
time_origin = "2021-03-04 08:00"
"""


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_commands_say_once_what_they_read(tmp_path, ranks):
    write(tmp_path / "q.csv", "when,q\n2021-03-04 07:00,2\n2021-03-04 09:00,2")
    write(tmp_path / "u.csv", "x,u\n0,1\n1,1")
    write(tmp_path / "m.csv", "when,left,right\n2021-03-04 08:30,4,\n2021-03-04 09:00,7,7")
    out, err = command("fit", write(tmp_path / "case.toml", CASE), "--json", ranks=ranks)
    assert json.loads(out)["values"]["a"] == pytest.approx(3)
    assert sorted(line.split("/")[-1] for line in err.splitlines() if "read " in line) == [
        "m.csv: 2 rows; t from 0.5 to 1 h since 2021-03-04 08:00; left from 4 to 7; "
        "right from 7 to 7",
        "q.csv: 2 rows; t from -1 to 1 h since 2021-03-04T08:00:00; q from 2 to 2",
        "u.csv: 2 rows; x from 0 to 1; u from 1 to 1",
    ]
    out, err = command("run", tmp_path / "fitted.toml", "--json", "--quiet", ranks=ranks)
    assert json.loads(out)["mass"] == pytest.approx(7) and "read " not in err
