"""Each remedy that the table reader offers is followed, and must give the right numbers."""

import gzip
import re
import tomllib

import numpy as np
import openpyxl
import pytest
import scipy.io

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.tables.readings import read_readings
from fxpod.inputs.tables.table import read_matrix, read_table

RIGHT = [[0, 1.5], [0.25, 2.25], [0.5, 2.75], [0.75, 3.5], [1, 2.5], [1.25, 1.75]]
BODY = "".join(f"{x},{value}\n" for x, value in RIGHT)
CLEAN = "x,value\n" + BODY
SPACED = "id x value note\n" + "".join(
    f"W{i} {x:.2f} {v:.2f} ok\n" for i, (x, v) in enumerate(RIGHT)
)
NAMED = SPACED.replace(" ", ",")
ERRORS = "x,value,error\n" + BODY.replace("\n", ",0.1\n")
WARM = [[x, 1000 + value] for x, value in RIGHT]


@pytest.fixture
def attempt(tmp_path):
    """Gives what the reader says, and the numbers unless it refuses."""

    def attempt(content, extra=False, **keys):
        path = tmp_path / "t.csv"
        if content is not None:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        try:
            readings = read_readings(DataSection(file=path, **keys), 1, extra)
        except InputError as error:
            return str(error), None
        columns = [readings.points, readings.values]
        columns += [readings.sigma] * isinstance(keys.get("sigma"), str)
        return " ".join(readings.warnings), np.c_[*columns].tolist()

    return attempt


def setting(message):
    """The first setting in a message, as a case file would read it."""
    return tomllib.loads(re.search(r'data\.(\w+ = (\[.*?\]|"."|\w+))', message)[1])


def rows(table):
    return "".join(",".join(map(str, row)) + "\n" for row in table)


@pytest.mark.parametrize(
    ("content", "keys", "right"),
    [
        (CLEAN + "2,-9999\n", {}, RIGHT),
        (CLEAN + "2,-9999.123456789\n" * 9, {}, RIGHT),
        (CLEAN + "2,9.969209968386869e36\n", {}, RIGHT),
        (CLEAN + "2,-9999\n3,-777\n", {"missing": [-9999]}, RIGHT),
        ((CLEAN + "2,-9999.9\n").replace(",", ";").replace(".", ","), {}, RIGHT),
        (CLEAN + "2,<0.1\n", {}, RIGHT),
        (CLEAN + '2,6" \\ off\n', {}, RIGHT),
        (CLEAN + "2,low\n3,high\n", {"missing": ["low"]}, RIGHT),
        (CLEAN + "2,ERR\n" * 20, {}, RIGHT),
        (SPACED + "W9 2.00 ERR ok\n" * 20, {}, RIGHT),
        (ERRORS + "2,3,-99\n", {"sigma": "error"}, [[*row, 0.1] for row in RIGHT]),
        ("x;value\n1;1,234\n", {}, [[1, 1234]]),
        ("x,value,error\n" + BODY.replace("2.25\n", "2.25,0.1\n"), {}, RIGHT),
        ("a,b\n1,2\n" + CLEAN, {}, RIGHT),
        ("x,depth\n" + rows(WARM * 3) + "\n" + CLEAN, {}, RIGHT),
        ("# a title\n" + BODY, {}, RIGHT),
        ("0,1\n" + BODY, {"coordinates": [1], "values": 2}, RIGHT),
    ],
)
def test_a_setting_copied_from_the_message(attempt, content, keys, right):
    said, _ = attempt(content, **keys)
    assert attempt(content, **keys | setting(said))[1] == right


