"""What a file holds besides its readings: other tables, summaries, markers and labels."""

import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.readings import read_readings
from fxpod.inputs.tables.table import read_matrix

FAULTS = Path(__file__).parent / "faults"
TABLE = np.random.default_rng(0).random((12, 3)).round(4)
OTHER = (np.random.default_rng(1).random((30, 3)) + 3).round(4)


def text(table, mark=",", labels=None):
    rows = [[f"{number:.4f}" for number in row] for row in table]
    rows = [[label, *row] for label, row in zip(labels, rows, strict=True)] if labels else rows
    return "".join(mark.join(row) + "\n" for row in rows)


def numbers(readings):
    return np.c_[readings.points, readings.values].tolist()


@pytest.fixture
def read(tmp_path):
    def read(content, dimension=2, **keys):
        (tmp_path / "t.csv").write_text(content)
        return read_readings(DataSection(file=tmp_path / "t.csv", **keys), dimension)

    return read


def fault(folder, file=None, **more):
    case = tomllib.loads((FAULTS / folder / "case.toml").read_text())
    keys = case["data"] | {"file": FAULTS / folder / (file or case["data"]["file"])} | more
    return read_readings(DataSection(**keys), len(case["domain"]["box"]))


@pytest.mark.parametrize(("file", "code"), [("r.csv", -99), ("minus9999.9.csv", -9999.9)])
def test_a_blanked_strip(file, code):
    readings = fault("nodata-codes", file)
    assert f"missing = [{code}]" in readings.warnings[0]
    assert readings.doubts == [f"{code} may be a no-data code"]
    control = fault("nodata-codes", "control.csv")
    assert numbers(fault("nodata-codes", file, missing=[code])) == numbers(control)


@pytest.mark.parametrize(
    ("folder", "control", "count", "warned"),
    [
        ("second-block-other-names", "control.dat", 31, True),
        ("footer-minimum-maximum", "control.csv", 31, True),
        ("las-header-marker", "control.las", 19, False),
    ],
)
@pytest.mark.parametrize("keys", [{}, {"header": 1}])
def test_a_file_reads_as_its_control(folder, control, count, warned, keys):
    readings = fault(folder, **keys)
    assert numbers(readings) == numbers(fault(folder, control))
    assert (len(readings.all_lines), bool(readings.warnings), readings.doubts) == (
        count,
        warned,
        [],
    )


@pytest.mark.parametrize(
    ("folder", "keys"),
    [("r-row-names", {}), ("r-row-names", {"header": 1}), ("quoted-header-line", {})],
)
def test_a_sampled_sine_comes_back(folder, keys):
    readings = fault(folder, **keys)
    np.testing.assert_allclose(readings.values, np.sin(np.pi * readings.points), atol=1e-4)
    assert readings.warnings == []


