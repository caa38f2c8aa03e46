import numpy as np
import pytest

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.readings import read_readings

TABLE = "Value,Y,X,error\n5,2,1,0.1\n6,2,1,0.2\n"


@pytest.fixture
def read(tmp_path):
    def read(text, dimension=2, extra=False, **keys):
        (tmp_path / "t.csv").write_text(text)
        return read_readings(DataSection(file=tmp_path / "t.csv", **keys), dimension, extra)

    return read


def test_columns_are_found_by_name_and_repeated_locations_stay(read):
    readings = read(TABLE)
    assert (readings.points.tolist(), readings.values.tolist()) == ([[1, 2], [1, 2]], [[5], [6]])
    assert (readings.names, readings.sigma, readings.warnings) == (["Value"], None, [])
    assert (readings.columns, readings.lines.tolist()) == (("Value", "Y", "X", "error"), [2, 3])


@pytest.mark.parametrize(("top", "warned"), [("", 0), ("# three word title\n", 1), ("a b\n", 1)])
def test_columns_with_no_names_are_taken_in_order(read, top, warned):
    readings = read(top + "1 2 5\n3 4 6\n")
    assert (readings.points.tolist(), readings.values.tolist()) == ([[1, 2], [3, 4]], [[5], [6]])
    assert len(readings.warnings) == warned


def test_sigma_is_a_constant_or_a_column(read):
    assert read(TABLE, sigma=2).sigma.tolist() == [2, 2]
    assert read(TABLE, sigma="error").sigma.tolist() == [0.1, 0.2]
    assert read("1,5,0.1\n", 1, coordinates=[1], values=2, sigma="3").sigma.tolist() == [0.1]


def test_a_sensor_may_have_more_coordinates_than_the_domain_or_none(read):
    assert read(TABLE, 1, extra=True, coordinates=["x", "y"]).points.shape == (2, 2)
    assert "column y is not used" in read(TABLE, 1, extra=True).warnings[0]
    assert read("5\n6\n7\n", 0).points.shape == (3, 0)
    assert read("value\n0,5\n0,25\n", 0, decimal=",").values.tolist() == [[0.5], [0.25]]


def test_data_sets_by_pattern_keep_rows_that_only_some_lack(read):
    readings = read("x,Frame_1,other,frame_2\n1,5,a,6\n2,,b,7\n3,,c,\n", 1, values="frame_*")
    assert readings.names == ["Frame_1", "frame_2"]
    np.testing.assert_equal(readings.values, [[5, 6], [np.nan, 7]])
    assert ["line 4" in readings.warnings[0], "line 3" in readings.warnings[1]] == [True, True]
    assert read(TABLE, values="*", sigma="error").names == ["Value"]
    assert read("x,T*,T2\n1,2,3\n", 1, values="T*").names == ["T*"]


@pytest.mark.parametrize(
    ("text", "keys", "message", "key"),
    [
        (TABLE, {"coordinates": ["x"]}, "1 coordinate", "data.coordinates"),
        (TABLE, {"coordinates": [1, 2, 3]}, "3 coordinate", "data.coordinates"),
        (TABLE, {"coordinates": ["x", 3]}, "used twice", "data.coordinates"),
        (TABLE, {"values": 9}, "no column 9", "data.values"),
        (TABLE, {"values": "frame_*"}, "no column", "data.values"),
        (TABLE, {"sigma": "sd"}, "no column", "data.sigma"),
        (TABLE + "7,1,1,0\n", {"sigma": "error"}, "line 4: error is 0", None),
        ("1,2,3,4\n", {}, "by position", "data.coordinates"),
        ("x,y,a,b\n1,2,3,\n", {"values": ["a", "b"]}, "no readings in b", "data.values"),
    ],
)
def test_refusal(read, text, keys, message, key):
    with pytest.raises(InputError, match=message) as caught:
        read(text, **keys)
    assert caught.value.key == key
