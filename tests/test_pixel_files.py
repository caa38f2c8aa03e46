"""Each way of saving a matrix gives the readings that its table would."""

import tracemalloc

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import tifffile
from PIL import Image

from fxpod.errors import InputError
from fxpod.inputs.casefile.schema import DataSection
from fxpod.inputs.pixels.either import read_data

ROWS, COLUMNS, GRID = 6, 8, [(1.0, 5.0), (10.0, 13.0)]
Y, X = np.meshgrid(12.75 - 0.5 * np.arange(ROWS), 1.25 + 0.5 * np.arange(COLUMNS), indexing="ij")
IMAGE = (20 + 3 * np.exp(-((X - 2) ** 2) - (Y - 12) ** 2 / 2) + 0.11 * X).round(2)
STACK = np.stack([IMAGE + k for k in range(5)]).round(2)
COUNTS = (100 * IMAGE).astype(np.uint16)


@pytest.fixture
def read(tmp_path):
    def read(content, dimension=2, name="m.dat", **keys):
        """Read text, or what a function saves under a path."""
        if isinstance(content, str):
            (tmp_path / name).write_bytes(content.encode(keys.pop("saved_as", "utf-8")))
        elif content is not None:
            content(tmp_path / name)
        return read_data(DataSection(file=tmp_path / name, **{"grid": GRID} | keys), dimension)

    return read


def text(image=IMAGE, sep=",", mark=".", cell="{:g}", mask="NaN", start=None, end=""):
    """A matrix as lines, each after `start(row)` if that is given."""
    return "".join(
        (start(i) + sep if start else "")
        + sep.join(mask if v != v else cell.format(v).replace(".", mark) for v in row)
        + f"{end}\n"
        for i, row in enumerate(image)
    )


def line(cells, sep=","):
    return sep.join(map(str, cells)) + "\n"


def holds(readings, *frames):
    """Assert that the readings are these frames at the pixels' centres, but for their masks."""
    kept = ~np.isnan(frames).all(axis=0)
    np.testing.assert_allclose(readings.points, np.c_[X[kept], Y[kept]], rtol=1e-14)
    np.testing.assert_array_equal(readings.values, np.array(frames)[:, kept].T)
    np.testing.assert_array_equal(readings.pixels, np.argwhere(kept) + 1)
    assert readings.values.flags.f_contiguous


def masked(*places):
    image = IMAGE.copy()
    for place in places:
        image[place] = np.nan
    return image


