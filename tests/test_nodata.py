"""Numbers that stand for no value are named, and honest readings are left in peace."""

import numpy as np
import pytest

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.nodata import Places, suspect_codes
from fxpod.inputs.tables.readings import read_readings


def grid(count, edges=False):
    axis = np.linspace(0, 1, count) if edges else np.arange(1, count + 1) / (count + 1)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def hill(points):
    return np.sin(np.pi * points).prod(axis=1)


POINTS = grid(11)
X, Y = POINTS.T
READINGS = (hill(POINTS) + np.random.default_rng(0).normal(0, 0.003, 121)).round(4)
BLANKED = {
    "one": np.arange(121) == 60,
    "a few": np.isin(np.arange(121), [17, 49, 60, 83]),
    "a strip": X > 0.7,
    "most": np.arange(121) % 8 > 0,
    "nearly all": np.arange(121) > 2,
}
CODES = [-99, -9999.9, -999.25, -777, 12345, 9999, -32768, 1.70141e38, -3.4028235e38, -1.797e308]


@pytest.fixture
def read(tmp_path):
    def read(*columns, **keys):
        header = ",".join(["x", "y", "value", "error"][: len(columns)])
        np.savetxt(tmp_path / "t.csv", np.c_[*columns], "%.10g", ",", header=header, comments="")
        return read_readings(DataSection(file=tmp_path / "t.csv", **keys), 2)

    return read


@pytest.mark.parametrize("rows", BLANKED)
@pytest.mark.parametrize("column", range(4))
def test_a_code_of_any_value_is_found_in_any_column(column, rows):
    honest = [X, Y[::-1], READINGS, np.full(121, 0.01)][column]
    places = Places(POINTS) if column == 2 else None
    for code in CODES:
        assert suspect_codes(np.where(BLANKED[rows], code, honest), places) == [code]


@pytest.mark.parametrize("rows", ["a few", "a strip", "most"])
@pytest.mark.parametrize(
    ("code", "offset", "scale"),
    [
        (-1, 0, 1),
        (-1, 0, 500),
        (0, 20, 5),
        (0, 0.5, 1),
        (-99, -200, 400),
        (999, 900, 200),
        (7, 0, 1),
    ],
)
def test_a_code_near_or_among_the_readings_is_found(code, offset, scale, rows):
    column = np.where(BLANKED[rows], code, offset + scale * READINGS)
    assert suspect_codes(column, Places(POINTS)) == [code]


def test_several_codes_do_not_hide_each_other(read):
    values = READINGS.copy()
    values[[3, 40, 41, 90]] = -9999, -8888, -8888, 99999
    readings = read(X, Y, values)
    assert readings.doubts == [f"{code} may be a no-data code" for code in (-9999, -8888, 99999)]
    assert "lines 5, 42, 43, 92" in readings.warnings[0]
    assert "missing = [-9999, -8888, 99999]" in readings.warnings[0]


def test_a_column_of_nothing_but_a_code(read):
    assert read(X, Y, np.full(121, -9999)).doubts == ["-9999 may be a no-data code"]


@pytest.mark.parametrize("column", [0, 1, 3])
def test_a_code_in_a_coordinate_or_in_sigma_is_a_doubt(read, column):
    columns = [X, Y, READINGS, np.full(121, 0.01)]
    columns[column] = np.where(BLANKED["a few"], 777, columns[column])
    assert read(*columns, sigma="error").doubts == ["777 may be a no-data code"]


def test_a_negative_code_in_sigma_is_refused(read):
    with pytest.raises(InputError, match=r"missing = \[-99\]"):
        read(X, Y, READINGS, np.where(X > 0.7, -99, 0.1), sigma="error")


@pytest.mark.parametrize("code", [-9999.9, "-9999.9"])
def test_a_stated_code_is_matched_in_quotes_and_in_single_precision(tmp_path, code):
    np.save(tmp_path / "t.npy", np.float32([[1, 2], [2, -9999.9], [3, 4]]))
    readings = read_readings(DataSection(file=tmp_path / "t.npy", missing=[code]), 1)
    assert (readings.values.tolist(), readings.doubts) == ([[2], [4]], [])


FIELDS = {
    "hill": hill,
    "hill on a warm edge": lambda p: 300 + 20 * hill(p),
    "hollow under a cold edge": lambda p: -1 - hill(p),
    "boundary layer": lambda p: (1 - np.exp(-60 * np.minimum(p, 1 - p))).prod(axis=1),
    "waves": lambda p: np.sin(2 * np.pi * p).prod(axis=1),
    "slope": lambda p: p[:, 0],
    "saturated": lambda p: np.minimum(130 * hill(p), 100),
    "plume": lambda p: np.maximum(0.1 - ((p - 0.5) ** 2).sum(axis=1), 0) ** 2 * 100,
    "peak": lambda p: np.exp(-60 * ((p - 0.5) ** 2).sum(axis=1)),
    "decades": lambda p: 10 ** (6 * p[:, 0] - 3),
}


@pytest.mark.parametrize("field", FIELDS)
def test_honest_readings_raise_no_alarm(field):
    rng = np.random.default_rng(1)
    lines = [np.linspace(0, 1, count)[:, None] for count in (7, 50)]
    layouts = [*(grid(n, edges=True) for n in (5, 8, 21)), POINTS, rng.random((150, 2)), *lines]
    for points in layouts:
        exact, places = FIELDS[field](points), Places(points)
        inside = (points % 1 > 0).all(axis=1) & (exact != 0)
        for noise in (0, 0.002, 0.05):
            values = exact + noise * np.ptp(exact) * rng.normal(size=len(exact)) * inside
            for digits in (0, 1, 2, 6):
                assert suspect_codes(values.round(digits), places) == [], (len(points), noise)


@pytest.mark.parametrize(
    "column",
    [
        [0, 0, 0, 5, 5, 5],
        [1, 10, 100, 1000, 10000],
        [0.01] * 20 + [0.5] * 3,
        [*range(990, 1000)],
        [*range(-99, 0)],
        [0, 0, 0, *range(30, 41)],
        np.geomspace(1e28, 1e33, 9),
    ],
)
def test_honest_coordinates_and_errors_raise_no_alarm(column):
    assert suspect_codes(np.array(column, dtype=float)) == []


@pytest.mark.parametrize(("code", "rows"), [(-777, [12_345]), (0, slice(30_000, 33_000))])
def test_a_long_column_is_not_cleared_by_its_sample(code, rows):
    points = grid(250)
    column = hill(points) + np.random.default_rng(0).normal(0, 0.003, len(points))
    assert suspect_codes(column, Places(points)) == []
    column[rows] = code
    assert suspect_codes(column, Places(points)) == [code]
