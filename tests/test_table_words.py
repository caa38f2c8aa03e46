"""The labels and the sensors' names that a table gives."""

import numpy as np
import openpyxl
import pytest

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.readings import read_readings


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_readings(DataSection(file=tmp_path / "t.csv", **keys), 1)

    return read


@pytest.mark.parametrize(
    ("top", "keys", "labels"),
    [
        ("X,Value,b", {}, {}),
        ("x [mm],T (°C),b", {"values": "T"}, {"x": "x [mm]", "state": "T (°C)"}),
        ("x,Head,b\nm,ft,-", {"values": 2}, {"x": "x (m)", "state": "Head (ft)"}),
        ("x,value,b\n[m],-,s", {}, {"x": "x [m]"}),
        ("x,Head 1 (m),Head 2 (m)", {"values": "Head*"}, {"state": "Head (m)"}),
        ("x,Jan,Feb\n,m,m", {"values": "*"}, {"state": "state (m)"}),
        ("x,T1 (K),T2 (°C)", {"values": "*"}, {}),
        ("x,frame_1,frame_2", {"values": "*"}, {}),
        ("x,t=1 (s),t=2 (s)", {"values": "*"}, {}),
        ("x,0.5,1.5", {"values": 2}, {}),
        ("# three word title", {"coordinates": [1], "values": 2}, {}),
    ],
)
def test_labels(read, top, keys, labels):
    assert read(top + "\n1.5,2.5,3.5\n2.5,3.1,4.7\n", **keys).labels == labels


@pytest.mark.parametrize(
    ("text", "keys", "names"),
    [
        ("Well ID,x,value\n007,1,5\n8,2,NA\n9,3,6\n", {}, ["007", "9"]),
        ('id,x,value,Name\n1,1,5,"a, b"\n2,2,6,=c\n', {}, ["a, b", "=c"]),
        ("x value Pegel\n1 5 P1\n2 6 P2\n1 7 P1\n", {}, ["P1", "P2", "P1"]),
        ("x,value,who,when\n1,5,A,2024-01-02\n2,6,B,2024-01-03\n", {}, ["A", "B"]),
        ("x,value,flag\n1,5,ok\n2,6,ok\n", {}, None),
        ("x,value,note\n1,5,wet\n2,6,\n", {}, None),
        ("x,value,a,b\n1,5,A,C\n2,6,B,D\n", {}, None),
        ("x,value,a,b\n1,5,A,C\n2,6,B\n", {"names": "b"}, ["C", ""]),
        ("k,x,T\n3,1,5\n4,2,6\n", {"names": 1, "values": "*"}, ["3", "4"]),
    ],
)
def test_sensor_names(read, text, keys, names):
    readings = read(text, **keys)
    assert (None if readings.sensor_names is None else readings.sensor_names.tolist()) == names
    assert readings.values.shape[1] == 1


def test_names_in_a_workbook_and_an_array(tmp_path):
    book = openpyxl.Workbook()
    for row in [("station", "x", "value"), (1.5, 1, 5), ("B", 2, 6)]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    array = np.array([("1.5", 1, 5), ("B", 2, 6)], [("who", "S3"), ("x", "f8"), ("value", "f8")])
    np.save(tmp_path / "t.npy", array)
    for name in ("t.xlsx", "t.npy"):
        readings = read_readings(DataSection(file=tmp_path / name), 1)
        assert readings.sensor_names.tolist() == ["1.5", "B"]


def test_a_column_of_names_that_is_not_there(read):
    with pytest.raises(InputError, match='no column "well"') as caught:
        read("x,value\n1,5\n", names="well")
    assert caught.value.key == "data.names"