PANDAS = line(["", *range(COLUMNS)])
NAMES = [f"V{j}" for j in range(1, COLUMNS + 1)]
SETTINGS = (
    "File:,a.jpg\n\nParameters:,Emissivity:,0.95\n,Refl. temp.:,20.0 °C\n,Distance:,1.0 m\n\n"
)
TEXTS = {
    "commas": text(),
    "savetxt": "# made by hand\n" + text(sep=" ", cell="{:.18e}"),
    "aligned": text(sep=" ", cell="{:9.2f}"),
    "tabs and decimal commas": text(sep="\t", mark=","),
    "spaces and decimal commas": text(sep=" ", mark=","),
    "trailing semicolons": text(sep=";", mark=",", end=";"),
    "quoted decimal commas": text(mark=",", cell='"{:.2f}"'),
    "Windows": "\ufeff" + text().replace("\n", "\r\n"),
    "double spaced": text(end="\n"),
    "settings": "Camera = A655\nEmissivity = 0.95\nSize = 8 x 6\n\n" + text() + "\nEnd of file\n",
    "padded settings": "Emissivity:,0.95,,,,,,\nUnit,C,,,,,,\n,,,,,,,\n" + text(),
    "FLIR": SETTINGS + text(start=lambda i: "Frame 1" * (i == 0)),
    "pandas": PANDAS + text(start=str),
    "pandas without index": line(range(COLUMNS)) + text(),
    "pandas without header": text(start=str),
    "pandas to_string": "  " + line(range(COLUMNS), "  ") + text(sep="  ", start=str),
    "cropped": line(["", *range(100, 108)]) + text(start=lambda i: str(40 + i)),
    "from one": line(["y\\x", *range(1, 9)], ";") + text(sep=";", start=lambda i: str(i + 1)),
    "zero in the corner": line([0, *range(1, 9)]) + text(start=lambda i: str(i + 1)),
    "coordinates": line(["", *X[0]]) + text(start=lambda i: str(Y[i, 0])),
    "a unit after each row": line(["", *range(1, 9)], "\t") + text(sep="\t", start=str, end="\t°C"),
    "underlined": line(NAMES) + line("-" * 8) + text(),
    "wide digits": text().replace(".", "．").replace("2", "２"),
    "names": line(NAMES) + text(),
    "names and units": line(NAMES) + line(["°C"] * 8) + text(),
    "names and an index": line(["row", *NAMES]) + text(start=str),
    "R write.csv": line(['""', *(f'"{n}"' for n in NAMES)]) + text(start=lambda i: f'"{i + 1}"'),
    "R write.table": line(NAMES, " ") + text(sep=" ", start=lambda i: f'"{i + 1}"'),
    "named rows": line(["", *range(1, 9)]) + text(start="ABCDEF".__getitem__),
    "units": text(sep=";", mark=",", cell="{:.2f} °C"),
    "units between spaces": text(sep=" ", cell="{:.2f} K"),
    "units with no space": text(cell="{:.2f}°C"),
}


@pytest.mark.parametrize("way", TEXTS)
def test_text(read, way):
    readings = read(TEXTS[way])
    holds(readings, IMAGE)
    assert readings.warnings == []
    assert read(TEXTS[way], grid=[(0, 1), (0, 1)]).shape == (ROWS, COLUMNS)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_encodings_lines_and_labels(read, encoding):
    readings = read("Title\n\n" + text(cell="{:g} °C"), saved_as=encoding, sigma=0.5)
    holds(readings, IMAGE)
    assert readings.lines.tolist() == np.repeat(range(3, 9), COLUMNS).tolist()
    assert (readings.labels, {*readings.sigma}) == ({"state": "state (°C)"}, {0.5})
    assert readings.where([1, 10]) == "row 1, column 2; row 2, column 3"


def workbook(*sheets, corner=(1, 1)):
    def save(path):
        book = openpyxl.Workbook()
        book.active.append(["Emissivity", 0.95])
        for k, rows in enumerate(sheets):
            page = book.create_sheet(f"T{k}")
            for i, row in enumerate(rows, corner[0]):
                for j, cell in enumerate(row, corner[1]):
                    page.cell(i, j, None if cell != cell else cell)
        book.save(path)

    return save