@pytest.mark.parametrize(
    ("content", "keys", "advice", "more"),
    [
        (CLEAN.replace(",", ":"), {}, "data.delimiter to what", {"delimiter": ":"}),
        ("\n" + CLEAN, {"header": 1}, "the line that has them", {"header": 2}),
        ("\n" + BODY, {"header": 1}, "0 if none does", {"header": 0}),
        (
            "Site 4,March\n" + CLEAN.replace("x", "x (m)"),
            {"header": 1},
            "its number",
            {"header": 2},
        ),
        (CLEAN.replace("value", "values"), {}, 'Did you mean "values"', {"values": "values"}),
        (CLEAN.replace("value", "T"), {}, "a position from 1", {"values": 2}),
        (CLEAN, {"values": 3}, "from 1 to 2", {"values": 2}),
        (ERRORS.replace("error", "value"), {}, "give a position", {"values": 2}),
        (ERRORS.partition("\n")[2], {}, "by position", {"coordinates": [1], "values": 2}),
        (CLEAN, {"coordinates": [1, 2]}, "List 1 column", {"coordinates": [1]}),
        (CLEAN, {"values": "x"}, "a column of its own", {"values": "value"}),
        (SPACED, {"values": "id"}, "choose another", {"values": "value"}),
        ("x,value,b\n" + BODY.replace("\n", ",\n"), {"values": "b"}, "choice", {"values": 2}),
        ("x,value,b\n" + BODY.replace("\n", ",\n"), {"values": "*"}, "Leave out", {"values": 2}),
        (CLEAN, {"encoding": "utf-32"}, "remove the key encoding", {"encoding": None}),
        (
            CLEAN.replace("value", "напор").encode("cp1251"),
            {"values": "напор"},
            'encoding, as in "cp1251"',
            {"encoding": "cp1251"},
        ),
    ],
)
def test_a_key_that_the_message_describes(attempt, content, keys, advice, more):
    assert advice in attempt(content, **keys)[0]
    assert attempt(content, **keys | more)[1] == RIGHT


@pytest.mark.parametrize(
    ("content", "advice", "old", "new"),
    [
        (CLEAN.replace("2.25", "2.2S"), "Correct it", "2.2S", "2.25"),
        (CLEAN.replace(",", ";").replace("2.25", "2,25"), "one mark throughout", "2,25", "2.25"),
        (CLEAN.replace("0.5,", "off,off\n0.5,"), "remove the line", "off,off\n", ""),
        (SPACED.replace("W2", "W 2").replace("2.75 ok", "2.75"), "in quotes", "W 2", '"W 2"'),
        (SPACED.replace("W2", "#2"), "put the name in quotes", "#2", '"#2"'),
        (SPACED + "Well 7 2.00 ok\n", "write NA", "Well 7 2.00", '"Well 7" 2.00 NA'),
        (SPACED.replace("id", "well id"), "in quotes if it has spaces", "well id", '"well id"'),
        ("x,value\n" + BODY.replace("\n", ",7\n"), "one name", "value", "value,gain"),
        ("x,value\n" + rows([i, *r] for i, r in enumerate(RIGHT)), "one name", "x,", "row,x,"),
        ("x,depth,value\n" + BODY, "one name", "depth,", ""),
        (CLEAN + "0.4677,0.7202\n", "remove it", "0.4677,0.7202\n", ""),
        (CLEAN + "\n# time flow\n7,8\n", "remove them", "7,8\n", ""),
        (CLEAN.replace("0.5,", "\n# new battery\n0.5,"), "remove the comment", "# new battery", ""),
        (CLEAN + "\n" + rows(WARM), "remove them", rows(WARM), ""),
        (CLEAN.replace("0.5,", "x,T\n0.5,"), "under one header", "x,T\n", ""),
        (NAMED.replace("W1", "a, 1").replace("W4", "a, 1"), "quote", "a, 1", '"a, 1"'),
        (CLEAN.replace("2.25", "2.2\x005"), "plain text", "\0", ""),
    ],
)  # fmt: skip
def test_an_edit_that_the_message_describes(attempt, content, advice, old, new):
    assert advice in attempt(content)[0]
    assert attempt(content.replace(old, new))[1] == RIGHT