def test_a_numeric_cell_is_never_parsed_as_text(tmp_path):
    assert numbers(fault("xlsx-decimal-comma")) == [[1, 1.234], [2, 20.125], [3, 7]]
    book = openpyxl.Workbook()
    for row in [["x", 0.5], [1, 1.234], [2, "2,5"], [3, -1.5e-7], [4, "1.234,5"]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    for keys in ({}, {"decimal": ","}):
        readings = read_readings(DataSection(file=tmp_path / "t.xlsx", values="0.5", **keys), 1)
        assert readings.values[:, 0].tolist() == [1.234, 2.5, -1.5e-7, 1234.5]


@pytest.mark.parametrize("note", [None, "checked"])
def test_a_far_cell_costs_no_memory(tmp_path, note):
    book = openpyxl.Workbook()
    for row in [["x", "y", "value"], *TABLE.tolist()]:
        book.active.append(row)
    book.active["XFD3000"] = note
    book.active["XFD3000"].style = "Note"
    book.save(tmp_path / "t.xlsx")
    tracemalloc.start()
    readings = read_readings(DataSection(file=tmp_path / "t.xlsx"), 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert numbers(readings) == TABLE.tolist() and peak < 1e7  # The rectangle has 5e7 cells.


def test_a_coloured_cell_in_the_far_corner():
    assert fault("xlsx-far-cell").lines.tolist() == [*range(2, 102)]


def test_a_longer_table_of_another_shape_is_not_preferred_in_silence(read):
    content = "x,y,value\n" + text(TABLE) + "\nx,y,z,value\n" + text(np.c_[OTHER, OTHER[:, 0]])
    assert "line 1: another table" in read(content).warnings[0]
    assert numbers(read(content, header=1)) == TABLE.tolist()


SECOND = {
    "other names": "x,y,depth\n" + text(OTHER),
    "in a comment": "# x,y,depth\n" + text(OTHER),
    "in another order": "# y x value\n" + text(OTHER),
    "no name alike": "\neast,north,depth\n" + text(OTHER),
    "a title and units": "Depths\neast,north,depth\nm,m,m\n" + text(OTHER),
    "narrower": "\ntime,flow\n" + text(OTHER[:, :2]),
    "wider": "\nx,y,z,depth\n" + text(np.c_[OTHER, OTHER[:, 0]][:6]),
    "shorter": "\nx,y,depth\n" + text(OTHER[:2]),
    "labelled": "\nwell,x,y,depth\n" + text(OTHER[:6], labels=[*"ABCDEF"]),
    "another delimiter": "\nx;y;depth\n" + text(OTHER[:6], ";"),
}


@pytest.mark.parametrize("mark", [",", " ", "\t"])
@pytest.mark.parametrize("second", SECOND)
def test_a_second_table_is_not_read(read, second, mark):
    readings = read(("x,y,value\n" + text(TABLE) + SECOND[second]).replace(",", mark))
    assert numbers(readings) == TABLE.tolist()
    assert len(readings.all_lines) == 12 and "another table" in readings.warnings[-1]


def test_a_table_goes_on_under_its_own_names(read):
    top = "x,y,value\nm,m,K\n"
    readings = read(top + text(TABLE) + SECOND["narrower"] + top + text(TABLE))
    assert numbers(readings) == 2 * TABLE.tolist()
    readings = read("x,y,value,a\n" + text(np.c_[TABLE, TABLE[:, 0]]) + "# X,Y,Value,b\n1,2,3,4\n")
    assert numbers(readings) == [*TABLE.tolist(), [1, 2, 3]]


@pytest.mark.parametrize("remark", ["# battery was changed\n", "Logger restarted\nafter 5\n", "\n"])
def test_a_remark_does_not_end_a_table(read, remark):
    readings = read("x y value\n" + text(TABLE[:6], " ") + remark + text(TABLE[6:], " "))
    assert (numbers(readings), readings.doubts) == (TABLE.tolist(), [])


@pytest.mark.parametrize("between", ["\n", "Depths\n", "\n# east north depth\n"])
def test_what_may_be_a_second_table_is_a_doubt(read, between):
    depths = np.c_[TABLE[:, :2], OTHER[:12, 2]]
    readings = read("x,y,value\n" + text(TABLE) + between + text(depths))
    assert (len(readings.lines), readings.doubts) == (24, ["the file may hold a second table"])


def test_a_second_matrix_is_refused(tmp_path):
    (tmp_path / "k.csv").write_text("# a,b,c\n" + text(TABLE) + "# a,b,d\n" + text(TABLE))
    with pytest.raises(InputError, match="lines 14"):
        read_matrix(tmp_path / "k.csv")


STATISTICS = {
    "Keskiarvo": TABLE.mean(axis=0),
    "Écart-type": TABLE.std(axis=0, ddof=1),
    "σ": TABLE.std(axis=0),
    "합계": TABLE.sum(axis=0),
    "Медиана": np.median(TABLE, axis=0),
    "Höchstwert": TABLE.max(axis=0),
    "25%": np.quantile(TABLE, 0.25, axis=0),
    "Anzahl": [12, 12, 12],
    "": TABLE.min(axis=0),
}
LABELS = {
    "series": [f"P{i}" for i in range(12)],
    "serial numbers": [str(i) for i in range(12)],
    "one odd": [*(f"P{i}" for i in range(11)), "Ref"],
    "words": ["Ash", "Bay", "Box", "Elm", "Fig", "Fir", "Gum", "Ivy", "Oak", "Rue", "Tea", "Yew"],
}


@pytest.mark.parametrize("labels", LABELS)
@pytest.mark.parametrize("names", [*([name] for name in STATISTICS), [*STATISTICS]], ids=str)
def test_summaries_in_any_language_are_skipped(read, labels, names):
    rows = text(TABLE, labels=LABELS[labels])
    summary = text([STATISTICS[name] for name in names], labels=names)
    for body in (rows + summary, summary + rows):
        readings = read("id,x,y,value\n" + body)
        assert (numbers(readings), len(readings.all_lines)) == (TABLE.tolist(), 12)
        assert "statistics" in readings.warnings[0]
    assert read("id,x,y,value\n" + rows).warnings == []


def test_an_unknown_statistic_goes_with_the_known_ones(read):
    summary = "Průměr,{:.2f},{:.2f},{:.2f}\nAsymétrie,0.3,0.1,0.2\n".format(*TABLE.mean(axis=0))
    body = text(TABLE, labels=LABELS["series"]) + summary
    assert numbers(read("id,x,y,value\n" + body)) == TABLE.tolist()


def test_subtotals_are_skipped(read):
    body = "".join(
        text([*part, part.mean(axis=0)], labels=["P1", "P2", "P3", "P4", "Media"])
        for part in np.split(TABLE, 3)
    )
    body += text([TABLE.sum(axis=0)], labels=["Suma"])
    assert numbers(read("id,x,y,value\n" + body)) == TABLE.tolist()


def test_summaries_with_no_labels(read):
    top, mean, deviation = "x,y,value\n" + text(TABLE), TABLE.mean(axis=0), TABLE.std(axis=0)
    assert numbers(read(top + text([mean, deviation]))) == TABLE.tolist()
    readings = read(top + text([mean]))
    assert (len(readings.lines), readings.doubts) == (13, ["a row may be a summary of the others"])


def test_the_corners_of_a_grid_are_no_summaries(read):
    x, y = np.mgrid[0:1:5j, 0:1:5j].reshape(2, -1)
    for sign in (1, -1):
        table = np.c_[x, y, sign * x * (1 - x) * y * (1 - y)]
        labels = ["Origin", *(f"P{i}" for i in range(23)), "Corner"]
        for readings in (read("id,x,y,value\n" + text(table, labels=labels)), read(text(table))):
            assert (len(readings.lines), readings.warnings) == (25, [])


@pytest.mark.parametrize(
    "marker",
    ["~A ", "~ASCII ", "; ", ";", "* ", "@", "$ ", "# Columns: ", "#Fields: ", "VARIABLES = "],
)
@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("keys", [{}, {"header": 1}])
def test_a_marker_before_the_names(read, marker, mark, keys):
    readings = read(marker + mark.join(["value", "y", "x"]) + "\n" + text(TABLE, mark), **keys)
    assert (numbers(readings), readings.warnings) == (TABLE[:, ::-1].tolist(), [])


@pytest.mark.parametrize(
    "top", ["#\tvalue\ty\tx", "~A\tvalue\ty\tx", '"value  y  x"', '"value,y,x"']
)
def test_names_written_unlike_the_rows(read, top):
    assert numbers(read(top + "\n" + text(TABLE, "\t"))) == TABLE[:, ::-1].tolist()


@pytest.mark.parametrize("label", ['"{}"', '"site {}"', "{}", "W{}"])
@pytest.mark.parametrize("mark", [" ", ",", "\t"])
@pytest.mark.parametrize("keys", [{}, {"header": 1}])
def test_rows_with_labels_that_have_no_name(read, label, mark, keys):
    rows = text(TABLE, mark, [label.format(i + 1) for i in range(12)])
    readings = read(mark.join(["x", "y", "value"]) + "\n" + rows, **keys)
    assert numbers(readings) == TABLE.tolist()
    assert (bool(readings.warnings), bool(readings.doubts)) == ('"' not in label, label == "{}")


def test_a_title_over_a_counting_column_gives_no_names(read):
    readings = read("North field\n1 0.5 7.5\n2 0.5 8.5\n3 0.5 9.5\n")
    assert (numbers(readings)[0], readings.doubts) == ([1, 0.5, 7.5], [])


def test_a_name_with_a_space_does_not_stand_in_for_a_number(read):
    rows = text(TABLE, " ", LABELS["series"])
    readings = read("id x y value\n" + rows + "Well 7 0.5000 0.2500\n")
    assert (numbers(readings), len(readings.all_lines)) == (TABLE.tolist(), 13)
    assert "line 14: skipped" in readings.warnings[0]
    readings = read("id x y value\n" + text(TABLE, " ", LABELS["words"]) + "Well 1 0.5000 0.2500\n")
    assert readings.doubts == ["part of a name may be read as a number"]
    rows = "".join(f"{x:.4f} {y:.4f} {value:.4f} P1\n" for x, y, value in TABLE)
    assert numbers(read("x y value id\n" + rows + "0.5000 0.2500 12 Main\n")) == TABLE.tolist()


@pytest.mark.parametrize("count", [3, 4, 9, 25])
def test_coarse_or_regular_numbers_are_no_summaries(read, count):
    rng, index = np.random.default_rng(count), np.arange(count)
    for x in (index + 1, index // 3 / 2, rng.random(count).round(1)):
        for values in (2 * x, 0 * x, rng.integers(0, 4, count)):
            labels = [f"P{i}" if rng.random() < 0.7 else f"Old {chr(65 + i)}" for i in index]
            body = "".join(map("{},{:g},{:g}\n".format, labels, x, values))
            assert len(read("id,x,value\n" + body, 1).lines) == count
            assert len(read(text(np.c_[x, values]), 1).lines) == count


def test_a_title_is_not_taken_for_names_that_lack_the_first(read):
    readings = read("Survey of north\n# id x y value\n" + text(TABLE, " ", LABELS["series"]))
    assert (numbers(readings), readings.warnings) == (TABLE.tolist(), [])


def test_a_remark_does_not_end_a_second_table(read):
    second = "# x y depth\n" + text(OTHER[:9], " ") + "# battery was changed\n" + text(OTHER, " ")
    readings = read("# x y value\n" + text(TABLE, " ") + second)
    assert (numbers(readings), readings.doubts) == (TABLE.tolist(), [])


def test_the_same_names_in_other_units_are_another_table(read):
    content = "x,y,value\nm,m,K\n" + text(TABLE) + "x,y,value\nm,m,Pa\n" + text(OTHER)
    readings = read(content)
    assert numbers(readings) == TABLE.tolist() and "header = 15" in readings.warnings[0]
    assert numbers(read(content, header=15)) == OTHER.tolist()


def test_a_summary_of_the_readings_alone_is_a_doubt_and_a_stale_one_needs_its_word(read):
    top = "id,x,y,value\n" + text(TABLE, labels=LABELS["series"])
    readings = read(top + text([[0, 0, TABLE[:, 2].mean()]], labels=["Keskiarvo"]))
    assert readings.doubts == ["a row may be a summary of the others"]
    assert numbers(read(top + "Mittelwert,0.9,0.9,0.9\n")) == TABLE.tolist()
