import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from support import shared

from fxpod import limits
from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import TableFormat
from fxpod.inputs.tables.table import read_matrix, read_table

HEADER = "x,y,value\n"
BODY = "0.5,1.25,-3.5\n2,0.75,1200.5\n-1.5,4,2e-05\n"
CLEAN = HEADER + BODY
VALUES = [[0.5, 1.25, -3.5], [2, 0.75, 1200.5], [-1.5, 4, 2e-5]]
NAMES = ["x", "y", "value"]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def save(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="module")
def read(save):
    def read(content, columns=NAMES, **form):
        return read_table(save(content), TableFormat(**form)).select(columns)

    return read


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": each_line("{:>8} {:>8} {:>8}"),
    "tabs and spaces": each_line("{} {}\t{}"),
    "aligned by tabs": "x\t\ty\t\tvalue\n0.5\t\t1.25\t-3.5\n2\t\t\t0.75\t1200.5\n-1.5\t4\t\t2e-5\n",
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "decimal commas in quotes": each_line('"{}","{}","{}"').replace(".", ","),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands by points": EUROPEAN.replace("1200", "1.200"),
    "thousands by spaces": EUROPEAN.replace("1200", "1\u202f200"),
    "typeset minus": CLEAN.replace("-", "−"),
    "full width": CLEAN.replace("-3.5", "－３．５"),
    "fortran": CLEAN.replace("2e-05", "2.0D-05"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": ("Température\n" + CLEAN.replace("value", "value (°C)")).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "title": "Survey, site 4, March\n\n" + CLEAN,
    "padded title": "Survey 2024,,\nGain,40,\n,,\n" + CLEAN + ",,\n",
    "instrument": "[Setup]\n" + "Gain=40\nSize=3,1\nrate 5 Hz\n12\n" * 30 + "[Data]\n" + CLEAN,
    "comments": "# a, b, c\n" + HEADER + "# d, e, f\n" + BODY + "#1,2,3\n% end\n",
    "comment after a row": CLEAN.replace("-3.5", "-3.5 # checked"),
    "header in a comment": "# made by hand\n# " + CLEAN.replace(",", " "),
    "units row": HEADER + "m,m,K\n" + BODY,
    "units row with gaps": HEADER + "[m],[m],\n" + BODY,
    "odd units row": HEADER + "furlong,furlong,counts\n" + BODY,
    "units in names": "x (m) y (m) value [K]\n" + BODY.replace(",", " "),
    "underlined": (HEADER + "---,---,-----\n" + BODY).replace(",", " "),
    "letter case and padding": " X , Y , VALUE \n" + BODY.replace(",", " , "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n \n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "a column with no name": "x,y,value,\n" + BODY.replace("\n", ",7\n"),
    "leading delimiter": each_line(",{},{},{}"),
    "quoted": each_line('"{}", "{}", "{}"'),
    "text columns": "id,x,y,value,note\n" + each_line('Well 7,{},{},{},"a, ""b""; 3"', BODY),
    "cell of two lines": "x,y,note,value\n" + each_line('{},{},"one\n1,2,3,4",{}', BODY),
    "stray quotes": "x,y,note,value\n" + each_line('{},{},6" pipe,{}', BODY),
    "ditto marks": "x,y,note,value\n" + each_line('{},{},",{}', BODY),
    "last text left out": "x,y,value,note\n" + BODY.replace("-3.5", "-3.5,dry"),
    "header repeated": CLEAN.replace("\n2,", "\n" + HEADER + "2,"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(read, form):
    rows = read(FORMS[form])
    assert (rows.values.tolist(), rows.warnings) == (VALUES, [])


@pytest.mark.parametrize("title", ["", "Survey of the north field\n", "# a comment\n"])
@pytest.mark.parametrize("body", [BODY, BODY.replace(",", " "), EUROPEAN.partition("\n")[2]])
def test_no_header(save, title, body):
    table = read_table(save(title + body))
    assert (table.names, table.width) == ((), 3)
    assert table.select([1, 2, 3]).values.tolist() == VALUES


def test_names_may_be_numbers(read):
    assert read("x,10,20\n" + BODY, ["20", "x"]).values[0].tolist() == [-3.5, 0.5]


@pytest.mark.parametrize("row", ["1,2,", "1,,3", "1,2", "1,2,3,4", "#N/A,2,3", "1,2,NaN", "1,2,NA",
    "1,2,-", "1,2,inf", "1,2,1e999", "--- page 2 ---"])  # fmt: skip
@pytest.mark.parametrize("line", [2, 3, 5])
def test_a_bad_row_is_skipped_with_its_line(read, row, line):
    lines = CLEAN.splitlines()
    lines.insert(line - 1, row)
    rows = read("\n".join(lines) + "\n")
    assert rows.values.tolist() == VALUES
    assert rows.lines.tolist() == sorted({2, 3, 4, 5} - {line})
    assert [warning.split(":")[0] for warning in rows.warnings] == [f"t.csv, line {line}"]


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_short_row_is_never_read_shifted(read, delimiter):
    text = ("x,y,value,error\n1,2,3,0.1\n4,6,0.1\n7,8,9,0.1\n").replace(",", delimiter)
    assert read(text).lines.tolist() == [2, 4]
    assert read(text, ragged=True).lines.tolist() == [2, 3, 4]


@pytest.mark.parametrize("footer", ["Mean,1,2,3\n", "End of file\n", "n,Total,2,3\n", "d,1,2,1e"])
def test_a_footer_is_skipped(read, footer):
    rows = read("id," + HEADER + each_line("a,{},{},{}", BODY) + footer)
    assert rows.values.tolist() == VALUES
    assert "line 5" in rows.warnings[0]


def test_a_name_that_looks_like_a_comment_is_not_dropped_in_silence(read):
    rows = read("id," + HEADER + '#1,1,2,3\n"#2",4,5,6\n')
    assert rows.lines.tolist() == [3]
    assert "line 2" in rows.warnings[0]


def test_a_long_table_keeps_its_lines_and_sums_up_its_gaps(read):
    text = "".join(f"{i},0.5,{i if i < 4500 or i % 10 else ''}\n" for i in range(2, 5000))
    rows = read(HEADER + text)
    np.testing.assert_array_equal(rows.values[:, 0], rows.lines)
    assert len(rows.lines) == 4998 - 50
    assert "lines 4500, 4510" in rows.warnings[0] and "and 40 more" in rows.warnings[0]


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (CLEAN + "1,2,-9999\n", "missing = [-9999]"),
        (HEADER + "1,2,3.125\n" * 12 + "1,2,3.1", "cut short"),
        ("x,y,value,error\n" + BODY, "more names"),
        ("x,y,value,note\n" + each_line("7,{},{},{},dry", BODY), "fewer names"),
        ("0,1,2\n" + BODY, "header = 1"),
    ],
)
def test_a_doubtful_reading_is_warned_of(read, text, doubt):
    assert doubt in read(text, [1, 2, 3]).warnings[0]


@pytest.mark.parametrize(
    ("text", "message", "form", "first"),
    [
        (HEADER.replace(",", ";") + "1;2;1,234\n", "line 2.*data.decimal", {"decimal": ","}, 1.234),
        (HEADER + '1,2,"1,234"\n', "line 2.*data.decimal", {"decimal": "."}, 1234),
        ("x;y;value\n1;2;1.234\n1;2;987\n", "line 2.*data.decimal", {"decimal": ","}, 1234),
        ("x;y;value\n0,5;2,5;1.234\n", "line 2.*data.decimal", {"decimal": ","}, 1234),
        (HEADER + "1,2,<0.1\n" + BODY, "line 2.*data.missing", {"missing": ["<0.1"]}, -3.5),
        ("a,b,c\n1,2,3\n" + CLEAN, "data.header", {"header": 3}, -3.5),
        (CLEAN.replace(",", ":"), "data.delimiter", {"delimiter": ":"}, -3.5),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(read, text, message, form, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **form).values[0, 2] == first


def test_a_code_page_can_be_stated(read):
    raw = CLEAN.replace("value", "напор").encode("cp1251")
    with pytest.raises(InputError, match=r"data\.encoding"):
        read(raw, ["напор"])
    assert read(raw, ["напор"], encoding="cp1251").values[0] == -3.5


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows of numbers"),
        (HEADER, "no rows of numbers"),
        (CLEAN.replace("value", "values"), 'Did you mean "values"'),
        ("x,y,value,Value,value\n1,2,3,4,5\n", "positions 3, 5"),
        (CLEAN.replace("1200.5", "12OO"), 'line 3: "12OO" in value is not a number'),
        (CLEAN.replace("0.5,1.25", "about 1,1.25"), "line 2: .about 1"),
        (CLEAN + "1,2,1_000\n", "line 5"),
        (EUROPEAN + "1;2;3.5\n", "line 5.*decimal mark"),
        (HEADER + "0,5,1,5,2,5\n0,7,1,7,2,7\n", "unquoted decimal commas"),
        (HEADER + "1,2,\n3,4,\n", "no row has numbers"),
        (BODY, "no header"),
        (b"\xd0\xcf\x11\xe0 ", "Save it as .xlsx"),
        (b"PK\x03\x04 ", "workbook"),
        (b"\x93NUMPY ", "NumPy"),
        (b"MATLAB 5.0 MAT-file", "MATLAB"),
        (b"\x89PNG\0\0\0\1", "not text"),
    ],
)
def test_refusal(read, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(content)


def test_a_file_that_is_absent_a_folder_or_too_large_is_refused(save, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    for path, message in [
        (tmp_path / "a", "no such"),
        (tmp_path, "folder"),
        (save(CLEAN), "limit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(path)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Notes", 2024])
    sheet = book.create_sheet("March")
    for row in [["Survey"], [], NAMES, *VALUES, [1, 2, "#N/A"]]:
        sheet.append(row)
    book.save(path)
    rows = read_table(path).select(NAMES)
    assert (rows.values.tolist(), rows.lines.tolist()) == (VALUES, [4, 5, 6])
    assert "line 7" in rows.warnings[0]

    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r"data\.sheet"):
        read_table(path)
    assert read_table(path, TableFormat(sheet="march")).select(NAMES).values.tolist() == VALUES


def test_numpy_and_matlab_files(tmp_path):
    array = np.array(VALUES)
    np.save(tmp_path / "plain.npy", array)
    np.save(tmp_path / "named.npy", np.rec.fromarrays(array.T, names=NAMES))
    scipy.io.savemat(tmp_path / "plain.mat", {"a": array, "gain": 2.0, "note": "text"})
    scipy.io.savemat(tmp_path / "named.mat", dict(zip(NAMES, array.T, strict=True)))
    with h5py.File(tmp_path / "hdf5.mat", "w", userblock_size=512) as file:
        file["a"] = array.T
    with (tmp_path / "hdf5.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    for path in tmp_path.iterdir():
        columns = NAMES if path.stem == "named" else [1, 2, 3]
        assert read_table(path).select(columns).values.tolist() == VALUES
        assert read_matrix(path).tolist() == VALUES
    assert isinstance(read_matrix(tmp_path / "plain.npy"), np.memmap)

    scipy.io.savemat(tmp_path / "two.mat", {"a": 2 * array, "b": scipy.sparse.csc_array(array)})
    with pytest.raises(InputError, match=r"data\.sheet"):
        read_table(tmp_path / "two.mat")
    table = read_table(tmp_path / "two.mat", TableFormat(sheet="b"))
    assert table.select([1, 2, 3]).values.tolist() == VALUES


@pytest.mark.parametrize(
    "array", [[[1j * np.inf]], [[[1.0]]], [[None]], [["1"]], [], [[1, np.nan]]]
)
def test_an_array_that_is_no_finite_matrix_is_refused(tmp_path, array):
    np.save(tmp_path / "k.npy", array)
    with pytest.raises(InputError, match=r"k\.npy"):
        read_matrix(tmp_path / "k.npy")


@pytest.mark.parametrize("text", [BODY, EUROPEAN, ",a,b,c\n" + each_line("7,{},{},{}", BODY)])
def test_text_matrix(save, text):
    assert read_matrix(save(text)).tolist() == VALUES


@pytest.mark.parametrize("row", ["1,,3", "1,2", "1,2,3,4", "1,2,x", "1,2,inf"])
def test_a_matrix_with_a_missing_entry_is_refused(save, row):
    with pytest.raises(InputError, match="line 4"):
        read_matrix(save(BODY + row + "\n" + BODY))


def test_measured_wells():
    table = read_table(shared("measured/esrp_ObservationData.txt"))
    rows = table.select(["Longitude", "Latitude", "WL_elev"])
    assert (rows.lines.tolist(), rows.warnings) == (list(range(2, 207)), [])
    assert len(np.unique(rows.values[:, :2], axis=0)) == 166
    assert rows.values[:, 2].std() == pytest.approx(460, abs=5)


def test_measured_survey():
    rows = read_table(shared("measured/montes_claros_XYZ_area_40.txt")).select([1, 2, 3, 5])
    assert len(rows.values) == 1787 and rows.values[:, 3].max() < 2e4
    assert "lines 47, 924, 1326" in rows.warnings[0]


def test_measured_decay():
    path = shared("measured/nmr_CPMG_bunter.txt")
    rows = read_table(path).select(["x", "real", "imaginary"])
    np.testing.assert_array_equal(rows.values, np.loadtxt(path, skiprows=168, usecols=(0, 2, 3)))
    assert (rows.lines[0], rows.warnings) == (169, [])


PIECES = [*',;\t "#\n\n\n', "1", "2.5", "3,5", "1.234", "x", "NA", "m", "mean", "1,2,3\n", HEADER]


@given(st.binary() | st.text() | st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_file_gives_numbers_or_an_input_error(save, content):
    for reader in (read_matrix, lambda path: read_table(path).select([1]).values):
        try:
            values = reader(save(content))
        except InputError as error:
            assert "t.csv" in str(error)
        else:
            assert values.size and np.isfinite(values).all()


@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7) | st.integers(-2000, 2000)] * 3), min_size=1),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    st.sampled_from(["", HEADER, "Run 5\n" + HEADER]),
)
def test_numbers_come_back_exactly_or_not_at_all(read, table, marks, header):
    text = header + "".join(",".join(map(repr, row)) + "\n" for row in table)
    try:
        rows = read(text.translate(str.maketrans(",.", marks)), [1, 2, 3])
    except InputError as error:
        assert "data.decimal" in str(error)
    else:
        assert rows.values.tolist() == [list(row) for row in table]


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("usual", ["dry", ""])
@pytest.mark.parametrize("name", ["Well 7", "Old Well"])
def test_a_name_with_a_space_does_not_pass_for_a_missing_remark(tmp_path, name, usual, ragged):
    rows = [f"W{i} {i}.5 2.5 3.5 {usual if i else 'wet'}" for i in range(20)]
    rows[9] = f"{name} 9.5 2.5 3.5"
    (tmp_path / "t.txt").write_text("\n".join(["name x y value remark", *rows, ""]))
    read = read_table(tmp_path / "t.txt", TableFormat(ragged=ragged)).select(["y", "value"])
    assert read.values.tolist() == [[2.5, 3.5]] * 19 and read.skipped == [11]
    assert "line 11: skipped" in read.warnings[0] and "in quotes" in read.warnings[0]