def test_a_code_that_is_also_a_coordinate_is_not_advised_as_a_key(attempt):
    content = "x,value\n" + rows([*WARM[:3], [0.6, 0], *WARM[3:]])
    said, _ = attempt(content)
    assert "line 5: 0 in value" in said and "write NA" in said and "missing" not in said
    assert attempt(content.replace(",0\n", ",NA\n"))[1] == WARM
    said, _ = attempt(ERRORS + "2,3,0\n", sigma="error")
    assert "write NA" in said and "missing" not in said
    assert attempt(ERRORS + "2,3,NA\n", sigma="error")[1] == [[*row, 0.1] for row in RIGHT]


@pytest.mark.parametrize("content", [ERRORS, ERRORS.partition("\n")[2]])
def test_the_position_of_sigma_is_advised_in_quotes(attempt, content):
    keys = {"coordinates": [1], "values": 2}
    assert "in quotes" in attempt(content, sigma="sd", **keys)[0]
    assert attempt(content, sigma="3", **keys)[1] == [[*row, 0.1] for row in RIGHT]


def test_the_other_table_can_be_chosen(attempt):
    content = CLEAN + "\nx,y,depth\n" + "1,2,3\n" * 3
    said, found = attempt(content)
    assert found == RIGHT
    assert attempt(content, values="depth", **setting(said)) == ("", [[1, 3]] * 3)


def test_thousands_far_down_a_file(attempt):
    content = "x;value\n" + "1;0,5\n" * 1001 + "2;1.234,5\n" + "1;0,5\n" * 1000
    assert attempt(content, **setting(attempt(content)[0]))[1][1001] == [2, 1234.5]


def test_an_unused_coordinate(attempt):
    content = ERRORS.replace("error", "y")
    assert "list it in data.coordinates" in attempt(content, extra=True)[0]
    assert attempt(content, True, coordinates=["x", "y"]) == ("", [[x, 0.1, v] for x, v in RIGHT])


def test_other_formats(attempt, tmp_path):
    path, packed = tmp_path / "t.csv", gzip.compress(CLEAN.encode())
    assert "Unpack it" in attempt(packed)[0]
    assert attempt(gzip.decompress(packed))[1] == RIGHT

    book = openpyxl.Workbook()
    for page, table in [(book.active, WARM), (book.create_sheet("March"), RIGHT)]:
        for row in table:
            page.append(row)
    book.save(path)
    assert '"March". Choose one with data.sheet' in attempt(None)[0]
    assert attempt(None, sheet="March")[1] == RIGHT

    scipy.io.savemat(path, {"a": WARM, "b": RIGHT}, appendmat=False)
    assert '"b". Choose one with data.sheet' in attempt(None)[0]
    assert attempt(None, sheet="b")[1] == RIGHT

    right = np.array(RIGHT)
    for array, advice in [(right[None], "a row for each"), (right + 0j, "real"), (right, "")]:
        with path.open("wb") as file:
            np.save(file, array)
        said, found = attempt(None)
        assert advice in said
    assert found == RIGHT


@pytest.mark.parametrize(
    ("content", "advice", "mended"),
    [
        ("1:2\n3:4\n", "save it with one of those", "1,2\n3,4\n"),
        ("1;2\n3,000;4\n", "decimal points", "1,2\n3.000,4\n"),
        ("1,2\n3,\n", "with 0 where there is none", "1,2\n3,4\n"),
    ],
)
def test_a_file_with_no_keys_of_its_own_is_not_sent_to_one(tmp_path, content, advice, mended):
    path = tmp_path / "k.csv"
    path.write_text(content)
    with pytest.raises(InputError, match=advice) as caught:
        read_matrix(path)
    assert not re.search(r"(fredholm|data|None)\.", str(caught.value))
    path.write_text(mended)
    assert read_matrix(path).tolist() == [[1, 2], [3, 4]]
    assert read_table(path, section=None).select([1, 2]).values.tolist() == [[1, 2], [3, 4]]