def mat73(array):
    """Save as MATLAB does with -v7.3: HDF5 behind a header, with the axes reversed."""

    def save(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("T", data=array.T, compression="gzip")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    return save


def npy(array):
    def save(path):
        with path.open("wb") as file:
            np.save(file, array)

    return save


def mat(**arrays):
    return lambda path: scipy.io.savemat(path, arrays, appendmat=False)


def tiff(array, **options):
    return lambda path: tifffile.imwrite(path, array, **options)


def pillow(first, *more, kind="TIFF", **options):
    options |= {"save_all": True, "append_images": [*map(Image.fromarray, more)]} if more else {}
    return lambda path: Image.fromarray(first).save(path, kind, **options)


SINGLE = IMAGE.astype(np.float32)
LABELLED = [[None, *range(COLUMNS)], *([i, *row] for i, row in enumerate(IMAGE))]
FILES = {
    "xlsx": (workbook(IMAGE), IMAGE),
    "xlsx off the corner": (workbook(IMAGE, corner=(3, 2)), IMAGE),
    "xlsx from pandas": (workbook(LABELLED), IMAGE),
    "xlsx with settings": (workbook([["Testo"], ["Emissivity", 0.9], [], *IMAGE]), IMAGE),
    "xlsx of text": (workbook([row.split(";") for row in text(sep=";", mark=",").split()]), IMAGE),
    "npy": (npy(IMAGE), IMAGE),
    "npy in Fortran's order": (npy(np.asfortranarray(IMAGE).astype(">f8")), IMAGE),
    "npy with an axis of one": (npy(COUNTS[:, :, None]), COUNTS),
    "mat": (mat(x=X[0], T=IMAGE, emissivity=0.95), IMAGE),
    "mat v7.3": (mat73(IMAGE), IMAGE),
    "TIFF of bytes": (pillow((COUNTS // 10).astype(np.uint8)), COUNTS // 10),
    "TIFF of doubles": (tiff(IMAGE, compression="zlib", byteorder=">"), IMAGE),
    "TIFF with LZW": (pillow(COUNTS, compression="tiff_lzw"), COUNTS),
    "TIFF with a predictor": (
        pillow(SINGLE, compression="tiff_adobe_deflate", tiffinfo={317: 3}),
        SINGLE,
    ),
    "TIFF from the bottom": (pillow(COUNTS[::-1], tiffinfo={274: 4}), COUNTS),
    "TIFF turned": (pillow(np.rot90(COUNTS), tiffinfo={274: 6}), COUNTS),
    "TIFF turned, LZW": (
        pillow(np.rot90(COUNTS), tiffinfo={274: 6}, compression="tiff_lzw"),
        COUNTS,
    ),
    "PNG": (pillow(COUNTS, kind="PNG"), COUNTS),
}


@pytest.mark.parametrize("way", FILES)
def test_other_formats(read, way):
    readings = read(FILES[way][0])
    holds(readings, FILES[way][1])
    assert readings.warnings == []


MASKS = {
    "specks": masked((0, 0), (2, 3), (5, 7)),
    "first row": masked(0),
    "inner row": masked(2),
    "last row": masked(-1),
    "first column": masked(np.s_[:, 0]),
    "last column": masked(np.s_[:, -1], (2, 2)),
    "border": masked(0, -1, np.s_[:, 0], np.s_[:, -1]),
    "most of the first row": masked(np.s_[0, 1:], np.s_[1, :5]),
}


@pytest.mark.parametrize("where", MASKS)
@pytest.mark.parametrize("mask", ["", "NaN", "#N/A", "-9999", "off"])
def test_masked_pixels(read, where, mask):
    image, keys = MASKS[where], {"missing": [-9999, "off"]}
    holds(read(text(image, mask=mask), **keys), image)
    holds(read(text(image, ";", ",", mask=mask, end=";"), **keys), image)
    holds(read(text(image, mask=mask, start="Row {}".format), **keys), image)
    readings = read(PANDAS + text(image, mask=mask, start=str), **keys)
    holds(readings, image)
    assert f"{np.isnan(image).sum()} of 48 pixels are masked" in readings.warnings[0]


def test_masks_in_other_formats(read):
    image = MASKS["specks"]
    coded = np.nan_to_num(image, nan=-9999.9).astype(np.float32)
    holds(read(workbook(image)), image)
    holds(read(npy(coded), missing=[-9999.9]), image.astype(np.float32))
    holds(read(tiff(coded, extratags=[(42113, "s", 0, "-9999.9")])), image.astype(np.float32))
    assert "set data.missing = [-9999]" in read(text(image, mask="-9999")).warnings[0]


@pytest.mark.parametrize(
    ("kind", "options"),
    [("int16", {"predictor": 2}), ("uint16", {"endianness": "big"}), ("float32", {"predictor": 3})],
)
@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_tiffs_that_gdal_writes(read, tmp_path, kind, options):
    rasterio = pytest.importorskip("rasterio")
    image = (COUNTS.astype(float) - 2100 * (kind != "uint16")).astype(kind)
    options = {"dtype": kind, "compress": "lzw", "nodata": float(image[1, 2]), **options}
    with rasterio.open(tmp_path / "m.dat", "w", "GTiff", COLUMNS, ROWS, 1, **options) as file:
        file.write(image, 1)
        file.build_overviews([2])
    holds(read(None), np.where(image == image[1, 2], np.nan, image))


def test_a_tiff_that_is_cut_short_loses_no_frames_in_silence(read, tmp_path):
    read(pillow(*STACK.astype(np.float32)))
    with tifffile.TiffFile(tmp_path / "m.dat") as file:
        end = file.pages[3].offset
    (tmp_path / "m.dat").write_bytes((tmp_path / "m.dat").read_bytes()[: end - 1])
    with pytest.raises(InputError, match="cannot read this as a TIFF"):
        read(None)


def test_a_series_is_held_once(read, tmp_path):
    frame = np.random.default_rng(0).random((60, 80))
    for k in range(150):
        np.save(tmp_path / f"f{k}.npy", frame)
    read(None, name="f1.npy")  # What it imports is no part of the cost.
    tracemalloc.start()
    readings = read(None, name="f*.npy")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert readings.values.shape == (60 * 80, 150)
    assert peak < 1.4 * 150 * frame.nbytes


def test_empty_edges_that_the_grid_does_not_settle(read):
    content, keys = text(MASKS["first row"], mask=""), {"grid": [(0, 1), (0, 1)]}
    assert "size open" in read(content, **keys).warnings[0]
    readings = read(content, missing=[""], **keys)
    assert (readings.shape, readings.doubts) == ((ROWS, COLUMNS), [])


STACKS = {
    "gaps": "\n".join(map(text, STACK)),
    "rows of commas": ",,,,,,,\n".join(map(text, STACK)),
    "titles": "".join(f"Frame {k}\n{text(frame)}" for k, frame in enumerate(STACK)),
    "comments": "".join(f"# t = {k}\n{text(frame, ' ')}" for k, frame in enumerate(STACK)),
    "FLIR": SETTINGS
    + "".join(text(STACK[k], start=lambda i, k=k: f"Frame {k}" * (i == 0)) for k in range(5)),
    "pandas appended": "".join(PANDAS + text(frame, start=str) for frame in STACK),
    "pandas joined": PANDAS + "".join(text(frame, start=str) for frame in STACK),
    "names repeated": "".join(line(NAMES) + text(frame) for frame in STACK),
    "TIFF": tiff(STACK),
    "ImageJ": tiff(STACK.astype(np.float32), imagej=True, truncate=True),
    "LZW": pillow(*STACK.astype(np.float32), compression="tiff_lzw"),
}


@pytest.mark.parametrize("way", STACKS)
def test_several_frames_in_a_file(read, way):
    readings = read(STACKS[way])
    holds(readings, *STACK.astype(readings.values.dtype))
    assert (len({*readings.names}), readings.warnings) == (5, [])
    if way in ("titles", "FLIR"):
        assert readings.names == [f"Frame {k}" for k in range(5)]


def test_sheets_and_variables_as_frames(read):
    with pytest.raises(InputError, match=r"Choose one with data.sheet"):
        read(workbook(*STACK[:2]))
    holds(read(None, sheet="T*"), *STACK[:2])
    holds(read(None, sheet="T1", decimal=","), STACK[1])
    readings = read(mat(a=STACK[0], b=STACK[1]), sheet="*")
    holds(readings, *STACK[:2])
    assert readings.names == ["a", "b"]


LAST = np.moveaxis(STACK, 0, -1)


@pytest.mark.parametrize(
    ("usual", "odd", "side"),
    [
        (npy(STACK), npy(LAST.copy()), "last"),
        (mat(T=LAST), mat(T=STACK), "first"),
        (mat73(LAST), mat73(STACK), "first"),
    ],
)
def test_the_axis_of_the_frames_is_never_guessed_in_silence(read, usual, odd, side):
    readings = read(usual)
    holds(readings, *STACK)
    assert "5 frames of 6 rows and 8 columns. To confirm" in readings.warnings[0]
    with pytest.raises(InputError, match=r"fit the grid better. Set data.frames"):
        read(odd)
    readings = read(odd, frames=side)
    holds(readings, *STACK)
    assert readings.warnings == []


def test_a_pattern_in_natural_order_with_frames_of_any_type(read, tmp_path):
    single = STACK.astype(np.float32)
    tiff(single[0])(tmp_path / "f2.dat")
    tiff(single[1:3])(tmp_path / "f9.dat")
    readings = read(None, name="f*.dat")
    holds(readings, *single[:3])
    assert readings.values.dtype == np.float32
    npy(MASKS["specks"])(tmp_path / "f10.dat")
    readings = read(None, name="f*.dat")
    holds(readings, *single[:3], MASKS["specks"])
    assert readings.names == ["f2", "f9 frame_1", "f9 frame_2", "f10"]
    assert [path.name for path in readings.files] == ["f2.dat", "f9.dat", "f10.dat"]
    assert "masked in some frames" in readings.warnings[0]
    npy(IMAGE.T)(tmp_path / "f11.dat")
    with pytest.raises(InputError, match=r"f11.dat: this frame has 8 rows of 6 .* f2.dat, has 6"):
        read(None, name="f*.dat")


def test_planes_and_lines(read):
    flat = np.full(IMAGE.size, 7.0)
    for grid, points in [
        ([*GRID, (7, 7)], np.c_[X.ravel(), Y.ravel(), flat]),
        ([(7, 7), *GRID], np.c_[flat, X.ravel(), Y.ravel()]),
    ]:
        np.testing.assert_array_equal(read(text(), 3, grid=grid).points, points)
    assert read(text(), first_row="bottom").points[:, 1].tolist() == Y[::-1].ravel().tolist()
    for content in (text(IMAGE[:1]), "T\n" + text(IMAGE[:1].T), npy(IMAGE[0])):
        readings = read(content, 1, grid=GRID[:1])
        assert np.c_[readings.points, readings.values].tolist() == np.c_[X[0], IMAGE[0]].tolist()
    assert read(text(), 1, grid=GRID[:1], frames="first").values.tolist() == IMAGE.T.tolist()
    readings = read(text(), grid=[(0, 0), GRID[1]], frames="last")
    assert (readings.points[:, 1].tolist(), readings.values.tolist()) == (
        [*Y[:, 0]],
        IMAGE.tolist(),
    )


RAMP = np.arange(48.0).reshape(6, 8)


def test_an_edge_in_order_stays_pixels_or_is_asked_about(read):
    for image in (X, Y, X * Y, X + 10 * Y, np.sin(X) * (Y - 12.75) + X):
        holds(read(text(image, cell="{!s}")), image)
    with pytest.raises(InputError, match=r"line 1: these numbers may be pixels.* data.header = 0"):
        read(text(RAMP))
    holds(read(text(RAMP), header=0), RAMP)
    with pytest.raises(InputError, match=r"Set data.index"):
        read(text(start=lambda i: str(Y[i, 0])))
    holds(read(None, index=True), IMAGE)
    holds(read(line([0, *X[0]]) + text(start=lambda i: str(Y[i, 0]))), IMAGE)
    with pytest.raises(InputError, match="may be pixels"):
        read(None, grid=[(0, 40), (0, 30)])
    holds(read(text(RAMP[:2]) + "\n" + text(), header=3), IMAGE)
    steep = np.exp(4 * (Y - 13)) * X
    holds(read(text(steep, cell="{!s}", start=str), header=0), steep)


@pytest.mark.parametrize(
    ("content", "doubt"),
    [
        (text(IMAGE.T), "transposed"),
        (text(IMAGE[:3]) + "\n" + text(IMAGE[3:]), "parts of one matrix"),
        (text(STACK[:3].reshape(-1, COLUMNS) + np.tile(Y, (3, 1))), "several frames"),
        (line(["", *X[0]]) + text(start=lambda i: str(Y[-1 - i, 0])), "mirrored"),
        (line(["", *X[0] ** 3 / 20]) + text(start=str), "unevenly"),
        (text(np.c_[X.ravel(), Y.ravel(), IMAGE.ravel()]), "not be a matrix"),
    ],
)
def test_doubts(read, content, doubt):
    assert doubt in read(content).doubts[0]


def test_an_array_has_no_labels(read):
    assert read(npy(IMAGE), index=True).doubts == ["labels may be read as pixels"]


COLOURS = np.zeros((ROWS, COLUMNS, 3), np.uint8)
LINES = text().splitlines(keepends=True)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        (pillow(COLOURS), {}, "colours are no measurement. Export"),
        (pillow(COLOURS, kind="PNG"), {}, "colours"),
        (pillow(COLOURS, kind="JPEG"), {}, "colours"),
        (npy(COLOURS), {}, "colours"),
        (mat(picture=COLOURS), {}, "colours"),
        (npy(IMAGE * 1j), {}, "real numbers"),
        ("II*\0broken", {}, "cannot read this as a TIFF"),
        (text() + "\n" + text(IMAGE[:4]), {}, "line 8: .* has 4 rows, and the first has 6"),
        (text() + "Frame 2\n" + text(IMAGE[:4]), {}, "line 8, frame 2: this frame has 4 rows"),
        (text()[:-12], {}, "line 6: this row has 7 cells, and most have 8"),
        (LINES[0][6:] + "".join(LINES[1:]), {}, "line 1: this row has 7 cells"),
        (text(masked((3, 7)), mask="<5"), {}, r'line 4: "<5" in column 8 .*missing = \["<5"\]'),
        (text(masked((0, 0)), mask="2O.1"), {}, 'line 1: "2O.1" in column 1'),
        (text(masked(0), mask="bad"), {}, 'line 1: "bad"'),
        (text(mark=",", cell="{:.2f}"), {}, "decimals of the one before"),
        (text(sep=";", mark=",", cell="{:.3f}"), {}, "data.decimal"),
        (npy(IMAGE * np.nan), {}, "every pixel is masked"),
        ("x,y,value\n1,2,3\n4,5,6\n", {}, "Remove data.grid"),
        ("1\n2\n", {"index": True}, "no pixels beside the labels"),
        (text(), {"header": 6}, "line 6: there are no rows below"),
        ("nothing\n", {}, "no rows of numbers"),
        (None, {"name": "*.csv"}, "no file matches"),
        (text(), {"dimension": 3}, "2 axes, and the domain has 3.* low = high"),
        (text(), {"dimension": 1, "grid": GRID[:1]}, 'data.frames = "first" if each row'),
    ],
)
def test_refusal(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


@pytest.mark.parametrize(
    ("content", "suggested"),
    [
        *((TEXTS[way], True) for way in ("commas", "pandas", "FLIR", "names", "units")),
        *((FILES[way][0], True) for way in ("xlsx", "npy", "mat v7.3", "PNG")),
        (npy(STACK), True),
        (tiff(STACK), True),
        ("east,north,a,b,c\n1,2,3,4,5\n2,1,4,4,3\n", False),
        ("1,2,3,4\n4,1,2,7\n", False),
    ],
)
def test_a_matrix_with_no_grid_gets_the_suggestion(read, content, suggested):
    with pytest.raises(InputError) as caught:
        read(content, grid=None)
    assert ("data.grid = [[" in str(caught.value)) == suggested
